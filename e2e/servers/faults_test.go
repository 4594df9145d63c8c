package servers

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// stub serves a handler that is told which request it has, counting from 1.
type stub struct {
	*httptest.Server
	requests atomic.Int64
}

func newStub(t *testing.T, handle func(n int64, w http.ResponseWriter, r *http.Request)) *stub {
	t.Helper()
	s := &stub{}
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter,
		r *http.Request) {
		handle(s.requests.Add(1), w, r)
	}))
	t.Cleanup(s.Close)
	return s
}

func answerAtOnce(int64, http.ResponseWriter, *http.Request) {}

func neverAnswer(_ int64, _ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func (s *stub) await(t *testing.T, requests int64) {
	t.Helper()
	rig.Eventually(t, "requests to arrive", func() bool { return s.requests.Load() >= requests })
}

// load starts a run of one stage at 100 req/s, which saves a.run.
func (s *stub) load(t *testing.T, duration string, args ...string) *process {
	t.Helper()
	p := command(t, append([]string{"run", s.URL, "--rates", "100", "--duration", duration, "--warmup", "0s", "--seed",
		"1", "--format", "json", "--out", "a.run"}, args...)...)
	rig.Must(t, p.Start())
	return p
}

// saved reports on the run file that a process left.
func (p *process) saved(t *testing.T, wantCode int) report {
	t.Helper()
	return command(t, "report", filepath.Join(p.Dir, "a.run"), "--format", "json").report(t, wantCode)
}

func between(t *testing.T, name string, got, low, high float64) {
	t.Helper()
	if got < low || got > high {
		t.Errorf("%s is %.5g, want %.5g to %.5g", name, got, low, high)
	}
}

func TestEveryTenthRequestHangs(t *testing.T) {
	s := newStub(t, func(n int64, w http.ResponseWriter, r *http.Request) {
		if n%10 == 0 {
			neverAnswer(n, w, r)
		}
	})
	r := s.load(t, "4s", "--timeout", "1s", "--slo", "errors<1%").report(t, 1)
	if sent := int(s.requests.Load()); r.Total.Sent != sent || r.Total.Failed != sent/10 {
		t.Errorf("the server got %d requests, and the report has %+v", sent, r.Total)
	}
	between(t, "p95", r.Total.Latency.P95, 1000, 1500)
}

func TestServerFreezesForTwoSecondsOfTen(t *testing.T) {
	var frozen sync.RWMutex
	s := newStub(t, func(n int64, _ http.ResponseWriter, _ *http.Request) {
		if n == 300 {
			frozen.Lock()
			time.AfterFunc(2*time.Second, frozen.Unlock)
		}
		frozen.RLock()
		defer frozen.RUnlock()
	})
	between(t, "p95", s.load(t, "10s").report(t, 0).Total.Latency.P95, 1300, 1750)
}

func TestLateBodyCountsAndIsWaitedFor(t *testing.T) {
	s := newStub(t, func(_ int64, w http.ResponseWriter, _ *http.Request) {
		w.(http.Flusher).Flush()
		time.Sleep(300 * time.Millisecond)
		fmt.Fprint(w, "late")
	})
	run := s.load(t, "3s")
	r := run.report(t, 0)
	between(t, "p50", r.Total.Latency.P50, 300, 330)
	if r.Total.OK != int(s.requests.Load()) {
		t.Errorf("the server got %d requests, and the report has %+v", s.requests.Load(), r.Total)
	}
	if saved := run.saved(t, 0); !reflect.DeepEqual(saved, r) {
		t.Errorf("run printed\n%+v\nbut its file gives\n%+v", r, saved)
	}
}

func TestSignalGivesAPartialReport(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		s := newStub(t, answerAtOnce)
		run := s.load(t, "10m", "--slo", "p50<10s")
		s.await(t, 150)
		rig.Must(t, run.Process.Signal(signal))
		r := run.report(t, 3)
		if r.Complete || r.Total.Sent < 150 || r.SLO.Verdict != "inconclusive" || run.saved(t, 3).Total != r.Total {
			t.Errorf("after %v: %+v", signal, r)
		}
	}
}

func TestSecondSignalQuitsAtOnce(t *testing.T) {
	s := newStub(t, neverAnswer)
	run := s.load(t, "10m")
	s.await(t, 20)
	rig.Must(t, run.Process.Signal(os.Interrupt))
	rig.Must(t, run.Process.Signal(syscall.SIGTERM))
	if code := run.wait(t); code != 3 || run.stdout.Len() > 0 {
		t.Errorf("exit code %d, want 3 and no report\n%s", code, &run.stdout)
	}
}

func TestKilledRunKeepsAllButItsLastSecond(t *testing.T) {
	s := newStub(t, answerAtOnce)
	run := s.load(t, "10m")
	s.await(t, 380)
	rig.Must(t, run.Process.Kill())
	run.wait(t)
	if r := run.saved(t, 3); r.Complete || r.Total.Sent < int(s.requests.Load())-160 {
		t.Errorf("the server got %d requests, and the file has %+v", s.requests.Load(), r)
	}
}

// limited runs loadfit under a shell's ulimit.
func limited(t *testing.T, limit string, args ...string) *process {
	t.Helper()
	p := command(t, args...)
	bash, err := exec.LookPath("bash")
	rig.Must(t, err)
	p.Path, p.Args = bash, append([]string{"bash", "-c", "ulimit " + limit + ` && exec "$@"`, "bash"}, p.Args...)
	return p
}

// A limit on file size fails writes part-way, as a full disk does.
func TestDiskFillsDuringARun(t *testing.T) {
	s := newStub(t, answerAtOnce)
	run := limited(t, "-f 3", "run", s.URL, "--rates", "100", "--duration", "2m", "--warmup", "0s", "--format", "json",
		"--out", "a.run")
	r, saved := run.report(t, 3), run.saved(t, 3)
	if r.Complete || saved.Complete || saved.Total.Sent == 0 || saved.Total.Sent >= r.Total.Sent || r.Total.Sent > 2000 {
		t.Errorf("run printed\n%+v\nand its file gives\n%+v", r, saved)
	}
	if !strings.Contains(run.stderr.String(), "cannot save the run to a.run") {
		t.Errorf("the cause is missing from\n%s", &run.stderr)
	}
}

func TestGeneratorBlamesItself(t *testing.T) {
	s := newStub(t, func(int64, http.ResponseWriter, *http.Request) { time.Sleep(time.Second) })
	args := []string{"run", s.URL, "--rates", "100", "--duration", "3s", "--warmup", "0s", "--format", "json", "--slo", "p50<10s"}
	for remedy, run := range map[string]*process{
		"--max-in-flight": command(t, append(args, "--max-in-flight", "10")...),
		"ulimit":          limited(t, "-n 40", args...),
	} {
		r := run.report(t, 3)
		if stage := r.Stages[0]; stage.Sent >= stage.Scheduled || stage.Failed > 0 || r.SLO.Verdict != "inconclusive" ||
			!strings.Contains(fmt.Sprint(r.Warnings), remedy) {
			t.Errorf("want advice about %s, got %+v", remedy, r)
		}
	}
}

func TestServiceDisappears(t *testing.T) {
	s := newStub(t, answerAtOnce)
	run := s.load(t, "2m")
	s.await(t, 200)
	s.Close()
	if r := run.report(t, 3); r.Complete || r.Total.OK < 190 || r.Total.Failed == 0 || r.Total.Failed > 1000 {
		t.Errorf("got %+v", r)
	}
}

func TestLivePageServesMetrics(t *testing.T) {
	s, address := newStub(t, answerAtOnce), rig.FreeAddress(t)
	run := s.load(t, "3s", "--listen", address)
	s.await(t, 50)
	response, err := http.Get("http://" + address + "/metrics")
	rig.Must(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	if !strings.Contains(string(metrics), "loadfit_") {
		t.Errorf("/metrics gave\n%s", metrics)
	}
	run.report(t, 0)
}
