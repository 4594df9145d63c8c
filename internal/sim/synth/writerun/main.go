// Command writerun writes the run file of a simulated sweep to standard output,
// for benchmarks that need more requests than it is convenient to send.
package main

import (
	"errors"
	"flag"
	"log"
	"os"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

func main() {
	requests := flag.Float64("requests", 20_000, "how many to expect")
	flag.Parse()

	// Service times are not exponential, so that a report has a departure to diagnose.
	system := queue.System{Workers: 16, Service: queue.Service(0.010, 3)}
	rates := synth.Loads(system, 0.3, 0.5, 0.7, 0.85)
	sweep := synth.Sweep{System: system, Rates: rates, Requests: int(*requests / 1.1 / float64(len(rates))), Seed: 1}
	writer := results.NewWriter(os.Stdout)
	if err := errors.Join(sweep.Write(noWarmup{writer}), writer.Close()); err != nil {
		log.Fatal(err)
	}
}

// noWarmup has every request measured, so that an export holds them all.
type noWarmup struct{ results.Sink }

func (s noWarmup) Stage(stage results.Stage) error {
	stage.Warmup, stage.Duration = 0, stage.Warmup+stage.Duration
	return s.Sink.Stage(stage)
}
