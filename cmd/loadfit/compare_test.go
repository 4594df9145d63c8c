package main

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

func init() {
	scriptCommands["simulate-release"] = simulateRelease
	scriptCommands["ci-recipe"] = ciRecipe
}

// ciRecipe saves the script and the config file of docs/ci.md, with stages that
// last a moment and a limit on latency that a busy machine cannot break.
func ciRecipe(ts *testscript.TestScript, _ bool, _ []string) {
	page, err := os.ReadFile("../../docs/ci.md")
	ts.Check(err)
	blocks := regexp.MustCompile("(?s)```(?:sh|yaml)\r?\n((?:#!/bin/sh\r?\n)?# "+
		"([a-z.]+).*?)```").FindAllStringSubmatch(string(page), -1)
	for _, block := range blocks {
		text := strings.NewReplacer("\r", "", "200ms", "20s", "duration: 60s", "duration: 300ms\nwarmup: 0s").Replace(block[1])
		ts.Check(os.WriteFile(ts.MkAbs(block[2]), []byte(text), 0o600))
	}
}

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
