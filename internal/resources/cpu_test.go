package resources

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// cluster is a simulated service whose CPU is known, and a source that reads it in windows.
type cluster struct {
	source           results.Source
	window           time.Duration
	shares           []float64 // of the load, for each pod
	perRequest, idle float64
	rates            []float64
	stage            time.Duration
	earlierRate      float64 // of a test that ended as this one began
}

func (c cluster) meter(seed uint64) *Meter {
	rng, m := rand.New(rand.NewPCG(seed, 1)), new(Meter)
	m.Begin(results.Header{Tool: "loadfit", Workload: &results.Workload{Pods: len(c.shares)}})
	m.Stage(results.Stage{})
	const step, before = 100 * time.Millisecond, time.Minute
	end := time.Duration(len(c.rates)) * c.stage
	used := make([][]float64, len(c.shares)) // running totals, by step
	for pod := range used {
		used[pod] = []float64{0}
	}
	speed := 1.0
	for at := -before; at < end; at += step {
		rate := c.earlierRate
		if at >= 0 {
			rate = c.rates[at/c.stage]
		}
		if at%(5*time.Second) == 0 {
			speed = 1 + 0.05*rng.NormFloat64() // neighbours on the node
		}
		for pod, share := range c.shares {
			cpu := c.idle * step.Seconds() * (1 + 0.32*rng.NormFloat64())
			for gap := rng.ExpFloat64(); gap < rate*share*step.Seconds(); gap += rng.ExpFloat64() {
				if cpu += speed * c.perRequest * rng.ExpFloat64(); at >= 0 {
					m.Record(&results.Record{Finished: at + step})
				}
			}
			used[pod] = append(used[pod], used[pod][len(used[pod])-1]+cpu)
		}
	}
	for pod, total := range used {
		from, until := -c.window, end
		if c.source != results.Prometheus { // each pod has a beat of its own, and the last windows come too late
			from, until = from-time.Duration(rng.Float64()*float64(c.window)), end-c.window/2
		}
		for ; from+c.window <= until; from += c.window {
			m.Event(results.Event{At: from + c.window, Kind: results.Measured, Usage: &results.Usage{
				Source: c.source, Pod: fmt.Sprint(pod), Window: c.window,
				CPU: total[(before+from+c.window)/step] - total[(before+from)/step],
			}})
		}
	}
	return m
}

func TestCPUPerRequestFromCoarseWindows(t *testing.T) {
	const api, second = results.MetricsAPI, time.Second
	one, uneven, sweep := []float64{1}, []float64{0.5, 0.3, 0.2}, []float64{50, 100, 150}
	for _, test := range []struct {
		name string
		cluster
		within float64 // the error that 95% of runs keep to; 0 where only the range is promised
	}{
		{"a sweep in 15 s windows", cluster{api, 15 * second, one, 0.004, 0.05, sweep, 35 * second, 0}, 0.15},
		{"a sweep in 30 s windows", cluster{api, 30 * second, one, 0.004, 0.05, sweep, 40 * second, 0}, 0.15},
		{"uneven pods", cluster{api, 15 * second, uneven, 0.004, 0.02, sweep, 35 * second, 0}, 0.15},
		{"one rate", cluster{api, 15 * second, one, 0.004, 0.1, []float64{100}, 60 * second, 0}, 0.15},
		{"just after another test", cluster{api, 15 * second, one, 0.004, 0.05, sweep, 60 * second, 150}, 0.2},
		{"one rate, just after another test", cluster{api, 15 * second, one, 0.004, 0.1, []float64{100}, 60 * second, 100}, 0},
		{"mostly idle use", cluster{api, 15 * second, one, 0.0005, 0.5, sweep, 60 * second, 0}, 0},
		{"an endpoint at one rate", cluster{results.Prometheus, 2 * second, one, 0.004, 0.2, []float64{100}, 30 * second, 0}, 0.15},
	} {
		t.Run(test.name, func(t *testing.T) {
			const runs = 100
			var covered, near int
			var width float64
			for seed := range uint64(runs) {
				got := test.meter(seed).CPU(0).PerRequest
				if got.Low <= test.perRequest && test.perRequest <= got.High {
					covered++
				}
				if math.Abs(got.Value/test.perRequest-1) <= test.within {
					near++
				}
				width += (got.High - got.Low) / test.perRequest / runs
			}
			t.Logf("of %d runs, %d ranges cover the truth and %d values are within %.0f%%; the mean range is %.0f%% wide",
				runs, covered, near, 100*test.within, 100*width)
			if covered < 90 || test.within > 0 && (near < 95 || width > 0.7) {
				t.Fail()
			}
		})
	}
}

func TestNoCPUFromWindowsThatBeganBeforeTheLoad(t *testing.T) {
	brief := cluster{results.MetricsAPI, 30 * time.Second, []float64{1}, 0.004, 0.05, []float64{100}, 25 * time.Second, 0}
	if got := brief.meter(1).CPU(0); got != nil {
		t.Errorf("got %+v", got)
	}
}

// steady plays seconds of load at each rate, and reads the service every 10 s.
func steady(m *Meter, from time.Duration, rates []int, usage func(rate int) []results.Usage) time.Duration {
	const window = 10 * time.Second
	for _, rate := range rates {
		for i := range 10 * rate {
			m.Record(&results.Record{Finished: from + time.Duration(i)*time.Second/time.Duration(rate)})
		}
		from += window
		for _, u := range usage(rate) {
			u.Window = window
			m.Event(results.Event{At: from, Kind: results.Measured, Usage: &u})
		}
	}
	return from
}

func begun(workload *results.Workload) *Meter {
	m := new(Meter)
	m.Begin(results.Header{Tool: "loadfit", Workload: workload})
	m.Stage(results.Stage{})
	return m
}

func wantCPU(t *testing.T, got *CPU, perRequest, idle float64) {
	t.Helper()
	if got == nil || !(math.Abs(got.PerRequest.Value-perRequest) < 1e-6 && math.Abs(got.Idle-idle) < 1e-6) {
		t.Errorf("got %+v, want %v a request beside %v cores", got, perRequest, idle)
	}
}

func TestCPUWhileAnAutoscalerAddsPods(t *testing.T) {
	pods := func(names ...string) func(int) []results.Usage {
		return func(rate int) (each []results.Usage) {
			for _, name := range names {
				each = append(each, results.Usage{Source: results.MetricsAPI, Pod: name,
					CPU: 10 * (0.1 + 0.002*float64(rate)/float64(len(names)))})
			}
			return each
		}
	}
	m := begun(&results.Workload{Pods: 1})
	at := steady(m, 0, []int{50, 200}, pods("a"))
	m.Event(results.Event{At: at, Kind: results.Scaled, Pods: 2})
	steady(m, at, []int{200, 300}, pods("a", "b"))
	wantCPU(t, m.CPU(0), 0.002, 0.1)
}

func TestAnEndpointCoversOneOfSeveralPods(t *testing.T) {
	m := begun(nil)
	steady(m, 0, []int{0, 90, 180}, func(rate int) []results.Usage {
		u := results.Usage{Source: results.Prometheus, Processes: 1, CPU: 10 * (0.1 + 0.002*float64(rate)/3)}
		return []results.Usage{u, u} // as two merged files have it
	})
	wantCPU(t, m.CPU(3), 0.002, 0.1)

	m.Event(results.Event{Kind: results.Warned, Code: mixedCode})
	if got := m.CPU(3); got != nil {
		t.Errorf("from an endpoint behind a balancer, got %+v", got)
	}
}

func TestThrottlingMustComeWithLoad(t *testing.T) {
	for _, test := range []struct {
		throttled map[int]int64 // of 100 periods, by rate
		want      bool
	}{
		{map[int]int64{50: 0, 100: 5, 150: 40}, true},
		{map[int]int64{50: 0, 100: 0, 150: 3}, false},
		{map[int]int64{50: 15, 100: 15, 150: 16}, false},
		{map[int]int64{50: 40, 100: 30, 150: 30}, false},
		{map[int]int64{100: 60}, true},
	} {
		var rates []int
		for rate := range test.throttled {
			rates = append(rates, rate)
		}
		m := begun(nil)
		steady(m, 0, rates, func(rate int) []results.Usage {
			return []results.Usage{{Source: results.Kubelet, Periods: 100, Throttled: test.throttled[rate]}}
		})
		if got := m.Throttling(); got.WithLoad != test.want {
			t.Errorf("%v: got %+v", test.throttled, got)
		}
	}
}
