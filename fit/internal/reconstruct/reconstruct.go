// Package reconstruct rebuilds service times from the times of sending and finishing, under a hypothesis of how
// one queue serves, and searches for the hypothesis that makes them likeliest.
package reconstruct

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Hypothesis is a supposition of how one queue serves. Given it, the times of sending
// and finishing determine how much work each request was.
type Hypothesis struct {
	Workers  int
	Delay    float64
	Sharing  bool
	Slowdown Contention
}

// Unlimited stands for more workers than were ever busy.
const Unlimited = 1 << 20

// Predecessors returns, for each request, the earlier one whose finish frees a worker for it in a
// first-come-first-served queue: that with the c-th latest finish. It is −1 where there are not yet c earlier
// requests.
func Predecessors(s *sample.Sample, workers int) []int32 {
	type busy struct {
		until float64
		id    int32
	}
	before := make([]int32, len(s.Sent))
	if workers >= len(before) {
		for i := range before {
			before[i] = -1
		}
		return before
	}
	heap := make([]busy, workers)
	for i := range heap {
		heap[i] = busy{math.Inf(-1), -1}
	}
	for i := range before {
		before[i] = heap[0].id
		next := busy{s.Finish(i), int32(i)}
		if !(next.until > heap[0].until) {
			continue
		}
		at := 0
		for child := 1; child < workers; child = 2*at + 1 {
			if child+1 < workers && heap[child+1].until < heap[child].until {
				child++
			}
			if heap[child].until >= next.until {
				break
			}
			heap[at], at = heap[child], child
		}
		heap[at] = next
	}
	return before
}

// Reconstructor rebuilds service times under one hypothesis after another, reusing what they share. It is not safe for
// concurrent use.
type Reconstructor struct {
	*sample.Sample
	Bins         *Binning
	MaxDelay     float64 // no constant delay can exceed the least latencies
	anyCensored  bool
	MostSeen     int     // the most requests ever in flight
	lightLatency float64 // the mean of those that found fewest in flight
	HeavyLoad    int     // a number in flight that one arrival in ten exceeds
	usualDelay   float64 // see PlainDelay

	before         map[int][]int32
	atStart, atEnd []float64 // work done by each request's arrival and finish
	endLogSpeed    []float64
	work           []float64
	events         []sample.Event
	eventsDelay    float64
}

// New returns a reconstructor of the sample.
func New(s *sample.Sample) *Reconstructor {
	const stray = 0.005    // share of latencies that may be too short by a timing error
	const mostDelay = 0.98 // of the lower quartile, to leave some time for service
	latencies := s.SortedLatencies()
	r := &Reconstructor{Sample: s, Bins: newBinning(latencies, s.Resolution), before: map[int][]int32{},
		work: make([]float64, len(s.Used))}
	r.MaxDelay = min(stat.Percentile(latencies, stray), mostDelay*stat.Percentile(latencies, 0.25))
	seen := s.SeenOnArrival(s.Latency, 0)
	var counts []float64
	for _, i := range s.Used {
		counts = append(counts, float64(seen[i]))
	}
	for _, n := range seen {
		r.MostSeen = max(r.MostSeen, int(n)+1)
	}
	slices.Sort(counts)
	r.anyCensored = s.CensoredShare() > 0
	r.HeavyLoad = 1 + int(stat.Percentile(counts, 0.9))
	var light numeric.Average
	few := stat.Percentile(counts, 0.1)
	for _, i := range s.Used {
		if float64(seen[i]) <= few {
			light.Add(s.Latency[i])
		}
	}
	r.lightLatency = light.Mean()
	r.usualDelay = PlainDelay(latencies, r.MaxDelay)
	return r
}

func (r *Reconstructor) predecessorsOf(workers int) []int32 {
	const mostCached = 8 // bounds memory
	if r.before[workers] == nil {
		if len(r.before) >= mostCached {
			clear(r.before)
		}
		r.before[workers] = Predecessors(r.Sample, workers)
	}
	return r.before[workers]
}

// ServiceTimes returns the work of each used request, valid until the next call, and the log of the Jacobian from
// finish times to those amounts. A request that finished before the hypothesis says that it began has negative work.
func (r *Reconstructor) ServiceTimes(h Hypothesis) (work []float64, logJacobian float64) {
	if !h.Sharing && h.Slowdown.None() {
		before := r.predecessorsOf(h.Workers)
		for k, i := range r.Used {
			begins := h.Delay
			if j := before[i]; j >= 0 {
				begins = max(begins, r.Finish(int(j))-r.Sent[i])
			}
			r.work[k] = r.Latency[i] - begins
		}
		return r.work, 0
	}
	r.integrateSpeed(h)
	slots := h.Workers
	if h.Sharing {
		slots = Unlimited
	}
	before := r.predecessorsOf(slots)
	for k, i := range r.Used {
		begins := r.atStart[i]
		if j := before[i]; j >= 0 {
			begins = max(begins, r.atEnd[j])
		}
		r.work[k] = r.atEnd[i] - begins
		if !r.Info[i].Censored {
			logJacobian += r.endLogSpeed[i]
		}
	}
	return r.work, logJacobian
}

// speed is how fast each request in service advances with n at the server.
func (h Hypothesis) speed(n int) float64 {
	busy := max(1, min(n, h.Workers))
	speed := 1 / h.Slowdown.Factor(busy)
	if h.Sharing && n > busy {
		speed *= float64(busy) / float64(n)
	}
	return speed
}

func (r *Reconstructor) integrateSpeed(h Hypothesis) {
	if r.atStart == nil {
		r.atStart, r.atEnd, r.endLogSpeed = make([]float64, len(r.Sent)), make([]float64, len(r.Sent)),
			make([]float64, len(r.Sent))
	}
	speeds, logSpeeds := make([]float64, r.MostSeen+2), make([]float64, r.MostSeen+2)
	for n := range speeds {
		if n > h.Workers && !h.Sharing {
			speeds[n], logSpeeds[n] = speeds[n-1], logSpeeds[n-1]
			continue
		}
		speeds[n] = h.speed(n)
		logSpeeds[n] = math.Log(speeds[n])
	}
	top := len(speeds) - 1
	done := 0.0
	for _, e := range r.Timeline(h.Delay) {
		state := min(int(e.Before), top)
		if done += e.Elapsed * speeds[state]; e.ID >= 0 {
			r.atStart[e.ID] = done
		} else {
			r.atEnd[^e.ID], r.endLogSpeed[^e.ID] = done, logSpeeds[state]
		}
	}
}

// Timeline returns the events at the server, reusing the last if it can.
func (r *Reconstructor) Timeline(delay float64) []sample.Event {
	if r.events == nil || r.eventsDelay != delay {
		r.events, r.eventsDelay = r.AppendEvents(r.events[:0], delay), delay
	}
	return r.events
}

// count bins the work, stretched by scale, as the latency that it would have had alone.
func (r *Reconstructor) count(work []float64, scale, delay float64) *Histogram {
	var counts Histogram
	for k, w := range work {
		if !r.anyCensored || !r.Info[r.Used[k]].Censored {
			counts.add(r.Bins.position(scale*w + delay))
		}
	}
	return &counts
}

// LogLikelihood is that of the finish times, given the arrivals and the hypothesis, up to a constant. Hypotheses with
// contention compare only with others.
func (r *Reconstructor) LogLikelihood(h Hypothesis) float64 {
	work, logJacobian := r.ServiceTimes(h)
	if h.Slowdown.None() {
		counts := r.count(work, 1, h.Delay)
		return r.Bins.logLikelihood(counts, counts) + logJacobian
	}
	// More contention means less work in every request. Stretch it to one size, or the binning's own unevenness would
	// favour some strengths.
	total := 0.0
	for _, w := range work {
		total += max(w, 1e-9)
	}
	scale := max(r.lightLatency-h.Delay, r.Bins.Unit) * float64(len(work)) / total
	counts := r.count(work, scale, h.Delay)
	return r.Bins.logLikelihood(counts, counts.blurred()) + logJacobian + counts.total()*math.Log(scale)
}

// Thinned returns a reconstructor of about the given number of requests.
func (r *Reconstructor) Thinned(most int) *Reconstructor {
	if part := r.Thin(most); part != r.Sample {
		return New(part)
	}
	return r
}

// System is the hypothesis as the simulator takes it.
func (r *Reconstructor) System(h Hypothesis, service queue.Distribution) queue.System {
	system := queue.System{Pods: 1, Workers: h.Workers, Service: service, Delay: h.Delay, Sharing: h.Sharing}
	if h.Workers == Unlimited {
		system.Workers = r.MostSeen // all that the run vouches for
	}
	if !h.Slowdown.None() {
		system.Slowdown = h.Slowdown.Factor
	}
	return system
}
