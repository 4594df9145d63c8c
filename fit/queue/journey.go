package queue

import "math"

// deviates is a random stream that any request can start afresh (SplitMix64).
// A request then keeps its luck when a parameter changes the order of events.
type deviates uint64

func deviatesOf(seed uint64, id int) deviates {
	start := deviates(seed*0xD1342543DE82EF95 + uint64(id)*0xDA942042E4DD58B5)
	return deviates(start.bits())
}

func (d *deviates) bits() uint64 {
	*d += 0x9E3779B97F4A7C15
	z := uint64(*d)
	z = (z ^ z>>30) * 0xBF58476D1CE4E5B9
	z = (z ^ z>>27) * 0x94D049BB133111EB
	return z ^ z>>31
}

func (d *deviates) next() float64 { return float64(d.bits()>>11) / (1 << 53) }

// trip is a request on its route.
type trip struct {
	luck           deviates
	between, after float64 // the time elsewhere between two visits, and after the last
	pod, visits    int32   // the visits that are left
}

// visitedPod is the workers that a route leads to.
type visitedPod struct {
	free    jobs    // when each worker comes free
	stretch float64 // of its service times
	held    int

	// The quota has so much left until it is renewed.
	left, renewed float64

	// Where the workers are shared, all visits advance alike, as in a pod.
	serving             jobs
	now, progress, next float64
}

func (p *visitedPod) pace() float64 { return max(1, float64(len(p.serving))/float64(len(p.free))) }

func (p *visitedPod) catchUp(at float64) {
	if len(p.serving) > 0 {
		p.progress += (at - p.now) / p.pace()
	}
	p.now = at
}

// serve takes visits in order of arrival, so each one's end is known at once.
func (p *visitedPod) serve(at, work, quota float64) (done float64) {
	done = max(at, p.free[0].due)
	if quota > 0 {
		done, work = p.spend(done, work, quota*QuotaPeriod)
	}
	p.free.replaceFirst(job{due: done + work})
	return done + work
}

// spend charges work to the quota, and returns when its last stretch begins
// and how long that is.
func (p *visitedPod) spend(at, work, allowance float64) (begins, rest float64) {
	at = max(at, p.renewed-QuotaPeriod) // another worker has found earlier periods spent
	for {
		if at >= p.renewed {
			p.left, p.renewed = allowance, p.renewed+QuotaPeriod*(1+math.Floor((at-p.renewed)/QuotaPeriod))
		}
		run := min(p.left, p.renewed-at)
		if work <= run {
			p.left -= work
			return at, work
		}
		at, work = p.renewed, work-run
	}
}

// journey simulates a routed system.
type journey struct {
	System
	seed    uint64
	pods    []visitedPod
	trips   []trip
	pending jobs // each request's next visit or its leaving; for a negative id, see planShared
	finish  []float64
	last    float64 // the latest arrival
	turn    int
	counts  bool // whether pods need to know how many requests they hold
}

// longBefore is how many seconds before its first request a journey may begin.
const longBefore = 1e4

func newJourney(s System, from float64, finish []float64, seed uint64) *journey {
	j := &journey{System: s, seed: seed, finish: finish, pods: make([]visitedPod, s.Pods), trips: make([]trip, len(finish))}
	j.Route.Visits, j.counts = max(s.Route.Visits, 1), s.Limit > 0 || s.Balancing == LeastRequest
	j.Sharing = s.Sharing && s.Quota == 0 && s.OtherTraffic == 0
	j.last = from - longBefore
	phases, renewed := deviatesOf(seed, -1), math.Floor(j.last)+s.QuotaPhase
	for i := range j.pods {
		j.pods[i] = visitedPod{free: make(jobs, s.Workers), stretch: 1, renewed: renewed}
		renewed += QuotaPeriod * phases.next()
		for w := range j.pods[i].free {
			j.pods[i].free[w].due = math.Inf(-1)
		}
	}
	j.pods[0].stretch = max(s.SlowPod, 1)
	return j
}

// admit takes requests in order of arrival.
func (j *journey) admit(id int, at float64) {
	luck := deviatesOf(j.seed, id)
	if j.OtherTraffic > 0 {
		j.admitOthers(at, deviates(luck.bits()))
	}
	j.advance(at)
	t := &j.trips[id]
	if t.pod = j.pick(&luck); j.Limit > 0 && j.pods[t.pod].held >= j.Limit {
		j.finish[id] = math.NaN()
		return
	}
	j.pods[t.pod].held++
	t.visits = int32(j.Route.Visits)
	if j.Route.Elsewhere != nil {
		elsewhere := j.Route.Elsewhere.Quantile(luck.next())
		if t.visits > 1 {
			t.between, elsewhere = j.Route.Between*elsewhere/float64(t.visits-1), (1-j.Route.Between)*elsewhere
		}
		at, t.after = at+j.Route.Lead*elsewhere, (1-j.Route.Lead)*elsewhere
	}
	t.luck = luck
	j.pending.push(job{at, id})
}

// admitOthers serves the other clients' requests that came since the last one
// of ours, at one visit each.
func (j *journey) admitOthers(until float64, luck deviates) {
	// After a long silence, this many requests for each worker bring the queues to their usual state.
	const warmup = 100
	at := max(j.last, until-warmup*float64(j.Pods*j.Workers)/j.OtherTraffic)
	for j.last = until; ; {
		if at -= math.Log(1-luck.next()) / j.OtherTraffic; at >= until {
			return
		}
		j.advance(at)
		pod := &j.pods[int(luck.next()*float64(j.Pods))]
		pod.serve(at, pod.stretch*j.Service.Quantile(luck.next()), j.Quota)
	}
}

func (j *journey) pick(luck *deviates) int32 {
	n := len(j.pods)
	first, offset := int(luck.next()*float64(n)), 1+int(luck.next()*float64(n-1))
	switch second := (first + offset) % n; {
	case j.Balancing == RoundRobin:
		j.turn = (j.turn + 1) % n
		return int32(j.turn)
	case j.Balancing == LeastRequest && j.pods[second].held < j.pods[first].held:
		return int32(second)
	}
	return int32(first)
}

// advance makes every visit that is due by the given time.
func (j *journey) advance(until float64) {
	for len(j.pending) > 0 && j.pending[0].due <= until {
		next := j.pending[0]
		if j.pending.pop(); next.id < 0 {
			j.completeShared(^next.id, next.due)
			continue
		}
		t := &j.trips[next.id]
		pod := &j.pods[t.pod]
		if t.visits == 0 {
			pod.held--
			continue
		}
		work := pod.stretch * j.Service.Quantile(t.luck.next()) / float64(j.Route.Visits)
		if !j.Sharing {
			j.endVisit(next.id, pod.serve(next.due, work, j.Quota))
			continue
		}
		pod.catchUp(next.due)
		pod.serving.push(job{pod.progress + work, next.id})
		j.planShared(int(t.pod))
	}
}

func (j *journey) endVisit(id int, at float64) {
	t := &j.trips[id]
	if t.visits--; t.visits > 0 {
		j.pending.push(job{at + t.between, id})
	} else if j.finish[id] = at + t.after; j.counts {
		j.pending.push(job{j.finish[id], id})
	}
}

// planShared notes when a sharing pod will next complete a visit, unless another arrives first.
func (j *journey) planShared(index int) {
	if pod := &j.pods[index]; len(pod.serving) > 0 {
		pod.next = pod.now + max(pod.serving[0].due-pod.progress, 0)*pod.pace()
		j.pending.push(job{pod.next, ^index})
	}
}

func (j *journey) completeShared(index int, at float64) {
	if pod := &j.pods[index]; len(pod.serving) > 0 && at == pod.next {
		pod.catchUp(at)
		j.endVisit(pod.serving[0].id, at)
		pod.serving.pop()
		j.planShared(index)
	}
}
