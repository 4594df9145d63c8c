package queue_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/fit/queue"
)

func TestMMCKClosedForms(t *testing.T) {
	// M/M/1/1 blocks λ/(λ+μ), and what it admits never waits.
	q := queue.MMCK{Lambda: 30, Mu: 10, Servers: 1, Limit: 1}
	near(t, "M/M/1/1 blocking", q.PBlock(), 0.75, 1e-12)
	near(t, "M/M/1/1 goodput", q.Goodput(), 7.5, 1e-12)
	near(t, "M/M/1/1 p95", q.Quantile(0.95), math.Log(20)/10, 1e-9)

	// At ρ = 1 the states of M/M/1/K are equally likely.
	q = queue.MMCK{Lambda: 10, Mu: 10, Servers: 1, Limit: 9}
	near(t, "blocking at ρ = 1", q.PBlock(), 0.1, 1e-12)
	near(t, "L at ρ = 1", q.L(), 4.5, 1e-12)
	near(t, "Lq at ρ = 1", q.Lq(), 3.6, 1e-12)

	// Erlang's loss formula for 2 erlangs on 3 lines: (8/6)/(1 + 2 + 2 + 8/6).
	near(t, "Erlang B", queue.MMCK{Lambda: 2, Mu: 1, Servers: 3, Limit: 3}.PBlock(), 4.0/19, 1e-12)

	// Deep in overload the weights ρⁿ overflow, and the queue is always nearly full.
	q = queue.MMCK{Lambda: 2000, Mu: 50, Servers: 4, Limit: 100_000}
	near(t, "goodput in overload", q.Goodput(), 200, 1e-9)
	near(t, "median in overload", q.Quantile(0.5), 500, 1e-4)
}

func TestMMCKTendsToMMC(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := anyMMC(t)
		q := queue.MMCK{Lambda: want.Lambda, Mu: want.Mu, Servers: want.Servers, Limit: want.Servers + 600}
		near(t, "W", q.W(), want.W(), 1e-9)
		near(t, "PWait", 1+q.PWait(), 1+want.PWait(), 1e-9)
		near(t, "p99", q.Quantile(0.99), want.Quantile(0.99), 1e-8)
	})
}

func TestPollaczekKhinchine(t *testing.T) {
	for cv2, want := range map[float64]float64{0: 1.6, 1: 3.2, 4: 8} {
		q := queue.MG1{Lambda: 80, Mu: 100, CV2: cv2}
		near(t, "Lq", q.Lq(), want, 1e-12)
		near(t, "L", q.L(), want+0.8, 1e-12)
	}
}

// The SPEC SDM91 benchmark, and its fit by the R package usl.
func TestFitUSLMatchesPublishedFit(t *testing.T) {
	law, single, err := queue.FitUSL([]float64{1, 18, 36, 72, 108, 144, 216},
		[]float64{64.9, 995.9, 1652.4, 1853.2, 1828.9, 1775, 1702.2})
	if err != nil {
		t.Fatal(err)
	}
	near(t, "σ", law.Sigma, 0.0277285, 1e-5)
	near(t, "κ", law.Kappa, 0.0001044, 5e-4)
	near(t, "X(1)", single, 89.995, 1e-5)
	at, speedup := law.Peak()
	near(t, "peak concurrency", at, 96.5, 5e-4)
	near(t, "peak throughput", single*speedup, 1884, 3e-4)
}

func TestFitUSLRecoversItsOwnCurve(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := queue.USL{
			Sigma: float64(rapid.IntRange(0, 90).Draw(t, "sigma")) / 100,
			Kappa: float64(rapid.IntRange(0, 200).Draw(t, "kappa")) / 1e4,
		}
		var concurrency, throughput []float64
		for n := 1; n <= 128; n *= 2 {
			concurrency, throughput = append(concurrency, float64(n)), append(throughput, 40*float64(n)/want.Slowdown(n))
		}
		got, single, err := queue.FitUSL(concurrency, throughput)
		if err != nil {
			t.Fatal(err)
		}
		near(t, "σ", got.Sigma, want.Sigma, 1e-4)
		near(t, "κ", got.Kappa, want.Kappa, 1e-4)
		near(t, "X(1)", single, 40, 1e-4)
	})
}

func TestFitUSLStaysInBounds(t *testing.T) {
	law, _, err := queue.FitUSL([]float64{1, 2, 4, 8}, []float64{10, 22, 50, 120})
	if at, _ := law.Peak(); err != nil || law != (queue.USL{}) || !math.IsInf(at, 1) {
		t.Errorf("superlinear scaling gave %+v, %v", law, err)
	}
	law, _, err = queue.FitUSL([]float64{1, 2, 4, 8}, []float64{1000, 10, 1, 0.1})
	if at, _ := law.Peak(); err != nil || law.Sigma > 1 || law.Kappa > 1 || at != 1 {
		t.Errorf("collapse gave %+v, %v", law, err)
	}
	for _, bad := range [][2][]float64{{{1, 2, 2}, {1, 2, 3}}, {{1, 2, 3}, {1, 2}}, {{0, 2, 3}, {1, 2, 3}},
		{{1, 2, 3}, {1, math.NaN(), 3}}} {
		if _, _, err := queue.FitUSL(bad[0], bad[1]); err == nil {
			t.Errorf("accepted %v", bad)
		}
	}
}

func TestOverloadMatchesSimulation(t *testing.T) {
	const trials, length, after, capacity = 400, 10.0, 100.0, 200.0
	for _, c := range []struct{ lambda, cv2 float64 }{{200, 1}, {206, 0}, {260, 1}} {
		system := queue.System{Workers: 1, Service: queue.Service(1/capacity, c.cv2)}
		rng := rand.New(rand.NewPCG(1, 1))
		var wait, recovery float64
		for trial := range trials {
			arrivals := append(poisson(rng, c.lambda, 0, length), length)
			probe := len(arrivals) - 1
			arrivals = append(arrivals, poisson(rng, after, length, 2*length)...)
			times := system.Replay(arrivals, uint64(trial))
			wait += (times[probe] - 1/capacity) / trials
			last := probe
			for arrivals[last]+times[last] > arrivals[last+1] {
				last++
			}
			recovery += (arrivals[last] + times[last] - length) / trials
		}
		o := queue.Overload{Lambda: c.lambda, Capacity: capacity, CV2: c.cv2}
		near(t, "wait", o.Wait(length), wait, 0.1)
		near(t, "recovery", o.Recovery(length, after), recovery, 0.1)
	}
	o := queue.Overload{Lambda: 260, Capacity: 200, CV2: 1}
	near(t, "growth in the long run", o.Backlog(1001)-o.Backlog(1000), 60, 1e-9)
	if o.Backlog(0) != 0 || !math.IsInf(o.Recovery(1, 200), 1) {
		t.Error("a backlog starts at 0 and never clears at capacity")
	}
}

func newNetwork(t *testing.T, nodes ...queue.Node) *queue.Network {
	t.Helper()
	n, err := queue.NewNetwork(nodes)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

// Sojourns in a tandem of M/M/1 queues are independent and exponential (Reich).
func TestTandemNetwork(t *testing.T) {
	n := newNetwork(t, queue.Node{Workers: 1, Mu: 20, Entry: 1, Next: []float64{0, 1}}, queue.Node{Workers: 1, Mu: 15})
	p := n.Predict(10, 200_000, 1)
	near(t, "mean", p.Mean, 0.1+0.2, 1e-12)
	for _, share := range []float64{0.5, 0.95} {
		at := p.Quantile(share)
		near(t, "survival", 2*math.Exp(-5*at)-math.Exp(-10*at), 1-share, 0.08)
	}
	if node, rate := n.Bottleneck(); node != 1 || math.Abs(rate-15) > 1e-9 || n.Predict(15, 100, 1).Stable {
		t.Errorf("node %d saturates at %v, want node 1 at 15", node, rate)
	}
}

func TestNetworkWithFeedbackMatchesSimulation(t *testing.T) {
	n := newNetwork(t,
		queue.Node{Pods: 2, Workers: 2, Mu: 50, Entry: 0.8, Next: []float64{0, 0.5}},
		queue.Node{Workers: 3, Mu: 40, Delay: 0.005, Entry: 0.2, Next: []float64{0.4, 0.2}},
		queue.Node{Workers: 1, Mu: 1, Next: []float64{0, 0, 1}}, // a loop that nothing reaches
	)
	// By hand: v0 = 0.8 + 0.4·v1 and v1 = 0.2 + 0.5·v0 + 0.2·v1.
	for node, want := range []float64{1.2, 1, 0} {
		near(t, "visits", n.Visits(node), want, 1e-12)
	}
	p := n.Predict(80, 200_000, 1)
	var simulated float64
	for i := range 5000 {
		simulated += p.Quantile((float64(i)+0.5)/5000) / 5000
	}
	near(t, "mean", simulated, p.Mean, 0.02)
}

func TestBadNetworks(t *testing.T) {
	for want, node := range map[string]queue.Node{
		"must be positive": {Mu: 1, Entry: 1},
		"not be negative":  {Workers: 1, Mu: 1, Entry: 1, Next: []float64{-0.1}},
		"add up to 0.5":    {Workers: 1, Mu: 1, Entry: 0.5},
		"add up to 1.5":    {Workers: 1, Mu: 1, Entry: 1, Next: []float64{1.5}},
		"to no node":       {Workers: 1, Mu: 1, Entry: 1, Next: []float64{0, 0.5}},
		"loop":             {Workers: 1, Mu: 1, Entry: 1, Next: []float64{1}},
	} {
		if _, err := queue.NewNetwork([]queue.Node{node}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", node, err, want)
		}
	}
	if _, err := queue.NewNetwork(nil); err == nil {
		t.Error("accepted an empty network")
	}
}
