package queue

import (
	"math"
	"slices"
	"testing"
)

// The closed forms are those of product-form networks (Jackson; Baskett, Chandy, Muntz and Palacios): each queue has the
// mean of an isolated one, whatever the waits between visits.
func TestRoutesMatchProductForms(t *testing.T) {
	const rate, mean, elsewhere = 140, 0.02, 0.03
	exponential, calls := Service(mean, 1), Service(elsewhere, 2)
	pool := func(lambda float64, workers int) float64 {
		return MMC{Lambda: lambda, Mu: 1 / mean, Servers: workers}.W()
	}
	for name, c := range map[string]struct {
		system         System
		mean, capacity float64
	}{
		"a pool between calls": {
			System{Workers: 4, Service: exponential, Route: Route{Elsewhere: calls, Lead: 0.5}}, pool(rate, 4) + elsewhere, 200},
		"three visits": {
			System{Workers: 4, Service: exponential, Route: Route{Elsewhere: calls, Visits: 3, Between: 1}},
			pool(rate, 4) + elsewhere, 200},
		"a shared processor, visited twice": {
			System{Workers: 1, Sharing: true, Service: Service(0.005, 0), Route: Route{Elsewhere: calls, Visits: 2, Between: 1}},
			0.005/(1-rate*0.005) + elsewhere, 200},
		"a cache": {
			System{Workers: 1, Service: exponential, Route: Route{Skip: 0.75, Skipped: Service(0.003, 0)}},
			0.25*pool(rate/4, 1) + 0.75*0.003, 200},
		"other traffic": {System{Workers: 6, Service: exponential, OtherTraffic: 100}, pool(rate+100, 6), 200},
		"a slow pod": {
			System{Pods: 2, Workers: 3, Service: exponential, SlowPod: 1.5},
			(pool(rate/2, 3) + MMC{Lambda: rate / 2, Mu: 1 / (1.5 * mean), Servers: 3}.W()) / 2, 200},
	} {
		if got := c.system.Predict(rate, 300_000, 1).Mean; math.Abs(got/c.mean-1) > 0.025 {
			t.Errorf("%s: the mean is %.5f s, want %.5f", name, got, c.mean)
		}
		if got := c.system.Capacity(); math.Abs(got-c.capacity) > 1e-9 {
			t.Errorf("%s: the capacity is %v, want %v", name, got, c.capacity)
		}
	}
}

func TestQuotaStopsWorkUntilItIsRenewed(t *testing.T) {
	// 30 ms in each period, which begins at 5 ms: the third request has 6 ms of its 12 left when that runs out.
	s := System{Workers: 1, Service: Service(0.012, 0), Quota: 0.3, QuotaPhase: 0.005}
	got, want := s.Replay([]float64{0.01, 0.03, 0.05, 0.06}, 1), []float64{0.012, 0.012, 0.061, 0.063}
	if !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-9 }) {
		t.Errorf("latencies %v, want %v", got, want)
	}
	s.Workers = 4
	if drained := slices.Max(s.Replay(make([]float64, 1000), 1)); math.Abs(1000/drained/s.Capacity()-1) > 0.01 {
		t.Errorf("a backlog drained at %.1f a second, and the capacity is %v", 1000/drained, s.Capacity())
	}
}
