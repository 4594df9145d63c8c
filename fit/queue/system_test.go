package queue_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/fit/queue"
)

const requests = 1_000_000

// simulated is exponential, but of a type that Predict has no formula for.
func simulated(mu float64) queue.Distribution { return distuv.Exponential{Rate: mu} }

func poisson(rng *rand.Rand, rate, from, to float64) (arrivals []float64) {
	for at := from + rng.ExpFloat64()/rate; at < to; at += rng.ExpFloat64() / rate {
		arrivals = append(arrivals, at)
	}
	return arrivals
}

func TestServiceHasItsMoments(t *testing.T) {
	for _, cv2 := range []float64{0, 0.3, 1, 2} {
		service, values := queue.Service(0.02, cv2), make([]float64, 200_000)
		for i := range values {
			values[i] = service.Quantile((float64(i) + 0.5) / float64(len(values)))
		}
		mean, variance := stat.MeanVariance(values, nil)
		near(t, "mean", mean, service.Mean(), 1e-3)
		near(t, "1 + CV²", 1+variance/(mean*mean), 1+cv2, 0.01)
	}
}

func TestSimulatedMMC(t *testing.T) {
	want := queue.MMC{Lambda: 150, Mu: 50, Servers: 4}
	for _, service := range []queue.Distribution{simulated(50), queue.Service(0.02, 1)} {
		for _, s := range []queue.System{{Workers: 4}, {Pods: 2, Workers: 2, Balancing: queue.Shared}} {
			s.Service, s.Delay = service, 0.03
			p := s.Predict(150, requests, 1)
			near(t, "mean", p.Mean-0.03, want.W(), 0.02)
			near(t, "p95", p.Quantile(0.95)-0.03, want.Quantile(0.95), 0.02)
			share, wait := p.Waiting()
			near(t, "share that waits", share, want.PWait(), 0.02)
			near(t, "mean wait", wait, want.Wq(), 0.04)
		}
	}
}

func TestSimulatedMG1(t *testing.T) {
	for _, cv2 := range []float64{0, 0.5, 4} {
		p := queue.System{Workers: 1, Service: queue.Service(0.01, cv2)}.Predict(60, requests, 1)
		near(t, "mean", p.Mean, queue.MG1{Lambda: 60, Mu: 100, CV2: cv2}.W(), 0.03)
	}
	// Erlang's M/D/1 formula: P(wait ≤ t) = (1 − ρ)e^(λt) for t below the service time.
	p := queue.System{Workers: 1, Service: queue.Service(0.01, 0)}.Predict(60, requests, 1)
	near(t, "M/D/1 quantile", p.Quantile(0.4*math.Exp(60*0.005)), 0.015, 0.01)
}

func TestSimulatedLimit(t *testing.T) {
	for _, want := range []queue.MMCK{
		{Lambda: 30, Mu: 10, Servers: 1, Limit: 1},
		{Lambda: 180, Mu: 50, Servers: 4, Limit: 8},
		{Lambda: 400, Mu: 50, Servers: 4, Limit: 20},
	} {
		p := queue.System{Workers: want.Servers, Limit: want.Limit, Service: simulated(want.Mu)}.Predict(want.Lambda, requests, 1)
		share, _ := p.Waiting()
		near(t, "share that waits", share, want.PWait(), 0.01)
		near(t, "rejected", p.Rejected, want.PBlock(), 0.02)
		near(t, "mean", p.Mean, want.W(), 0.01)
		near(t, "p95", p.Quantile(0.95), want.Quantile(0.95), 0.01)
	}
}

// Under processor sharing the mean is that of M/M/c, whatever the distribution.
func TestSimulatedSharing(t *testing.T) {
	for _, workers := range []int{1, 3} {
		want := queue.MMC{Lambda: 70 * float64(workers), Mu: 100, Servers: workers}
		for _, cv2 := range []float64{0, 3} {
			p := queue.System{Workers: workers, Sharing: true, Service: queue.Service(0.01, cv2)}.Predict(want.Lambda, requests, 1)
			near(t, "mean", p.Mean, want.W(), 0.03)
		}
	}
}

func TestRandomBalancingGivesSeparateQueues(t *testing.T) {
	s := queue.System{Pods: 5, Workers: 2, Service: queue.Service(0.02, 1)}
	want := queue.MMC{Lambda: 60, Mu: 50, Servers: 2}
	times := s.Replay(poisson(rand.New(rand.NewPCG(1, 9)), 300, 0, 2000), 1)
	near(t, "replayed mean", stat.Mean(times, nil), want.W(), 0.02)
	near(t, "predicted p95", s.Predict(300, 0, 1).Quantile(0.95), want.Quantile(0.95), 1e-12)
}

// Each of n pods is Eₙ/M/1, whose response time is exponential with rate
// μ(1 − σ), where σ = (λ/(λ + μ(1 − σ)))ⁿ.
func TestRoundRobinGivesErlangArrivals(t *testing.T) {
	for _, pods := range []int{4, 20_000} {
		lambda, sigma := 40*float64(pods), 0.0
		for range 1000 {
			sigma = math.Pow(lambda/(lambda+50*(1-sigma)), float64(pods))
		}
		p := queue.System{Pods: pods, Balancing: queue.RoundRobin, Workers: 1, Service: simulated(50)}.Predict(lambda, requests, 1)
		near(t, "mean", p.Mean, 1/(50*(1-sigma)), 0.03)
		near(t, "p95", p.Quantile(0.95), math.Log(20)/(50*(1-sigma)), 0.04)
	}
}

// With many pods, a share ρ^(2ⁱ − 1) hold at least i requests (Mitzenmacher,
// "The power of two choices in randomized load balancing").
func TestLeastRequestIsThePowerOfTwoChoices(t *testing.T) {
	const pods = 100_000
	for _, rho := range []float64{0.7, 0.9} {
		var want float64
		for i := 1.0; i < 12; i++ {
			want += math.Pow(rho, math.Exp2(i)-2)
		}
		p := queue.System{Pods: pods, Balancing: queue.LeastRequest, Workers: 1,
			Service: simulated(1)}.Predict(rho*pods, requests, 1)
		near(t, "mean", p.Mean, want, 0.04)
	}
}

// With exponential work, contention is a birth–death chain with
// μₙ = μ·b/Slowdown(b), where b = min(n, c).
func TestSimulatedSlowdown(t *testing.T) {
	law := queue.USL{Sigma: 0.1, Kappa: 0.005}
	weight, total, held := 1.0, 1.0, 0.0
	for n := 1; n < 500; n++ {
		busy := min(n, 6)
		weight *= 130 / (50 * float64(busy) / law.Slowdown(busy))
		total, held = total+weight, held+float64(n)*weight
	}
	s := queue.System{Workers: 6, Service: simulated(50), Slowdown: law.Slowdown}
	near(t, "mean", s.Predict(130, requests, 1).Mean, held/total/130, 0.02)

	s.Workers = 100
	_, speedup := law.Peak()
	near(t, "capacity past the peak", s.Capacity(), 50*speedup, 1e-3)
}

func TestSimulatedPauses(t *testing.T) {
	// With ample workers and brief work, a tenth of requests meet a pause and
	// wait out a uniform part of it.
	s := queue.System{Workers: 1000, Service: queue.Service(1e-5, 0), PauseEvery: 2, PauseLength: 0.2}
	p := s.Predict(100, requests, 1)
	near(t, "mean", p.Mean, 0.01, 0.02)
	near(t, "p95", p.Quantile(0.95), 0.1, 0.02)
	near(t, "capacity", s.Capacity(), 0.9e8, 1e-12)

	// Random pauses are M/G/1 with breakdowns (Gaver, 1962): Pollaczek–Khinchine
	// on service times that include their pauses, plus the rest of a pause
	// that began while the queue was idle.
	const lambda, mean, length, gap = 25.0, 0.02, 0.1, 0.9
	stretch := 1 + length/gap
	meanSquare := 2*mean*mean*stretch*stretch + mean/gap*length*length
	want := lambda*meanSquare/(2*(1-lambda*mean*stretch)) + mean*stretch + length/(length+gap)*length/2
	s = queue.System{Workers: 1, Service: simulated(1 / mean), PauseEvery: length + gap, PauseLength: length, PauseAtRandom: true}
	near(t, "mean with random pauses", s.Predict(lambda, requests, 1).Mean, want, 0.02)
}

func TestReplayIsRepeatableAndNeverBeatsAnIdleSystem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := queue.System{
			Pods: rapid.IntRange(0, 5).Draw(t, "pods"),
			Balancing: rapid.SampledFrom([]queue.Balancing{"", queue.RoundRobin, queue.LeastRequest,
				queue.Shared}).Draw(t, "balancing"),
			Workers:       rapid.IntRange(1, 5).Draw(t, "workers"),
			Service:       queue.Service(0.02, rapid.Float64Range(0, 4).Draw(t, "cv2")),
			Limit:         rapid.IntRange(0, 8).Draw(t, "limit"),
			Sharing:       rapid.Bool().Draw(t, "sharing"),
			Slowdown:      queue.USL{Sigma: rapid.Float64Range(0, 1).Draw(t, "sigma")}.Slowdown,
			PauseEvery:    0.3,
			PauseLength:   rapid.Float64Range(0, 0.2).Draw(t, "pause"),
			PauseAtRandom: rapid.Bool().Draw(t, "at random"),
		}
		seed := rapid.Uint64().Draw(t, "seed")
		arrivals := poisson(rand.New(rand.NewPCG(seed, 9)), 150, 0, 2)
		times := s.Replay(arrivals, seed)
		if !slices.EqualFunc(times, s.Replay(arrivals, seed),
			func(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }) {
			t.Fatal("one seed gave two replays")
		}
		for i, work := range (queue.System{Workers: len(arrivals), Service: s.Service}).Replay(arrivals, seed) {
			if rejected := math.IsNaN(times[i]) && s.Limit > 0; !rejected && !(times[i] >= work-1e-9 && times[i] < 1e3) {
				t.Fatalf("request %d took %v for %v of work", i, times[i], work)
			}
		}
	})
}
