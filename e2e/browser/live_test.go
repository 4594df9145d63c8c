package browser

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// start runs a command in the background, and returns once it has printed a
// URL after the given words.
func start(t *testing.T, words string, args ...string) (*exec.Cmd, string) {
	t.Helper()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	cmd := exec.CommandContext(t.Context(), os.Getenv("LOADFIT"), args...)
	cmd.Stdout, cmd.Stderr = output, output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
	announcement := regexp.MustCompile(words + ` (http://\S+)\s`)
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		printed, _ := os.ReadFile(output.Name())
		if match := announcement.FindSubmatch(printed); match != nil {
			return cmd, string(match[1])
		}
		if time.Now().After(deadline) {
			t.Fatalf("loadfit %v printed no URL:\n%s", args, printed)
		}
	}
}

func TestLivePage(t *testing.T) {
	_, service := start(t, "listening on", "target", "--listen", "127.0.0.1:0", "--workers", "4", "--service", "exp:20ms")
	saved := filepath.Join(t.TempDir(), "saved.html")
	// The run outlasts every wait, and is interrupted once the page has been seen.
	run, page := start(t, "Live page:", "run", service, "--rates", "120", "--warmup", "0s", "--duration", "15m",
		"--listen", "127.0.0.1:0", "--label", "note="+markup, "--out", filepath.Join(t.TempDir(), "live.run"), "--report", saved)

	p := openTab(t, page)
	const requests = `Number(document.querySelector(".tiles div:last-child dd").innerText.replace(",", ""))`
	first := evaluate[int](p, requests)
	p.waitUntil(requests + " > " + strconv.Itoa(first+400))
	p.waitUntil(`document.querySelector("#progress").innerText.includes("stage 1/1 at 120 req/s")`)
	if !strings.Contains(p.text(), markup) {
		t.Errorf("the label is not shown as text:\n%s", p.text())
	}
	p.checkCharts("live", "p95 (ms", "against percentile", "in flight (requests)")

	response, err := http.Get(page + "metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	metrics, _ := io.ReadAll(response.Body)
	for _, want := range []string{"loadfit_running 1\n", "loadfit_offered_rate 120\n", "\nloadfit_latency_p95_seconds "} {
		if !strings.Contains(string(metrics), want) {
			t.Errorf("/metrics lacks %q:\n%s", want, metrics)
		}
	}

	if err := run.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	p.waitUntil("document.body.dataset.ended")
	headline := evaluate[string](p, `document.querySelector("h1").innerText`)
	p.checkQuiet(page)
	if _ = run.Wait(); run.ProcessState.ExitCode() != 3 {
		t.Errorf("the interrupted run ended with %v", run.ProcessState)
	}

	p = openTab(t, fileURL(saved))
	if final := evaluate[string](p, `document.querySelector("h1").innerText`); headline != final ||
		!strings.Contains(final, "interrupted") {
		t.Errorf("the live page ended on %q, and the report says %q", headline, final)
	}
	if !strings.Contains(evaluate[string](p, "document.title"), markup) {
		t.Error("the label is not in the title as text")
	}
	p.checkQuiet(fileURL(saved))
}
