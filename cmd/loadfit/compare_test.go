package main

import (
	"os"
	"strconv"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/synth"
	"github.com/loadfit/loadfit/results"
)

func init() { scriptCommands["simulate-release"] = simulateRelease }

// simulateRelease writes a run of an M/M/c service at 60, 100 and 140 req/s:
// simulate-release FILE WORKERS SERVICE-TIME REQUESTS SEED
func simulateRelease(ts *testscript.TestScript, _ bool, args []string) {
	whole := func(text string) int {
		n, err := strconv.Atoi(text)
		ts.Check(err)
		return n
	}
	service, err := time.ParseDuration(args[2])
	ts.Check(err)
	file, err := os.Create(ts.MkAbs(args[0]))
	ts.Check(err)
	writer := results.NewWriter(file)
	ts.Check(synth.Sweep{
		System: queue.System{Workers: whole(args[1]), Service: queue.Service(service.Seconds(), 1)},
		Rates:  []float64{60, 100, 140}, Requests: whole(args[3]), Seed: uint64(whole(args[4])),
	}.Write(writer))
	ts.Check(writer.Close())
	ts.Check(file.Close())
}
