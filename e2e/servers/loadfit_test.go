// Package servers runs the built binary against real servers, in real time.
package servers

import (
	"bytes"
	"encoding/json"
	"errors"
	"os/exec"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m, "servers", &fits) }

// report is the part of the JSON report that the suite reads. A null reads as 0.
type report struct {
	Complete bool
	Total    counts
	Stages   []struct {
		counts
		OfferedRate float64 `json:"offered_rate"`
		Scheduled   int
		Rho         float64
	}
	Fit struct {
		Mu, Capacity float64
		Servers      int
	}
	Diagnosis struct{ Cause, Model, Evidence string }
	SLO       struct{ Verdict string }
	Incidents []struct {
		Start    float64 `json:"start_ms"`
		Duration float64 `json:"duration_ms"`
		Message  string
	}
	Warnings []struct{ Code, Message string }
}

type counts struct {
	Sent, OK, Failed int
	Latency          struct{ P50, P95, Max float64 } `json:"latency_ms"`
}

// process is one run of the binary.
type process struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
}

func command(t *testing.T, args ...string) *process {
	t.Helper()
	p := &process{Cmd: exec.CommandContext(t.Context(), rig.Loadfit, args...)}
	p.Dir, p.Stdout, p.Stderr = t.TempDir(), &p.stdout, &p.stderr
	return p
}

// wait returns the exit code, starting the process first if need be.
func (p *process) wait(t *testing.T) int {
	t.Helper()
	if p.Process == nil {
		rig.Must(t, p.Start())
	}
	if err := p.Wait(); err != nil {
		if _, exited := errors.AsType[*exec.ExitError](err); !exited {
			t.Fatal(err)
		}
	}
	return p.ProcessState.ExitCode()
}

// report waits for a process that prints JSON, and checks its exit code.
func (p *process) report(t *testing.T, wantCode int) report {
	t.Helper()
	if code := p.wait(t); code != wantCode {
		t.Fatalf("exit code %d, want %d\n%s\n%s", code, wantCode, &p.stderr, &p.stdout)
	}
	return p.decode(t)
}

func (p *process) decode(t *testing.T) report {
	t.Helper()
	var r report
	if err := json.Unmarshal(p.stdout.Bytes(), &r); err != nil {
		t.Fatalf("%v\n%s\n%s", err, &p.stderr, &p.stdout)
	}
	return r
}
