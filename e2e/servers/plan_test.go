package servers

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// samplePods serves single-worker pods of μ = 100 behind random balancing.
func samplePods(t *testing.T, pods int) (url string) {
	t.Helper()
	address := rig.FreeAddress(t)
	rig.Serve(t, address, exec.Command(rig.Loadfit, "target", "--listen", address, "--pods", strconv.Itoa(pods),
		"--workers", "1", "--service", "exp:10ms", "--seed", "1"))
	return "http://" + address
}

// A pod keeps p95 under 200 ms up to 85 req/s, so 380 req/s needs five, which
// give 125 ms. Four have the capacity for that rate, but give 600 ms.
func TestPlannedPodsHoldTheSLOAndFewerDoNot(t *testing.T) {
	const rate, slo = "380", "p95<200ms"
	sweep := command(t, "run", samplePods(t, 3), "--pods", "3", "--rates", "90,160,230", "--duration", "12s",
		"--warmup", "1s", "--seed", "1", "--format", "json", "--out", "a.run")
	sweep.report(t, 0)

	planner := command(t, "plan", filepath.Join(sweep.Dir, "a.run"), "--pods", "3", "--rate", rate, "--slo", slo,
		"--format", "json")
	code := planner.wait(t)
	var plan struct{ Pods int }
	rig.Must(t, json.Unmarshal(planner.stdout.Bytes(), &plan))
	if code != 0 || plan.Pods < 5 || plan.Pods > 6 { // one more may cover the fit's uncertainty
		t.Fatalf("exit code %d, want 0 and 5 or 6 pods\n%s\n%s", code, &planner.stderr, &planner.stdout)
	}

	for pods, holds := range map[int]bool{plan.Pods: true, 4: false} {
		t.Run(strconv.Itoa(pods)+"-pods", func(t *testing.T) {
			t.Parallel()
			gate := command(t, "run", samplePods(t, pods), "--rates", rate, "--duration", "40s", "--warmup", "4s",
				"--seed", "1", "--slo", slo, "--format", "json")
			gate.wait(t)
			r := gate.decode(t)
			// So short a run may leave the gate undecided, but never on the wrong side.
			wrong := map[bool]string{true: "fail", false: "pass"}[holds]
			if !r.Complete || r.Total.Failed > 0 || r.Total.Sent < 14_000 || (r.Total.Latency.P95 < 200) != holds ||
				r.SLO.Verdict == wrong {
				t.Errorf("the SLO should hold: %t; got %+v", holds, r)
			}
			t.Logf("p95 is %.0f ms: %s", r.Total.Latency.P95, r.SLO.Verdict)
		})
	}
}
