package fit

import (
	"math"
	"slices"
)

// station is a guess at how one queue serves. Given it, the times of sending
// and finishing determine how much work each request was.
type station struct {
	workers  int
	delay    float64
	sharing  bool
	slowdown contention
}

// unlimited stands for more workers than were ever busy.
const unlimited = 1 << 20

// predecessors returns, for each request, the earlier one whose finish frees a
// worker for it in a first-come-first-served queue: that with the c-th latest
// finish. It is −1 where there are not yet c earlier requests.
func (s *sample) predecessors(workers int) []int32 {
	type busy struct {
		until float64
		id    int32
	}
	before := make([]int32, len(s.sent))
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
		next := busy{s.finish(i), int32(i)}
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

// reconstructor rebuilds service times under one station after another,
// reusing what they share. It is not safe for concurrent use.
type reconstructor struct {
	*sample
	ruler        *ruler
	maxDelay     float64 // no constant delay can exceed the least latencies
	anyCensored  bool
	mostSeen     int     // the most requests ever in flight
	lightLatency float64 // the mean of those that found fewest in flight
	heavyLoad    int     // a number in flight that one arrival in ten exceeds
	usualDelay   float64 // see plainDelay

	before         map[int][]int32
	atStart, atEnd []float64 // work done by each request's arrival and finish
	endLogSpeed    []float64
	work           []float64
	events         []event
	eventsDelay    float64
}

func newReconstructor(s *sample) *reconstructor {
	latencies := s.sortedLatencies()
	r := &reconstructor{sample: s, ruler: newRuler(latencies, s.resolution), before: map[int][]int32{}, work: make([]float64, len(s.used))}
	r.maxDelay = min(percentile(latencies, 0.005), 0.98*percentile(latencies, 0.25))
	seen := s.seenOnArrival(s.latency, 0)
	var counts []float64
	for _, i := range s.used {
		counts = append(counts, float64(seen[i]))
	}
	for _, n := range seen {
		r.mostSeen = max(r.mostSeen, int(n)+1)
	}
	slices.Sort(counts)
	r.anyCensored = s.censoredShare() > 0
	r.heavyLoad = 1 + int(percentile(counts, 0.9))
	var light cell
	few := percentile(counts, 0.1)
	for _, i := range s.used {
		if float64(seen[i]) <= few {
			light.add(s.latency[i])
		}
	}
	r.lightLatency = light.mean()
	r.usualDelay = plainDelay(latencies, r.maxDelay)
	return r
}

func (r *reconstructor) predecessorsOf(workers int) []int32 {
	if r.before[workers] == nil {
		if len(r.before) >= 8 {
			clear(r.before)
		}
		r.before[workers] = r.predecessors(workers)
	}
	return r.before[workers]
}

// serviceTimes returns the work of each used request, valid until the next
// call, and the log of the Jacobian from finish times to those amounts. A
// request that finished before the station says that it began has negative work.
func (r *reconstructor) serviceTimes(st station) (work []float64, logJacobian float64) {
	if !st.sharing && st.slowdown.none() {
		before := r.predecessorsOf(st.workers)
		for k, i := range r.used {
			begins := st.delay
			if j := before[i]; j >= 0 {
				begins = max(begins, r.finish(int(j))-r.sent[i])
			}
			r.work[k] = r.latency[i] - begins
		}
		return r.work, 0
	}
	r.integrateSpeed(st)
	slots := st.workers
	if st.sharing {
		slots = unlimited
	}
	before := r.predecessorsOf(slots)
	for k, i := range r.used {
		begins := r.atStart[i]
		if j := before[i]; j >= 0 {
			begins = max(begins, r.atEnd[j])
		}
		r.work[k] = r.atEnd[i] - begins
		if !r.info[i].censored {
			logJacobian += r.endLogSpeed[i]
		}
	}
	return r.work, logJacobian
}

// speed is how fast each request in service advances with n at the station.
func (st station) speed(n int) float64 {
	busy := max(1, min(n, st.workers))
	speed := 1 / st.slowdown.factor(busy)
	if st.sharing && n > busy {
		speed *= float64(busy) / float64(n)
	}
	return speed
}

func (r *reconstructor) integrateSpeed(st station) {
	if r.atStart == nil {
		r.atStart, r.atEnd, r.endLogSpeed = make([]float64, len(r.sent)), make([]float64, len(r.sent)), make([]float64, len(r.sent))
	}
	speeds, logSpeeds := make([]float64, r.mostSeen+2), make([]float64, r.mostSeen+2)
	for n := range speeds {
		if n > st.workers && !st.sharing {
			speeds[n], logSpeeds[n] = speeds[n-1], logSpeeds[n-1]
			continue
		}
		speeds[n] = st.speed(n)
		logSpeeds[n] = math.Log(speeds[n])
	}
	top := len(speeds) - 1
	done := 0.0
	for _, e := range r.timeline(st.delay) {
		state := min(int(e.before), top)
		if done += e.elapsed * speeds[state]; e.id >= 0 {
			r.atStart[e.id] = done
		} else {
			r.atEnd[^e.id], r.endLogSpeed[^e.id] = done, logSpeeds[state]
		}
	}
}

// timeline returns the events at the station, reusing the last if it can.
func (r *reconstructor) timeline(delay float64) []event {
	if r.events == nil || r.eventsDelay != delay {
		r.events, r.eventsDelay = r.appendEvents(r.events[:0], delay), delay
	}
	return r.events
}

// count bins the work, stretched by scale, as the latency that it would have
// had alone.
func (r *reconstructor) count(work []float64, scale, delay float64) *histogram {
	var counts histogram
	for k, w := range work {
		if !r.anyCensored || !r.info[r.used[k]].censored {
			counts.add(r.ruler.position(scale*w + delay))
		}
	}
	return &counts
}

// logLikelihood is that of the finish times, given the arrivals and the
// station, up to a constant. Stations with contention compare only with others.
func (r *reconstructor) logLikelihood(st station) float64 {
	work, logJacobian := r.serviceTimes(st)
	if st.slowdown.none() {
		counts := r.count(work, 1, st.delay)
		return r.ruler.logLikelihood(counts, counts) + logJacobian
	}
	// More contention means less work in every request. Stretch it to one
	// size, or the ruler's own unevenness would favour some strengths.
	total := 0.0
	for _, w := range work {
		total += max(w, 1e-9)
	}
	scale := max(r.lightLatency-st.delay, r.ruler.unit) * float64(len(work)) / total
	counts := r.count(work, scale, st.delay)
	return r.ruler.logLikelihood(counts, counts.blurred()) + logJacobian + counts.total()*math.Log(scale)
}
