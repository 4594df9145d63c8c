package servers

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

const tolerance = 0.05 // on μ and capacity

// service is a real server and the truth about it.
type service struct {
	name    string
	start   func(*testing.T) (address string)
	shape   string // of service times: "exp" or "const"
	mean    time.Duration
	workers int
	cause   string
	// loads are the stages, as shares of capacity. With none, the sweep is adaptive.
	loads []float64
	// shared marks a server without workers, of which only capacity is asked.
	shared bool
	// onePod starts the server with one worker, where a balancer would keep a
	// client from saturating them all.
	onePod func(*testing.T) (address string)
}

var usualLoads = []float64{0.3, 0.5, 0.7, 0.85}

func pool(workers int) func(*testing.T) string {
	return func(t *testing.T) string { return rig.Gunicorn(t, workers) }
}

func TestSleepingServers(t *testing.T) {
	const ms = time.Millisecond
	for _, s := range []service{
		{name: "gunicorn-4-exp", start: pool(4), shape: "exp", mean: 20 * ms, workers: 4, cause: "none", loads: usualLoads},
		{name: "gunicorn-4-const", start: pool(4), shape: "const", mean: 20 * ms, workers: 4, cause: "service-regular",
			loads: usualLoads},
		{name: "gunicorn-8-exp", start: pool(8), shape: "exp", mean: 40 * ms, workers: 8, cause: "none", loads: usualLoads},
		{name: "gunicorn-2-const", start: pool(2), shape: "const", mean: 20 * ms, workers: 2, cause: "service-regular",
			loads: usualLoads},
		{name: "gunicorn-4-exp-adaptive", start: pool(4), shape: "exp", mean: 20 * ms, workers: 4, cause: "none"},
		{
			name: "nginx-random-4x1", start: func(t *testing.T) string { return nginx(t, 4) },
			onePod: func(t *testing.T) string { return nginx(t, 1) },
			shape:  "exp", mean: 20 * ms, workers: 4, cause: "separate-queues", loads: usualLoads,
		},
		{
			name: "haproxy-maxconn-6", start: func(t *testing.T) string { return haproxy(t, 6, 0) },
			shape: "exp", mean: 30 * ms, workers: 6, cause: "none", loads: usualLoads,
		},
		{
			name: "haproxy-maxconn-4-limit-8", start: func(t *testing.T) string { return haproxy(t, 4, 8) },
			shape: "exp", mean: 30 * ms, workers: 4, cause: "load-shedding", loads: []float64{0.4, 0.6, 0.8, 1},
		},
	} {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			s.check(t)
		})
	}
}

func TestCPUBoundServer(t *testing.T) {
	const work = 12 * time.Millisecond
	service{
		name: "go-cpu-bound", start: func(t *testing.T) string { return cpuBound(t, work) },
		shape: "const", mean: work, workers: 1, shared: true, loads: usualLoads,
	}.check(t)
}

// check allows one more sweep after a wrong one, and the table shows both. The
// fit is statistical and the machine may stall, so over this many servers a correct fit
// would otherwise fail the suite by chance every few runs.
func (s service) check(t *testing.T) {
	address := s.start(t)
	saturable, workers := address, s.workers
	if s.onePod != nil {
		saturable, workers = s.onePod(t), 1
	}
	mu := 1 / saturatedServiceTime(t, fmt.Sprintf("http://%s/const/%d", saturable, s.mean.Milliseconds()), workers).Seconds()
	url := fmt.Sprintf("http://%s/%s/%d?n={{seq}}", address, s.shape, s.mean.Milliseconds())
	first := s.sweep(t, url, mu)
	if first == nil {
		return
	}
	t.Logf("the first sweep was wrong:\n%v", first)
	s.name += "-again"
	if err := s.sweep(t, url+"&again", mu); err != nil {
		t.Errorf("so was the second:\n%v", err)
	}
}

// sweep runs loadfit, and returns all that it got wrong.
func (s service) sweep(t *testing.T, url string, mu float64) error {
	capacity := mu * float64(s.workers)

	args := []string{"run", url, "--seed", "1", "--format", "json", "--force", "--out", filepath.Join(rig.OutDir, s.name+".run")}
	if s.loads != nil {
		args = append(args, "--rates", s.rates(), "--duration", "20s", "--warmup", "1s")
	}
	start := time.Now()
	run := command(t, args...)
	code := run.wait(t)
	took := time.Since(start)
	r := run.decode(t)

	workers := fmt.Sprintf("%d | %d | %.1f | %.1f", s.workers, r.Fit.Servers, mu, r.Fit.Mu)
	if s.shared {
		workers = fmt.Sprintf("– | %d | – | %.1f", r.Fit.Servers, r.Fit.Mu)
	}
	fits.Add(fmt.Sprintf("| %s | %s | %.0f | %.0f (%+.1f%%) | %s | %s | %.0f s |", s.name, workers,
		capacity, r.Fit.Capacity, 100*(r.Fit.Capacity/capacity-1), cmp.Or(s.cause, "–"), r.Diagnosis.Cause, took.Seconds()))

	var wrong []error
	expect := func(holds bool, format string, args ...any) {
		if !holds {
			wrong = append(wrong, fmt.Errorf(format, args...))
		}
	}
	expect(code == 0 && r.Complete, "exit code %d, complete %t; warnings %v", code, r.Complete, r.Warnings)
	expect(math.Abs(r.Fit.Capacity/capacity-1) <= tolerance, "capacity %.4g, want %.4g", r.Fit.Capacity, capacity)
	expect(s.loads != nil || took < 90*time.Second, "the adaptive sweep took %v, want under 90 s", took)
	if !s.shared {
		expect(math.Abs(r.Fit.Mu/mu-1) <= tolerance, "μ %.4g, want %.4g", r.Fit.Mu, mu)
		expect(r.Fit.Servers == s.workers, "%d workers, want %d", r.Fit.Servers, s.workers)
		expect(r.Diagnosis.Cause == s.cause, "cause %q (%s), want %q", r.Diagnosis.Cause, r.Diagnosis.Evidence, s.cause)
	}
	return errors.Join(wrong...)
}

// rates come from the nominal capacity, so that every run has the same arrivals.
func (s service) rates() string {
	nominal := float64(s.workers) / (s.mean + time.Millisecond).Seconds()
	var rates []string
	for _, load := range s.loads {
		rates = append(rates, fmt.Sprintf("%.0f", load*nominal))
	}
	return strings.Join(rates, ",")
}

// fits collects the truth beside the estimates.
var fits = rig.Table{
	Header: "| server | workers | fitted | μ | fitted | capacity | fitted | cause | named | took |\n" +
		"|---|--:|--:|--:|--:|--:|--:|---|---|--:|",
}
