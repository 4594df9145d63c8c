package queue

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// Balancing is how a request is given to one of several pods.
type Balancing string

// The balancing policies. The zero value is Random.
const (
	Random       Balancing = "random"        // as a Kubernetes Service does
	RoundRobin   Balancing = "round-robin"   // each pod in turn
	LeastRequest Balancing = "least-request" // the less busy of two random pods, as Envoy does
	Shared       Balancing = "shared"        // one queue for all pods: a bound that no balancer beats
)

// System is a service to simulate: identical pods behind a balancer, each with
// its own workers and queue. Workers and Service are required.
type System struct {
	Pods      int // 0 means 1
	Balancing Balancing
	Workers   int // in each pod
	Service   Distribution

	// Delay is added to every response and occupies no worker.
	Delay float64
	// Jitter is the mean of a further, exponential delay on the way in and
	// again on the way out. It makes requests overtake one another.
	Jitter float64
	// Limit is the most requests that a pod holds, served or waiting; it
	// rejects the rest. 0 means no limit.
	Limit int
	// RateLimit, if set, rejects requests that find a bucket of Burst tokens
	// empty. One bucket serves all pods, and refills at this rate.
	RateLimit, Burst float64
	// Sharing makes a pod divide its workers evenly among all its requests,
	// as a processor does, instead of queueing them in order.
	Sharing bool
	// Unordered makes a worker take any waiting request at random, as an event
	// loop may, instead of the one that has waited longest.
	Unordered bool
	// Slowdown, if set, is the factor by which service stretches while busy
	// workers of one pod work at once. Slowdown(1) is 1.
	Slowdown func(busy int) float64
	// Every PauseEvery on average, all work stops for PauseLength: at fixed
	// intervals, or at random ones if PauseAtRandom is set.
	PauseEvery, PauseLength float64
	PauseAtRandom           bool

	// With any of the rest but Route.Skip, Unordered and Slowdown have no
	// effect. Nor has Sharing with a Quota or OtherTraffic.

	Route Route
	// Quota, if set, is the processors' worth of time that a pod may use. Once
	// that is spent, its workers stop until the next [QuotaPeriod]. The first
	// pod's periods begin at the time QuotaPhase, and the others' at random.
	Quota, QuotaPhase float64
	// OtherTraffic is the rate of other clients' requests, over all pods.
	OtherTraffic float64
	// SlowPod, if above 1, is the factor by which one pod's service is longer.
	SlowPod float64
}

// pooled rewrites shared balancing as the single large pod that it is.
func (s System) pooled() System {
	s.Pods = max(s.Pods, 1)
	if s.Balancing != Shared || s.Pods == 1 {
		return s
	}
	pods, slowdown := s.Pods, s.Slowdown
	s.Pods, s.Workers, s.Limit = 1, s.Workers*pods, s.Limit*pods
	s.Quota, s.SlowPod = s.Quota*float64(pods), 0
	if slowdown != nil {
		s.Slowdown = func(busy int) float64 { return slowdown((busy + pods - 1) / pods) }
	}
	return s
}

// Capacity is the greatest rate at which the system completes requests. Where
// Slowdown makes throughput fall past a peak, this is the peak.
func (s System) Capacity() float64 {
	parallel := float64(s.Workers)
	if s.Limit > 0 {
		parallel = min(parallel, float64(s.Limit))
	}
	if s.Slowdown != nil {
		most := int(parallel)
		parallel = 0
		for busy := 1; busy <= most; busy++ {
			parallel = max(parallel, float64(busy)/s.Slowdown(busy))
		}
	}
	if s.Quota > 0 {
		parallel = min(parallel, s.Quota)
	}
	if s.paused() {
		parallel *= 1 - s.PauseLength/s.PauseEvery
	}
	pods, slow := float64(max(s.Pods, 1)), max(s.SlowPod, 1)
	switch s.Balancing {
	case LeastRequest:
		pods -= 1 - 1/slow
	case Shared:
	default: // the slow pod gets its full share, and fills first
		pods /= slow
	}
	capacity := max(pods*parallel/s.Service.Mean()-s.OtherTraffic, 0) / (1 - s.Route.Skip)
	if s.RateLimit > 0 {
		return min(capacity, s.RateLimit)
	}
	return capacity
}

func (s System) paused() bool { return s.PauseLength > 0 && s.PauseEvery > s.PauseLength }

// Replay sends requests at the given ascending times into the empty system and
// returns each one's response time, or NaN if it was rejected. Equal seeds
// give each request the same quantile of Service, so that two systems replayed
// with one seed differ by much less noise than two independent runs.
func (s System) Replay(arrivals []float64, seed uint64) []float64 {
	if s.Route.Skip > 0 {
		return s.replaySkipping(arrivals, seed)
	}
	if s.Jitter > 0 {
		return s.replayJittered(arrivals, seed)
	}
	s = s.pooled()
	finish := make([]float64, len(arrivals))
	if len(arrivals) == 0 {
		return finish
	}
	work := rand.New(rand.NewPCG(seed, 1))
	var stalls pauseSchedule
	if s.paused() {
		stalls = newPauseSchedule(s, arrivals[0], rand.New(rand.NewPCG(seed, 2)))
	}
	var routed *journey
	balance := balancer{policy: s.Balancing, rng: rand.New(rand.NewPCG(seed, 3))}
	if s.routed() {
		routed = newJourney(s, arrivals[0], finish, seed)
	} else {
		balance.pods = newPods(s, finish, rand.New(rand.NewPCG(seed, 4)))
	}
	bucket := tokenBucket{rate: s.RateLimit, burst: max(s.Burst, 1), at: math.Inf(-1)}
	for id, at := range arrivals {
		share := work.Float64()
		if s.RateLimit > 0 && !bucket.take(at) {
			finish[id] = math.NaN()
			continue
		}
		if s.paused() {
			at = stalls.runningTime(at)
		}
		if routed != nil {
			routed.admit(id, at)
		} else {
			balance.pick(at).admit(id, at, s.Service.Quantile(share))
		}
	}
	if routed != nil {
		routed.advance(math.Inf(1))
	}
	for i := range balance.pods {
		balance.pods[i].advance(math.Inf(1))
	}
	for id, at := range arrivals {
		if s.paused() && !math.IsNaN(finish[id]) {
			finish[id] = max(at, stalls.wallTime(finish[id]))
		}
		finish[id] += s.Delay - at
	}
	return finish
}

func (s System) replayJittered(sent []float64, seed uint64) []float64 {
	type request struct {
		arrives float64
		id      int
	}
	rng, jitter := rand.New(rand.NewPCG(seed, 5)), s.Jitter
	requests := make([]request, len(sent))
	for id, at := range sent {
		requests[id] = request{at + jitter*rng.ExpFloat64(), id}
	}
	slices.SortFunc(requests, func(a, b request) int { return cmp.Compare(a.arrives, b.arrives) })
	arrivals, times := make([]float64, len(sent)), make([]float64, len(sent))
	for k, r := range requests {
		arrivals[k] = r.arrives
	}
	s.Jitter = 0
	for k, t := range s.Replay(arrivals, seed) {
		id := requests[k].id
		times[id] = arrivals[k] - sent[id] + t + jitter*rng.ExpFloat64()
	}
	return times
}

type tokenBucket struct{ rate, burst, tokens, at float64 }

func (b *tokenBucket) take(now float64) bool {
	b.tokens, b.at = min(b.burst, b.tokens+(now-b.at)*b.rate), now
	if b.tokens < 1 {
		return false
	}
	b.tokens--
	return true
}

type balancer struct {
	policy Balancing
	pods   []pod
	rng    *rand.Rand
	turn   int
}

func (b *balancer) pick(now float64) *pod {
	n := len(b.pods)
	switch {
	case n == 1:
		return &b.pods[0]
	case b.policy == RoundRobin:
		b.turn = (b.turn + 1) % n
		return &b.pods[b.turn]
	case b.policy == LeastRequest:
		i := b.rng.IntN(n)
		first, second := &b.pods[i], &b.pods[(i+1+b.rng.IntN(n-1))%n]
		first.advance(now)
		second.advance(now)
		if second.held() < first.held() {
			return second
		}
		return first
	}
	return &b.pods[b.rng.IntN(n)]
}
