//go:build linux

// Command bench measures loadfit beside vegeta, hey, wrk and h2load, and prints Markdown.
// Each generator is pinned to one core and nginx to another. e2e/run starts it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

type part struct {
	name string
	run  func(*bench) error
}

var parts = []part{
	{"rate", func(b *bench) error { return b.ceiling(plain) }},
	{"tls", func(b *bench) error { return b.ceiling(secure) }},
	{"h2c", func(b *bench) error { return b.ceiling(h2c) }},
	{"h2", func(b *bench) error { return b.ceiling(h2) }},
	{"poisson", (*bench).poisson},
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
	urls                      map[*protocol]string // nginx's
	grpcAddress               string               // likewise
	rounds                    int                  // of which a figure is the median, because a virtual machine's speed drifts by the minute
	flags                     []string             // more for loadfit run
	awaitReport               bool                 // or else loadfit is ended once its run is saved
	goals                     [][]string
}

func main() {
	log.SetFlags(0)
	rounds := flag.Int("rounds", 3, "measure each rate this many times, and give the median")
	timerRate := flag.Float64("timer-loop", 0, "be the bare timer loop, at this rate (the benchmark starts it)")
	timerLength := flag.Duration("timer-length", time.Second, "for this long")
	flag.Parse()
	if *timerRate > 0 {
		timerLoop(*timerRate, *timerLength)
	} else if err := run(flag.Args(), max(*rounds, 1)); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(names []string, rounds int) error {
	var known []string
	for _, p := range parts {
		known = append(known, p.name)
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("no part %q: choose among %s", name, strings.Join(known, ", "))
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{ctx: ctx, rounds: rounds, loadfit: os.Getenv("LOADFIT")}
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
