package cluster

import (
	"bytes"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// Flags for two shards: the first for tests of timing, the second for tests
// that have to share the node.
const (
	twoShards      = " --shards 2 --image " + image + " --shard-cpu 700m --shard-memory 256Mi "
	twoSmallShards = " --shards 2 --image " + image + " --shard-cpu 150m --shard-memory 128Mi "
)

// process is one use of the loadfit binary.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr bytes.Buffer
	began          time.Time
}

// output is where a test keeps a file for whoever looks into a failure.
func (n *namespace) output(name string) string {
	return filepath.Join(os.Getenv("CLUSTER_OUT"), n.name+"-"+name)
}

// start splits words at spaces, and passes whole arguments as they are.
func (n *namespace) start(words string, whole ...string) *process {
	p := &process{t: n.t, began: time.Now()}
	p.cmd = exec.CommandContext(n.t.Context(), os.Getenv("LOADFIT"), append(strings.Fields(words), whole...)...)
	p.cmd.Dir, p.cmd.Env = n.t.TempDir(), append(os.Environ(), "KUBECONFIG="+n.kubeconfig)
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	check(n.t, p.cmd.Start())
	n.t.Cleanup(func() {
		_ = p.cmd.Wait() // for a test that failed before it did
		if n.t.Failed() {
			lines := strings.Split(p.stderr.String(), "\n")
			n.t.Logf("loadfit %s\n%s", words, strings.Join(lines[max(len(lines)-12, 0):], "\n"))
		}
	})
	return p
}

// run starts a run that saves a file and prints JSON.
func (n *namespace) run(file, words string, whole ...string) *process {
	return n.start("run --format json "+words, append(whole, "--out", n.output(file))...)
}

func (p *process) exits(want int) *process {
	p.t.Helper()
	_ = p.cmd.Wait() // the code tells
	if got := p.cmd.ProcessState.ExitCode(); got != want {
		p.t.Fatalf("loadfit exited with %d, want %d", got, want)
	}
	return p
}

func (p *process) says(phrases ...string) {
	p.t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(p.stderr.String(), phrase) {
			p.t.Errorf("loadfit did not say %q", phrase)
		}
	}
}

func (p *process) report() report {
	p.t.Helper()
	return decode[report](p.t, p.stdout.Bytes())
}

type queue struct{ Mu, Servers, Capacity float64 }

type event struct {
	Kind, Code, Message string
	Pods                int
}

type growth struct {
	Law, Finding string
	Limit        float64
	Points       []struct {
		Pods     int
		Capacity float64
	}
}

type report struct {
	Complete bool
	Run      struct {
		Ending   string
		Workload struct {
			Kind, Name string
			Pods       int
			Images     []string
			CPURequest float64 `json:"cpu_request"`
			Autoscaler struct{ Name string }
		}
	}
	Total struct {
		Sent, Failed int
		WarmupSent   int `json:"warmup_sent"`
	}
	Stages []struct {
		Lambda float64
		GapCV2 float64 `json:"gap_cv2"`
	}
	Fit       queue
	Diagnosis struct{ Cause, Model string }
	Changes   []struct{ Before, After queue }
	SLO       struct{ Verdict string }
	Backends  []struct {
		Name string
		Fit  queue
	}
	Scaling     growth
	PodCounts   []struct{ Pods int } `json:"pod_counts"`
	Autoscaling struct {
		FromPods int     `json:"from_pods"`
		ToPods   int     `json:"to_pods"`
		FirstPod float64 `json:"first_pod_ms"`
		Broken   float64 `json:"slo_broken_ms"`
	}
	Events   []event
	Warnings []event
}

func (r report) sent() int { return r.Total.Sent + r.Total.WarmupSent }

func (r report) eventsOf(kind string) []event {
	return slices.DeleteFunc(slices.Clone(r.Events), func(e event) bool { return e.Kind != kind })
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s is %.4g, want %.4g within %.0f%%", what, got, want, 100*tolerance)
	}
}
