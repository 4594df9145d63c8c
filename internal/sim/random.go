package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// What makes a service ordinary, and its truth well defined.
const (
	minCapacity, maxCapacity = 50, 2000 // requests a second
	minLatency, maxLatency   = 5 * time.Millisecond, 100 * time.Millisecond
	clearMargin              = 1.4 // every other stage could take this many times the rate of the narrowest
)

// A composer draws a service of one kind, whose unloaded latency is near the given seconds.
type composer func(d dice, latency float64) Case

var kinds = []struct {
	name    string
	compose composer
}{
	{"single-queue", singleQueue},
	{"pool", poolAmongCalls},
	{"thread-pool", threadsOverPool},
	{"tiers", tiers},
	{"event-loop", eventLoop},
	{"cores", sharedCores},
	{"cache", cacheOverPool},
	{"endpoints", mixedEndpoints},
	{"quota", underQuota},
	{"other-traffic", besideOthers},
	{"pods", equalPods},
	{"unequal-pods", unequalPods},
	{"shared-pool", podsOnOnePool},
}

// Kinds lists the labels of Random's services. Seed n gives the kind at n modulo their number.
func Kinds() []string {
	names := make([]string, len(kinds))
	for i, kind := range kinds {
		names[i] = kind.name
	}
	return names
}

// Random composes an ordinary service: its unloaded latency is 5 to 100 ms, its
// capacity 50 to 2,000 requests a second, and one stage is clearly the narrowest.
func Random(seed uint64) Case {
	kind := kinds[seed%uint64(len(kinds))]
	d := dice{rand.New(rand.NewPCG(seed, math.MaxUint64))}
	for {
		c := kind.compose(d, d.scale(minLatency.Seconds(), maxLatency.Seconds()))
		c.Kind, c.Network = kind.name, duration(d.scale(0.0001, 0.002))
		limits := c.limits()
		if c.Capacity() >= minCapacity && c.Capacity() <= maxCapacity && limits[1].rate >= clearMargin*limits[0].rate &&
			c.Unloaded() >= minLatency && c.Unloaded() <= maxLatency {
			return c
		}
	}
}

type dice struct{ *rand.Rand }

func (d dice) between(lo, hi float64) float64 { return lo + (hi-lo)*d.Float64() }

// scale draws evenly on a logarithmic scale.
func (d dice) scale(lo, hi float64) float64 { return lo * math.Pow(hi/lo, d.Float64()) }

func (d dice) size(lo, hi int) int { return int(d.scale(float64(lo), float64(hi+1))) }

func (d dice) heads() bool { return d.IntN(2) == 0 }

// variable draws the distribution of a call to another service.
func (d dice) variable(mean float64) Time {
	return []Time{
		{exponential, mean, 1}, {lognormal, mean, d.between(0.3, 1.3)}, {gamma, mean, d.between(0.3, 0.9)},
	}[d.IntN(3)]
}

// work draws the distribution of a query or a computation, which may be constant.
func (d dice) work(mean float64) Time {
	if d.IntN(4) == 0 {
		return Time{constant, mean, 0}
	}
	return d.variable(mean)
}

// innerShare draws the share of a request's time that it spends in an inner stage.
func (d dice) innerShare() float64 { return d.between(0.15, 0.7) }

// amongCalls puts variable calls, which take the given seconds in all, before,
// between or after the visits. It returns the steps and words for the calls.
func (d dice) amongCalls(total float64, visits ...Step) ([]Step, string) {
	weights := make([]float64, len(visits)+1)
	sum, certain := 0.0, d.IntN(len(weights))
	for i := range weights {
		if i == certain || d.heads() {
			weights[i] = d.between(1, 3)
			sum += weights[i]
		}
	}
	var steps []Step
	var words []string
	for i, weight := range weights {
		if weight > 0 {
			t := d.variable(total * weight / sum)
			steps, words = append(steps, Call(t)), append(words, t.String())
		}
		if i < len(visits) {
			steps = append(steps, visits[i])
		}
	}
	return steps, "calls of " + strings.Join(words, " + ")
}

// queries draws one to three visits to a pool among calls.
func (d dice) queries(pool *Pool, latency float64) ([]Step, string) {
	share, visits := d.innerShare(), d.size(1, 3)
	t := d.work(latency * share / float64(visits))
	steps, calls := d.amongCalls(latency*(1-share), slices.Repeat([]Step{Hold(pool, Call(t))}, visits)...)
	return steps, fmt.Sprintf("%d × %v on a pool of %d, %s", visits, t, pool.Size, calls)
}

// aroundCall draws CPU work before and after a call.
func (d dice) aroundCall(cpu *CPU, latency, share float64) (Service, string) {
	work, wait := d.work(latency*share/2), d.variable(latency*(1-share))
	return Serve(Compute(cpu, work), Call(wait), Compute(cpu, work)),
		fmt.Sprintf("2 × %v of CPU around a call of %v", work, wait)
}

// workers is a single queue whose workers hold a request throughout.
func workers(size int, t Time) (Service, string) {
	return Serve(Hold(&Pool{Size: size}, Call(t))), fmt.Sprintf("%d workers of %v", size, t)
}

func singleQueue(d dice, latency float64) Case {
	cause, t := causeNone, Time{exponential, latency, 1}
	switch d.IntN(3) {
	case 0:
		cause, t = causeRegular, Time{[]shape{lognormal, gamma}[d.IntN(2)], latency, d.between(0.05, 0.6)}
	case 1:
		cause, t = causeVariable, Time{lognormal, latency, d.between(1.5, 2.2)}
	}
	service, words := workers(d.size(1, 24), t)
	return Case{Service: service, Description: words, Cause: cause}
}

func poolAmongCalls(d dice, latency float64) Case {
	steps, words := d.queries(&Pool{Size: d.size(2, 20)}, latency)
	return Case{Service: Serve(steps...), Description: words, Cause: causeInner}
}

// ampleThreads is enough threads to keep the narrowest stage of a service busy, so that Capacity is exact.
func (d dice) ampleThreads(s Service) int {
	return 8 + int(d.between(2, 5)*s.Capacity()*s.Unloaded().Seconds())
}

func threadsOverPool(d dice, latency float64) Case {
	steps, words := d.queries(&Pool{Size: d.size(2, 16)}, latency)
	threads := &Pool{Size: d.ampleThreads(Serve(steps...))}
	words = fmt.Sprintf("%d threads over %s", threads.Size, words)
	return Case{Service: Serve(Hold(threads, steps...)), Description: words, Cause: causeInner}
}

func tiers(d dice, latency float64) Case {
	count := 2 + d.IntN(2)
	narrow, share, size := d.IntN(count), d.innerShare(), d.size(1, 12)
	capacity := float64(size) / (latency * share)
	steps, words := make([]Step, count), make([]string, count)
	for i := range count {
		pool, t := &Pool{Size: size}, d.work(latency*share)
		if i != narrow {
			t = d.variable(latency * (1 - share) / float64(count-1))
			pool.Size = int(math.Ceil(d.between(clearMargin, 3) * capacity * t.mean))
		}
		steps[i], words[i] = Hold(pool, Call(t)), fmt.Sprintf("%d workers of %v", pool.Size, t)
	}
	return Case{Service: Serve(steps...), Description: strings.Join(words, ", then "), Cause: causeInner}
}

func eventLoop(d dice, latency float64) Case {
	service, words := d.aroundCall(&CPU{Cores: 1}, latency, d.scale(0.05, 0.5))
	return Case{Service: service, Description: "an event loop: " + words, Cause: causeInner}
}

func sharedCores(d dice, latency float64) Case {
	cpu := &CPU{Cores: d.size(2, 8), TimeSliced: true}
	service, words := d.aroundCall(cpu, latency, d.innerShare())
	return Case{Service: service, Description: fmt.Sprintf("threads on %d cores: %s", cpu.Cores, words), Cause: causeInner}
}

func cacheOverPool(d dice, latency float64) Case {
	pool, misses, share := &Pool{Size: d.size(2, 16)}, d.between(0.1, 0.6), d.between(0.5, 0.9)
	lookup, query := d.work(latency*(1-share)), d.work(latency*share/misses)
	return Case{
		Service:     Serve(Call(lookup), Sometimes(misses, Hold(pool, Call(query)))),
		Description: fmt.Sprintf("%v, then %.0f%% miss and take %v on a pool of %d", lookup, 100*misses, query, pool.Size),
		Cause:       causeInner,
	}
}

func mixedEndpoints(d dice, latency float64) Case {
	weight := d.between(0.15, 0.6)
	steps, words := d.queries(&Pool{Size: d.size(2, 12)}, latency)
	service := Service{Endpoints: []Endpoint{{"POST /orders", weight, steps}}}
	words = fmt.Sprintf("%.0f%% of requests take %s", 100*weight, words)
	others := []string{"GET /items", "GET /search"}[:1+d.IntN(2)]
	for _, name := range others {
		t := d.variable(latency * d.scale(0.1, 1))
		service.Endpoints = append(service.Endpoints, Endpoint{name, (1 - weight) / float64(len(others)), []Step{Call(t)}})
		words += fmt.Sprintf("; %s takes %v", name, t)
	}
	return Case{Service: service, Description: words, Cause: causeInner}
}

func underQuota(d dice, latency float64) Case {
	cpu := &CPU{Cores: 1}
	if d.heads() {
		cpu = &CPU{Cores: 2 << d.IntN(3), TimeSliced: true}
	}
	cpu.Quota = math.Round(10*d.between(0.2, 0.65)*float64(cpu.Cores)) / 10
	service, words := d.aroundCall(cpu, latency, d.scale(0.1, 0.8))
	words = fmt.Sprintf("a limit of %.1f on %d cores: %s", cpu.Quota, cpu.Cores, words)
	return Case{Service: service, Description: words, Cause: causeThrottling}
}

func besideOthers(d dice, latency float64) Case {
	service, words := workers(d.size(2, 16), d.work(latency))
	share := d.between(0.2, 0.55)
	service.OtherRate = share * service.Capacity()
	words = fmt.Sprintf("%s, %.0f%% taken by other clients", words, 100*share)
	return Case{Service: service, Description: words, Cause: causeOthers}
}

func (d dice) spread(s *Service) string {
	s.Pods, s.Balancer = slices.Repeat([]float64{1}, d.size(2, 6)), Balancer(d.IntN(3))
	return fmt.Sprintf("%d pods, %v", len(s.Pods), s.Balancer)
}

func equalPods(d dice, latency float64) Case {
	service, words := workers(d.size(1, 8), d.variable(latency))
	words = d.spread(&service) + ", each with " + words
	return Case{Service: service, Description: words, Cause: causePods}
}

func unequalPods(d dice, latency float64) Case {
	c := equalPods(d, latency)
	c.Pods[0] = d.between(1.3, 2)
	c.Description += fmt.Sprintf("; one is %.1f times slower", c.Pods[0])
	return c
}

func podsOnOnePool(d dice, latency float64) Case {
	steps, words := d.queries(&Pool{Size: d.size(2, 12), Shared: true}, latency)
	threads := &Pool{Size: d.ampleThreads(Serve(steps...))}
	service := Serve(Hold(threads, steps...))
	words = fmt.Sprintf("%s, of %d threads, share %s", d.spread(&service), threads.Size, words)
	return Case{Service: service, Description: words, Cause: causeInner}
}
