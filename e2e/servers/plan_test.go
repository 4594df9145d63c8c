package servers

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
)

// samplePods serves single-worker pods of μ = 100 behind random balancing.
func samplePods(t *testing.T, pods int) (url string) {
	t.Helper()
	address := freeAddress(t)
	serve(t, address, exec.Command(binary, "target", "--listen", address, "--pods", strconv.Itoa(pods), "--workers", "1", "--service", "exp:10ms", "--seed", "1"))
	return "http://" + address
}

// A pod keeps p95 under 200 ms up to 85 req/s, so 390 req/s needs five. Four
// have the capacity for that rate, but not the latency.
func TestPlannedPodsHoldTheSLOAndFewerDoNot(t *testing.T) {
	const rate, slo = "390", "p95<200ms"
	sweep := command(t, "run", samplePods(t, 3), "--pods", "3", "--rates", "90,160,230", "--duration", "12s", "--warmup", "1s", "--seed", "1", "--format", "json", "--out", "a.run")
	sweep.report(t, 0)

	planner := command(t, "plan", filepath.Join(sweep.Dir, "a.run"), "--pods", "3", "--rate", rate, "--slo", slo, "--format", "json")
	code := planner.wait(t)
	var plan struct{ Pods int }
	must(t, json.Unmarshal(planner.stdout.Bytes(), &plan))
	if code != 0 || plan.Pods < 5 || plan.Pods > 6 { // one more may cover the fit's uncertainty
		t.Fatalf("exit code %d, want 0 and 5 or 6 pods\n%s\n%s", code, &planner.stderr, &planner.stdout)
	}

	for pods, wantCode := range map[int]int{plan.Pods: 0, 4: 1} {
		t.Run(strconv.Itoa(pods)+"-pods", func(t *testing.T) {
			t.Parallel()
			gate := command(t, "run", samplePods(t, pods), "--rates", rate, "--duration", "40s", "--warmup", "4s", "--seed", "1", "--slo", slo, "--format", "json")
			r := gate.report(t, wantCode)
			t.Logf("p95 is %.0f ms: %s", r.Total.Latency.P95, r.SLO.Verdict)
		})
	}
}
