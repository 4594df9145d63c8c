//go:build linux

// Command bench measures loadfit beside vegeta, hey and wrk, and prints Markdown.
// Each generator is pinned to one core and nginx to another. e2e/run starts it.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"
)

type part struct {
	name string
	run  func(*bench) error
}

var parts = []part{
	{"rate", (*bench).rate},
	{"release", (*bench).release},
	{"flows", (*bench).flows},
	{"thinking", (*bench).thinking},
	{"grpc", (*bench).grpc},
	{"lag", (*bench).lag},
	{"report", (*bench).report},
	{"soak", (*bench).soak},
}

// bench is what the parts share.
type bench struct {
	ctx                       context.Context
	dir, loadfit              string
	generatorCore, serverCore string
	url                       string   // nginx's
	grpcAddress               string   // likewise
	flags                     []string // more for loadfit run
	goals                     [][]string
}

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(names []string) error {
	for _, name := range names {
		if !slices.ContainsFunc(parts, func(p part) bool { return p.name == name }) {
			return fmt.Errorf("no part %q: choose among rate, release, flows, thinking, grpc, lag, report and soak", name)
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{ctx: ctx, loadfit: os.Getenv("LOADFIT")}
	if b.loadfit == "" {
		return errors.New("LOADFIT is not set: start this with e2e/run bench")
	}
	var err error
	if b.generatorCore, b.serverCore, err = twoCores(); err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp("", "loadfit-bench"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	stopNginx, err := b.startNginx()
	if err != nil {
		return err
	}
	defer stopNginx()

	fmt.Printf("%s, Linux %s. Load average at the start: %s.\n", procField("/proc/cpuinfo", `model name\s*: (.*)`),
		procField("/proc/sys/kernel/osrelease", `(\d+\.\d+)`), procField("/proc/loadavg", `(\S+)`))
	for _, p := range parts {
		if len(names) == 0 || slices.Contains(names, p.name) {
			if err := p.run(b); err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
		}
	}
	heading("Goals", "goal", "measured", "met")
	for _, goal := range b.goals {
		row(goal...)
	}
	return nil
}

// goal notes a figure against its target. A miss is a result, not an error.
func (b *bench) goal(name string, met bool, measured string) {
	b.goals = append(b.goals, []string{name, measured, map[bool]string{true: "yes", false: "NO"}[met]})
}

func heading(title string, columns ...string) {
	fmt.Printf("\n## %s\n\n", title)
	row(columns...)
	fmt.Println(strings.Repeat("|---", len(columns)) + "|")
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

// figure gives a number to a fixed count of decimals, with its unit.
func figure(value float64, decimals int, unit string) string {
	return fmt.Sprintf("%.*f%s", decimals, value, unit)
}

func procField(path, pattern string) string {
	text, _ := os.ReadFile(path)
	if m := regexp.MustCompile(pattern).FindSubmatch(text); m != nil {
		return string(m[1])
	}
	return "unknown"
}
