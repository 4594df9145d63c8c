package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
	"github.com/loadfit/loadfit/target"
)

var codeBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")

// manualPages returns the text of each page, by its path from this folder.
func manualPages(t *testing.T) map[string]string {
	t.Helper()
	paths, err := filepath.Glob("../../docs/*.md")
	must(t, err)
	pages := map[string]string{}
	for _, path := range append(paths, "../../README.md") {
		content, err := os.ReadFile(path)
		must(t, err)
		pages[filepath.Clean(path)] = strings.ReplaceAll(string(content), "\r", "")
	}
	return pages
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestManualLinksResolve(t *testing.T) {
	pages, listed := manualPages(t), map[string]bool{}
	link := regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`) // no colon, so no other site
	for page, content := range pages {
		for _, match := range link.FindAllStringSubmatch(codeBlock.ReplaceAllString(content, ""), -1) {
			path, anchor := page, match[2]
			if match[1] != "" {
				path = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(path); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(pages[path]), anchor) {
				t.Errorf("%s: %s has no heading #%s", page, path, anchor)
			}
			listed[path] = listed[path] || filepath.Base(page) == "README.md"
		}
	}
	for page := range pages {
		if !listed[page] && filepath.Base(page) != "README.md" {
			t.Errorf("the README does not link to %s", page)
		}
	}
}

// anchors names a page's headings as GitHub does.
func anchors(page string) (names []string) {
	punctuation := regexp.MustCompile(`[^\pL\pN _-]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return names
}

// commandsIn returns the arguments of each call of loadfit in a shell script.
func commandsIn(t *testing.T, script string) (calls [][]string) {
	t.Helper()
	file, err := syntax.NewParser().Parse(strings.NewReader(script), "")
	if err != nil {
		t.Fatalf("%v in\n%s", err, script)
	}
	variables := &expand.Config{Env: expand.ListEnviron("IMAGE=registry.example/loadfit:1", "1=http://localhost/", "2=1.4")}
	for node := range syntax.Preorder(file) {
		if call, ok := node.(*syntax.CallExpr); ok && len(call.Args) > 0 && call.Args[0].Lit() == "loadfit" {
			args, err := expand.Fields(variables, call.Args[1:]...)
			must(t, err)
			calls = append(calls, args)
		}
	}
	return calls
}

// parseOnly checks a command line against the real commands and flags.
func parseOnly(args []string) (*cobra.Command, error) {
	cmd, rest, err := newRootCommand(io.Discard, io.Discard).Find(args)
	if err != nil {
		return nil, err
	}
	if err := cmd.ParseFlags(rest); err != nil {
		return nil, err
	}
	return cmd, cmd.ValidateArgs(cmd.Flags().Args())
}

func TestExamplesInHelpParse(t *testing.T) {
	root := newRootCommand(io.Discard, io.Discard)
	for _, cmd := range append(root.Commands(), root) {
		for _, args := range commandsIn(t, cmd.Example) {
			if _, err := parseOnly(args); err != nil {
				t.Errorf("%v: %v", args, err)
			}
		}
	}
}

func TestManualCommandsRun(t *testing.T) {
	pages := manualPages(t)
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("TMPDIR", dir) // for the demo's runs
	t.Setenv("KUBECONFIG", filepath.Join(dir, "none"))
	t.Setenv("SHOP_PASSWORD", "hunter2")
	saveManualInputs(t)

	var calls [][]string
	fileName := regexp.MustCompile(`^# (\w+\.yaml)\n`)
	for page, content := range pages {
		for _, block := range codeBlock.FindAllStringSubmatch(content, -1) {
			if name := fileName.FindStringSubmatch(block[2]); name != nil {
				if strings.Contains(block[2], "://") {
					t.Fatalf("%s: %s names a host, which this test must not load", page, name[1])
				}
				must(t, os.WriteFile(name[1], []byte(block[2]), 0o600))
			} else if block[1] == "sh" {
				calls = append(calls, commandsIn(t, block[2])...)
			}
		}
	}
	if len(calls) < 25 {
		t.Fatalf("found only %d commands", len(calls))
	}
	slices.SortFunc(calls, slices.Compare)
	for _, args := range slices.CompactFunc(calls, slices.Equal) {
		t.Run(strings.Join(args, " "), func(t *testing.T) {
			t.Parallel()
			runDocumented(t, args)
		})
	}
}

// runDocumented runs a command briefly, and on loopback alone.
func runDocumented(t *testing.T, args []string) {
	cmd, err := parseOnly(args)
	must(t, err)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	given := cmd.Flags().Changed
	// The fixtures are too short for every SLO and plan to pass, so only misuse fails those.
	codes, want := []int{0, 1, 3}, ""
	switch name := cmd.Name(); {
	case given("shards"):
		args, codes, want = append(args, "--dry-run"), []int{0}, "kind: Job"
	case name == "target":
		args, codes, want = append(args, "--listen", "127.0.0.1:0"), []int{0}, "listening on"
		interrupt()
	case name == "demo":
		args = append(args, "--duration", "20ms")
	case name != "run" && name != "try":
	case slices.ContainsFunc([]string{"service", "targets", "resolve", "proxy", "metrics", "listen", "token-command"}, given):
		t.Skip("only parsed, since it may reach beyond this test")
	case name == "try":
		args, codes, want = onLoopback(t, args, func() {}), []int{0}, "none failed"
	default:
		// A sweep or a saturation stage cannot be shortened, so it is interrupted.
		args = onLoopback(t, args, sync.OnceFunc(func() { time.AfterFunc(time.Second, interrupt) }))
		args = append(args, "--duration", "200ms", "--warmup", "0s", "--max-rate", "300", "--out",
			filepath.Join(t.TempDir(), "a.run"))
		want = "Run saved in"
	}
	var out lockedBuffer
	if code := execute(ctx, args, &out, &out); !slices.Contains(codes, code) || !strings.Contains(out.text.String(), want) {
		t.Errorf("exit code %d, want one of %v and %q:\n%s", code, codes, want, &out.text)
	}
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// onLoopback points a command's URL at a server of the test's own, and shortens its stages.
func onLoopback(t *testing.T, args []string, onRequest func()) []string {
	t.Helper()
	url := regexp.MustCompile(`^(https?|grpc)://[^/]+(.*)`).FindStringSubmatch(args[1])
	if url == nil {
		t.Fatal("write the URL first, so that this test can replace its host")
	}
	args = slices.Clone(args)
	if url[1] == "grpc" {
		server, err := target.New(target.Config{Workers: 4, Service: "const:1ms"})
		must(t, err)
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		go func() { _ = server.Serve(t.Context(), listener) }()
		args[1] = "grpc://" + listener.Addr().String() + url[2]
	} else {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/login" { // a scenario's setup comes before the run
				onRequest()
			}
			fmt.Fprint(w, `{"auth": {"token": "t0ken"}, "id": 42, "total": 3}`)
		}))
		t.Cleanup(server.Close)
		args[1] = server.URL + url[2]
	}
	if i := slices.Index(args, "--rates"); i >= 0 {
		args[i+1] = regexp.MustCompile(`:\d+[sm]`).ReplaceAllString(args[i+1], ":200ms")
	}
	return args
}

// saveManualInputs writes the files that the manual's commands read, other than those that it shows.
func saveManualInputs(t *testing.T) {
	t.Helper()
	must(t, os.Mkdir("baseline", 0o700))
	save := func(name string, write func(results.Sink) error) {
		var file bytes.Buffer
		writer := results.NewWriter(&file)
		must(t, errors.Join(write(writer), writer.Close(), os.WriteFile(name, file.Bytes(), 0o600)))
	}
	for i, name := range []string{"first.run", "new.run", "old.run", "api.run", "sweep.run", "baseline/1.run",
		"one.run", "two.run", "four.run"} {
		pods := max(1, map[string]int{"two.run": 2, "four.run": 4}[name])
		save(name, synth.Sweep{
			System: queue.System{Workers: 4 * pods, Service: queue.Service(0.02, 1)},
			Rates:  []float64{100 * float64(pods), 160 * float64(pods)}, Requests: 1000, Seed: uint64(i + 1),
		}.Write)
	}
	for name, content := range map[string]string{
		"orders.csv":  "id\n7\n",
		"access.log":  `1700000000.123 "GET / HTTP/1.1" 200 0.020` + "\n",
		"results.bin": `{"attack":"a","seq":0,"code":200,"timestamp":"2026-01-01T00:00:00Z","latency":20000000,"bytes_out":0,"bytes_in":3,"error":""}` + "\n",
		"shop.har":    `{"log":{"entries":[{"request":{"method":"GET","url":"https://shop.example/items"},"response":{"status":200}}]}}`,
	} {
		must(t, os.WriteFile(name, []byte(content), 0o600))
	}
}
