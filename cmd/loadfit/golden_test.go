package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/diff"
	"golang.org/x/sys/cpu"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

var update = flag.Bool("update", false, "rewrite testdata/golden from the commands' output")

// goldenSweeps has a simulated run for each cause, under the cause's name.
func goldenSweeps() map[string]synth.Sweep {
	sweep := func(system queue.System, loads ...float64) synth.Sweep {
		if loads == nil {
			loads = []float64{0.3, 0.6, 0.85}
		}
		return synth.Sweep{System: system, Rates: synth.Loads(system, loads...), Requests: 2000, Seed: 1}
	}
	altered := func(s synth.Sweep, alter func(i int, stage results.Stage, r *results.Record)) synth.Sweep {
		s.Alter = func(stage results.Stage, records []results.Record) {
			for i := range records {
				alter(i, stage, &records[i])
			}
		}
		return s
	}
	const mean = 0.02
	exponential := queue.Service(mean, 1)
	plain := queue.System{Workers: 4, Service: exponential}
	return map[string]synth.Sweep{
		"none":             sweep(plain),
		"service-variable": sweep(queue.System{Workers: 4, Service: queue.Service(mean, 4)}),
		"service-regular":  sweep(queue.System{Workers: 4, Service: queue.Service(mean, 0.1), Delay: 0.005}),
		"separate-queues":  sweep(queue.System{Pods: 3, Workers: 2, Service: exponential, Balancing: queue.Random}),
		"load-shedding":    sweep(queue.System{Workers: 4, Service: exponential, Limit: 6}),
		"contention":       sweep(queue.System{Workers: 8, Service: exponential, Slowdown: queue.USL{Sigma: 0.2}.Slowdown}),
		"pauses":           sweep(queue.System{Workers: 4, Service: exponential, PauseEvery: 2, PauseLength: 0.2}),
		"inner-bottleneck": sweep(queue.System{Workers: 2, Service: exponential,
			Route: queue.Route{Elsewhere: queue.Service(2*mean, 1), Visits: 2, Between: 1}}),
		"throttling":    sweep(queue.System{Workers: 1, Service: queue.Service(mean/10, 0.2), Quota: 0.4, Delay: 0.01}),
		"other-traffic": sweep(queue.System{Workers: 4, Service: exponential, OtherTraffic: 90}),
		"overload":      sweep(plain, 0.3, 0.6, 1.25),
		"cannot-tell":   sweep(queue.System{Workers: 64, Service: exponential}, 0.1, 0.2),
		"generator": altered(sweep(plain), func(i int, stage results.Stage, r *results.Record) {
			if stage.Index == 2 {
				late := time.Duration(15 * mean * (1 + math.Sin(float64(i)/200)) * float64(time.Second))
				r.Scheduled = max(stage.Start, r.Sent-late)
			}
		}),
		// In no queue is a fixed share of requests slow at one rate alone, whatever is in flight.
		"unexplained": altered(sweep(plain), func(i int, stage results.Stage, r *results.Record) {
			if stage.Index == 1 && i%12 == 0 {
				r.Finished += 300 * time.Millisecond
			}
		}),
	}
}

// TestGolden pins what the commands print. After a change that is meant to alter it, run
// go test ./cmd/loadfit -run Golden -update, and read the difference.
func TestGolden(t *testing.T) {
	type golden struct{ name, command, mustSay string }
	cases := []golden{
		{"compare", "compare none.run service-variable.run", `"verdict": "fail"`},
		{"plan", "plan service-regular.run --pods 1 --rate 1000 --slo p95<100ms --zones 3", `"pods"`},
		{"forecast", "model separate-queues.run --lambda 220", `"p95"`},
		{"forecast-refused", "model unexplained.run --lambda 150", "No model"},
		{"model", "model --lambda 100 --mu 20 --servers 6 --states 3", `"p95"`},
	}
	dir := t.TempDir()
	for name, sweep := range goldenSweeps() {
		var file bytes.Buffer
		writer := results.NewWriter(&file)
		err := errors.Join(sweep.Write(writer), writer.Close())
		if err := errors.Join(err, os.WriteFile(filepath.Join(dir, name+".run"), file.Bytes(), 0o600)); err != nil {
			t.Fatal(err)
		}
		cause := fmt.Sprintf(`"cause": %q`, name)
		if name == "cannot-tell" {
			cause = `"cause": null`
		}
		cases = append(cases, golden{name, "report " + name + ".run --slo p95<150ms@100 --slo errors<1%", cause})
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			args := strings.Fields(c.command)
			text, json := transcript(t, dir, args), transcript(t, dir, append(args, "--format", "json"))
			if !strings.Contains(json, c.mustSay) {
				t.Errorf("loadfit %s does not say %s", c.command, c.mustSay)
			}
			if !roundsAsGoldens() {
				t.Skip("only the finding was checked: this processor rounds differently, and a fit's search magnifies that")
			}
			checkGolden(t, c.name+".txt", text)
			checkGolden(t, c.name+".json.txt", json)
		})
	}
}

// transcript runs loadfit and returns all that a user would see of it.
func transcript(t *testing.T, dir string, args []string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "loadfit", args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.Env = dir, &stdout, &stderr, append(os.Environ(), "TZ=UTC")
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("$ loadfit %s\n%s-- stderr --\n%s-- exit %d --\n",
		strings.Join(args, " "), &stdout, &stderr, cmd.ProcessState.ExitCode())
}

func checkGolden(t *testing.T, name, got string) {
	t.Helper()
	path := filepath.Join("testdata", "golden", name)
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if difference := diff.Diff(path, want, "output", []byte(got)); difference != nil {
		t.Errorf("the output differs; if that is meant, run the test with -update\n%s", difference)
	}
}

// nearOne is a variable so that the compiler cannot fold arithmetic on it.
var nearOne = 1 + 0x1p-30

// roundsAsGoldens reports whether arithmetic here matches, to the last bit, that which made the goldens: amd64, where
// math.Exp uses the processor's fused multiply-add and the compiler, below GOAMD64=v3, does not.
func roundsAsGoldens() bool {
	compilerFuses := nearOne*nearOne-1 != 0x1p-29
	return runtime.GOARCH == "amd64" && cpu.X86.HasFMA && !compilerFuses
}
