package main

import (
	"bytes"
	"os"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/results"
)

func init() { scriptCommands["shared-pool-run"] = sharedPoolRun }

// sharedPoolRun saves a run of pods whose shared pool can never pass 200 req/s: shared-pool-run FILE 1,2,4
func sharedPoolRun(ts *testscript.TestScript, _ bool, args []string) {
	var pods podCounts
	ts.Check(pods.Set(args[1]))
	query := sim.Hold(&sim.Pool{Size: 2, Shared: true}, sim.Call(sim.Exponential(10*time.Millisecond)))
	series := sim.Series{Service: sim.Serve(sim.Hold(&sim.Pool{Size: 16}, query)), Pods: pods,
		Loads: []float64{0.4, 0.8}, Requests: 2000, Seed: 1}
	var file bytes.Buffer
	ts.Check(series.Write(results.NewWriter(&file)))
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), file.Bytes(), 0o600))
}
