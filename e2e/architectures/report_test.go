package architectures

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// report is the part of the JSON report that the suite reads. A null reads as the zero value.
type report struct {
	Complete bool
	Fit      struct {
		Capacity      float64
		CapacityRange interval `json:"capacity_ci"`
		WorkersRange  interval `json:"servers_range"`
	}
	Diagnosis struct {
		Cause          string
		PossibleCauses []string `json:"possible_causes"`
	}
	Holdout    forecast
	Saturation struct{ Throughput float64 }
}

// forecast is the top stage's p95, as predicted from the stages below it.
type forecast struct {
	Rate      float64
	Observed  float64  `json:"observed_p95_ms"`
	Predicted float64  `json:"predicted_p95_ms"`
	Range     interval `json:"predicted_p95_band_ms"`
}

// interval has 0 for an open end. With two of them it is no answer, and covers nothing.
type interval [2]float64

func (i interval) high() float64 { return cmp.Or(i[1], math.Inf(1)) }

func (i interval) covers(truth float64) bool {
	return i != interval{} && i[0] <= truth && truth <= i.high()
}

func (i interval) String() string {
	if i == (interval{}) {
		return "none"
	}
	return fmt.Sprintf("%.0f–%.0f", i[0], i.high())
}

// run tests a service once, and keeps the run file and the report under the name.
func run(t *testing.T, name, url string, args ...string) report {
	t.Helper()
	path := filepath.Join(rig.OutDir, name)
	args = append([]string{"run", url, "--format", "json", "--force", "--out", path + ".run"}, args...)
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), rig.Loadfit, args...)
	cmd.Dir, cmd.Stderr = t.TempDir(), &stderr
	stdout, exit := cmd.Output()
	var r report
	if err := json.Unmarshal(stdout, &r); err != nil {
		t.Fatalf("%v, and no report: %v\n%s", exit, err, &stderr)
	}
	rig.Must(t, os.WriteFile(path+".json", stdout, 0o600))
	if exit != nil || !r.Complete {
		t.Errorf("exit code %d, complete %t\n%s", cmd.ProcessState.ExitCode(), r.Complete, &stderr)
	}
	return r
}
