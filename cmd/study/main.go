// Study reruns the seeded simulations behind docs/accuracy.md and prints their
// tables. It exits 1 if a figure misses its target.
//
//	go run ./cmd/study [-quick] [-share 0.5] [name...]
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"
)

// study prints Markdown tables, and returns an error if a target is missed.
type study struct {
	name string
	run  func(w io.Writer, s scale) error
}

var studies []study

// scale chooses between the full study and the subset that the tests run.
type scale struct {
	quick bool
	share float64 // of the full study's trials
}

func (s scale) trials(full, quick int) int {
	if s.quick {
		return quick
	}
	return max(quick, int(s.share*float64(full)+0.5))
}

// size is for a figure other than a number of trials, which a share of the study leaves alone.
func (s scale) size(full, quick int) int { return scale{s.quick, 1}.trials(full, quick) }

// inParallel returns trial(0) to trial(n−1), in order, using every core.
func inParallel[T any](n int, trial func(i int) T) []T {
	outcomes := make([]T, n)
	next := make(chan int)
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := range next {
				outcomes[i] = trial(i)
			}
		})
	}
	for i := range n {
		next <- i
	}
	close(next)
	workers.Wait()
	return outcomes
}

func main() {
	quick := flag.Bool("quick", false, "run the small subset that the tests run")
	share := flag.Float64("share", 1, "run this share of each study's trials")
	flag.Parse()
	if err := runStudies(os.Stdout, flag.Args(), scale{*quick, *share}); err != nil {
		fmt.Fprintln(os.Stderr, "study:", err)
		os.Exit(1)
	}
}

func runStudies(w io.Writer, names []string, s scale) error {
	var known []string
	for _, st := range studies {
		known = append(known, st.name)
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("no study is called %q: choose from %v", name, known)
		}
	}
	var missed []error
	for _, st := range studies {
		if len(names) > 0 && !slices.Contains(names, st.name) {
			continue
		}
		fmt.Fprintf(w, "## %s\n\n", st.name)
		if err := st.run(w, s); err != nil {
			missed = append(missed, fmt.Errorf("%s: %w", st.name, err))
		}
		fmt.Fprintln(w)
	}
	return errors.Join(missed...)
}
