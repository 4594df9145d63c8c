package sim

import (
	"bytes"
	"go/build"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

const ms = time.Millisecond

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s = %.5g, want %.5g within %g%%", what, got, want, 100*tolerance)
	}
}

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}

// erlangC is the chance of waiting in M/M/c with an offered load of a.
func erlangC(c int, a float64) float64 {
	b := 1.0
	for n := 1; n <= c; n++ {
		b = a * b / (float64(n) + a*b)
	}
	return b / (1 - a/float64(c)*(1-b))
}

// mmc is the mean latency of M/M/c.
func mmc(c int, rate, service float64) float64 {
	return service + erlangC(c, rate*service)/(float64(c)/service-rate)
}

// mg1 is the Pollaczek–Khinchine mean latency.
func mg1(rate, service, cv float64) float64 {
	return service + rate*service*service*(1+cv*cv)/(2*(1-rate*service))
}

func use(size int, t Time) Step { return Hold(&Pool{Size: size}, Call(t)) }

func TestSharesNoCodeWithTheFit(t *testing.T) {
	const module = "github.com/loadfit/loadfit/"
	for dirs := []string{"internal/sim"}; len(dirs) > 0; dirs = dirs[1:] {
		pkg, err := build.ImportDir("../../"+dirs[0], 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range pkg.Imports {
			if dir, ours := strings.CutPrefix(path, module); ours {
				if dir == "fit" || strings.HasPrefix(dir, "fit/") {
					t.Fatalf("%s imports %s", dirs[0], dir)
				}
				dirs = append(dirs, dir)
			}
		}
	}
}

func TestTimesHaveTheirMoments(t *testing.T) {
	for _, d := range []Time{Exponential(ms), Lognormal(ms, 0.8), Gamma(ms, 0.3), Gamma(ms, 1.5)} {
		draw := d.sampler(rand.New(rand.NewPCG(1, 2)))
		var sum, squares float64
		const n = 200_000
		for range n {
			x := draw()
			sum, squares = sum+x, squares+x*x
		}
		near(t, d.String()+": mean", sum/n, 0.001, 0.01)
		near(t, d.String()+": cv", math.Sqrt(squares*n/(sum*sum)-1), d.cv, 0.02)
	}
}

func TestMeanLatencyMatchesClosedForms(t *testing.T) {
	exp := Exponential(10 * ms)
	with := func(s Service, change func(*Service)) Service { change(&s); return s }
	twice, third := use(3, exp), use(1, exp)
	// Round-robin over two single workers is E2/M/1. At a load of 0.6, σ = (1.2/(2.2-σ))².
	sigma := 0.5
	for range 200 {
		sigma = 1.2 / (2.2 - sigma) * (1.2 / (2.2 - sigma))
	}
	for _, c := range []struct {
		name       string
		service    Service
		rate, want float64
	}{
		{"M/M/4", Serve(use(4, exp)), 280, mmc(4, 280, 0.01)},
		{"M/D/1", Serve(use(1, Constant(10*ms))), 70, mg1(70, 0.01, 0)},
		{"M/G/1 event loop", Serve(Compute(&CPU{Cores: 1}, Gamma(10*ms, 0.5))), 60, mg1(60, 0.01, 0.5)},
		{"time slices ignore the distribution", Serve(Compute(&CPU{Cores: 2, TimeSliced: true}, Constant(10*ms))),
			140, mmc(2, 140, 0.01)},
		{"a quota that never binds", Serve(Compute(&CPU{Cores: 2, Quota: 2}, exp)), 120, mmc(2, 120, 0.01)},
		{"tandem", Serve(use(4, exp), use(2, exp)), 130, mmc(4, 130, 0.01) + mmc(2, 130, 0.01)},
		{"two visits", Serve(twice, Call(Lognormal(20*ms, 1)), twice), 100, 0.02 + 2*mmc(3, 200, 0.01)},
		{"cache", Serve(Call(Constant(ms)), Sometimes(0.3, use(2, exp))), 400, 0.001 + 0.3*mmc(2, 120, 0.01)},
		{"nested pools", Serve(Hold(&Pool{Size: 3}, use(2, exp))), 130, mmc(2, 130, 0.01)},
		{"endpoints", Service{Endpoints: []Endpoint{{"a", 1, []Step{third}}, {"b", 2, []Step{Call(Constant(3 * ms))}}}},
			150, mmc(1, 50, 0.01)/3 + 0.002},
		{"other clients", with(Serve(use(4, exp)), func(s *Service) { s.OtherRate, s.Network = 120, 5*ms }),
			160, 0.005 + mmc(4, 280, 0.01)},
		{"unequal pods", with(Serve(use(2, exp)), func(s *Service) { s.Pods = []float64{1, 1.5} }),
			160, (mmc(2, 80, 0.01) + mmc(2, 80, 0.015)) / 2},
		{"round-robin", with(Serve(use(1, exp)), func(s *Service) { s.Pods, s.Balancer = []float64{1, 1}, RoundRobin }),
			120, 0.01 / (1 - sigma)},
		{"shared pool", with(Serve(Hold(&Pool{Size: 2, Shared: true}, Call(exp))),
			func(s *Service) { s.Pods = []float64{1, 1, 1} }), 130, mmc(2, 130, 0.01)},
	} {
		near(t, c.name, mean(c.service.steadyLatencies(c.rate, 200_000, 1)), c.want, 0.03)
	}
}

func TestSteadyP95OfOneWorker(t *testing.T) {
	got := Serve(use(1, Exponential(10*ms))).SteadyP95(60, 300_000, 1)
	near(t, "p95", got.Seconds(), math.Log(20)/(100-60), 0.03)
}

func TestLeastRequestAvoidsABusyPod(t *testing.T) {
	s := Serve(use(1, Constant(10*ms)))
	s.Pods, s.Balancer, s.NamePods = []float64{1, 1, 1}, LeastRequest, true
	pods := map[string]bool{}
	for _, r := range (Sweep{Service: s}).Open(results.Stage{}, []time.Duration{0, ms, 2 * ms}) {
		if pods[r.Backend] = true; r.Latency() != 10*ms {
			t.Errorf("a request took %v, want 10ms", r.Latency())
		}
	}
	if len(pods) != 3 {
		t.Errorf("pods that answered: %v, want three", pods)
	}
}

func TestQuotaStopsWorkUntilThePeriodEnds(t *testing.T) {
	s := Serve(Compute(&CPU{Cores: 1, Quota: 0.4}, Constant(10*ms)))
	records := Sweep{Service: s, Seed: 1}.Open(results.Stage{Start: time.Second}, make([]time.Duration, 40))
	// Past the first periods, four requests finish in each, with one stall of 60 ms.
	for i := 12; i < len(records); i++ {
		near(t, "time for four", (records[i].Finished - records[i-4].Finished).Seconds(), 0.1, 1e-4)
		if gap := (records[i].Finished - records[i-1].Finished).Round(ms); gap != 10*ms && gap != 70*ms {
			t.Errorf("request %d finished %v after the one before, want 10ms or 70ms", i, gap)
		}
	}
}

func throughput(s Service, inFlight int, maxRate float64, length time.Duration) float64 {
	stage := results.Stage{Warmup: length / 2, Duration: length}
	var done int
	for _, r := range (Sweep{Service: s, Seed: 1}).Closed(stage, inFlight, maxRate) {
		if r.Finished >= stage.Warmup && r.Finished < stageEnd(stage) {
			done++
		}
	}
	return float64(done) / length.Seconds()
}

func TestClosedLoop(t *testing.T) {
	// Three clients, one worker and a delay of twice its time: the machine repair model leaves it idle 4/19 of the time.
	s := Serve(use(1, Exponential(10*ms)))
	s.Network = 20 * ms
	near(t, "throughput", throughput(s, 3, 0, 500*time.Second), 100*(1-4.0/19), 0.015)
	near(t, "capped throughput", throughput(s, 20, 50, 100*time.Second), 50, 0.001)
}

func TestCapacityIsWhatASaturatedServiceCompletes(t *testing.T) {
	cases := Named()
	for seed := range uint64(2 * len(kinds)) {
		cases = append(cases, Random(seed))
	}
	for _, c := range cases {
		inFlight := int(20 * c.Capacity() * c.Unloaded().Seconds() * float64(len(c.pods())))
		near(t, c.Description, throughput(c.Service, inFlight, 0, duration(40_000/c.Capacity())), c.Capacity(), 0.04)
	}
}

func TestNamedTruths(t *testing.T) {
	want := map[string]limit{
		"express-postgres": {225, 5}, "cache": {267, 4}, "cpu-limit": {182, 1}, "pool": {250, 5}, "event-loop": {250, 1},
		"tiers": {200, 2}, "other-traffic": {280, 4}, "unequal-pods": {400, 6}, "shared-pool": {200, 2},
	}
	for _, c := range Named() {
		if got := (limit{math.Round(c.Capacity()), c.Workers()}); got != want[c.Kind] {
			t.Errorf("%s: capacity and workers %v, want %v", c.Kind, got, want[c.Kind])
		}
	}
}

func TestRandomServicesAreRepeatableAndDistinct(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(500) {
		c := Random(seed)
		if again := Random(seed); again.Description != c.Description || again.Capacity() != c.Capacity() {
			t.Fatalf("seed %d gave %q, then %q", seed, c.Description, again.Description)
		}
		seen[c.Description] = true
	}
	if len(seen) < 495 {
		t.Errorf("500 seeds gave only %d services", len(seen))
	}
}

// collector keeps the stages and records of a run.
type collector struct {
	stages  []results.Stage
	records []results.Record
	ending  results.Ending
}

func (c *collector) Begin(results.Header) error    { return nil }
func (c *collector) Event(results.Event) error     { return nil }
func (c *collector) Stage(s results.Stage) error   { c.stages = append(c.stages, s); return nil }
func (c *collector) Record(r results.Record) error { c.records = append(c.records, r); return nil }
func (c *collector) End(e results.Ending) error    { c.ending = e; return nil }

func TestSweepSurvivesARunFile(t *testing.T) {
	s := Serve(use(2, Exponential(10*ms)))
	sweep := Sweep{Service: s, Rates: s.Loads(0.3, 0.9), Requests: 2000, Timeout: 80 * ms, Seed: 3}
	var file bytes.Buffer
	var direct, read collector
	for _, sink := range []results.Sink{&direct, results.NewWriter(&file)} {
		if err := sweep.Write(sink); err != nil {
			t.Fatal(err)
		}
	}
	if err := results.Read(&file, &read); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(direct.records, read.records) || len(read.stages) != 2 || read.ending.Reason != results.Completed {
		t.Errorf("the file has %d records in %d stages and ends %v", len(read.records), len(read.stages), read.ending)
	}
	near(t, "requests", float64(len(read.records)), 4400, 0.05)
	if !slices.ContainsFunc(read.records, func(r results.Record) bool { return r.Outcome == results.TimedOut }) {
		t.Error("no request timed out at 90% load")
	}
}

func BenchmarkRandomServices(b *testing.B) {
	const requests = 20_000
	for b.Loop() {
		for seed := range uint64(len(kinds)) {
			c := Random(seed)
			c.steadyLatencies(0.85*c.Capacity(), requests, seed)
		}
	}
	b.ReportMetric(float64(b.N*len(kinds)*requests)/b.Elapsed().Seconds(), "requests/s")
}
