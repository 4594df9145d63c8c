package sim

import (
	"math/rand/v2"
)

// An endpoint's steps are flattened into instructions, so a request's whole state is its place among them.
type instruction struct {
	op       operation
	resource int            // the index of the first pod's pool or CPU
	perPod   int            // 1 if each pod has its own, at the indexes that follow
	draw     func() float64 // seconds
	share    float64        // of requests that do not skip
	skipTo   int
}

type operation uint8

const (
	opWait operation = iota
	opCompute
	opAcquire
	opRelease
	opSkip
	opReply
)

type request struct {
	next int // instruction
	pod  int
	trip int // index in engine.trips, or otherClient
}

const otherClient = -1

// trip is one of the test's own requests, in seconds.
type trip struct {
	sent, finished float64
	endpoint, pod  int
}

type eventKind uint8

const (
	resume       eventKind = iota // a request's wait is over
	cpuAlarm                      // a processor's state changes
	otherArrival                  // another client sends
	ownArrival                    // the test sends
)

type event struct {
	kind  eventKind
	index int32 // of the request or processor
	alarm int32
}

type poolState struct {
	free    int
	waiting line[int32]
}

// engine simulates one stage.
type engine struct {
	service Service
	rng     *rand.Rand
	phase   *rand.Rand // places each pod's CFS period; alike in every stage of a run

	program []instruction
	entries []int     // where each endpoint starts
	shares  []float64 // of each endpoint, cumulative
	poolAt  map[*Pool]int
	cpuAt   map[*CPU]int

	now        float64
	events     agenda[event]
	pools      []poolState
	processors []*processor
	slowdown   []float64
	load       []int // requests in each pod
	turn       int
	requests   []request
	spare      []int32 // unused entries of requests

	trips      []trip
	unfinished int           // trips, and sends that are on the agenda
	onSend     func()        // may schedule further sends
	onReply    func(float64) // likewise, given when the client has its reply
}

// leadIn is how long other clients send before a stage, in unloaded latencies,
// so that the test meets their traffic in its steady state.
const leadIn = 50

func newEngine(s Service, start float64, seed, stream uint64) *engine {
	e := &engine{
		service: s, now: start, slowdown: s.pods(), load: make([]int, len(s.pods())),
		rng: rand.New(rand.NewPCG(seed, 2*stream+2)), phase: rand.New(rand.NewPCG(seed, 0)),
		poolAt: map[*Pool]int{}, cpuAt: map[*CPU]int{}, onSend: func() {}, onReply: func(float64) {},
	}
	if s.OtherRate > 0 {
		e.now -= leadIn * s.Unloaded().Seconds()
		e.events.push(e.now, event{kind: otherArrival})
	}
	var share float64
	for _, endpoint := range s.Endpoints {
		share += endpoint.Weight / s.totalWeight()
		e.entries, e.shares = append(e.entries, len(e.program)), append(e.shares, share)
		e.compile(endpoint.Steps)
		e.program = append(e.program, instruction{op: opReply})
	}
	return e
}

func (e *engine) compile(steps []Step) {
	for _, step := range steps {
		switch step := step.(type) {
		case call:
			e.program = append(e.program, instruction{op: opWait, draw: step.time.sampler(e.rng)})
		case compute:
			e.program = append(e.program,
				instruction{op: opCompute, resource: e.cpuIndex(step.cpu), perPod: 1, draw: step.time.sampler(e.rng)})
		case hold:
			in := instruction{op: opAcquire, resource: e.poolIndex(step.pool), perPod: 1}
			if step.pool.Shared {
				in.perPod = 0
			}
			e.program = append(e.program, in)
			e.compile(step.steps)
			in.op = opRelease
			e.program = append(e.program, in)
		case sometimes:
			at := len(e.program)
			e.program = append(e.program, instruction{op: opSkip, share: step.share})
			e.compile(step.steps)
			e.program[at].skipTo = len(e.program)
		}
	}
}

func (e *engine) poolIndex(pool *Pool) int {
	if _, known := e.poolAt[pool]; !known {
		e.poolAt[pool] = len(e.pools)
		for range e.load {
			e.pools = append(e.pools, poolState{free: pool.Size})
		}
	}
	return e.poolAt[pool]
}

func (e *engine) cpuIndex(cpu *CPU) int {
	if _, known := e.cpuAt[cpu]; !known {
		e.cpuAt[cpu] = len(e.processors)
		for range e.load {
			e.processors = append(e.processors, newProcessor(*cpu, e.now, e.phase.Float64()))
		}
	}
	return e.cpuAt[cpu]
}

// sendAt schedules one of the test's requests.
func (e *engine) sendAt(at float64) {
	e.unfinished++
	e.events.push(at, event{kind: ownArrival})
}

// run returns once each of the test's requests has its reply.
func (e *engine) run() {
	for e.unfinished > 0 {
		var ev event
		switch e.now, ev = e.events.pop(); ev.kind {
		case resume:
			e.proceed(ev.index)
		case cpuAlarm:
			if p := e.processors[ev.index]; p.alarm == ev.alarm {
				p.advance(e.now)
				request, done := p.finished()
				e.setAlarm(int(ev.index))
				if done {
					e.proceed(request)
				}
			}
		case otherArrival:
			e.events.push(e.now+e.rng.ExpFloat64()/e.service.OtherRate, ev)
			e.admit(otherClient)
		case ownArrival:
			e.trips = append(e.trips, trip{sent: e.now})
			e.onSend()
			e.admit(len(e.trips) - 1)
		}
	}
}

func (e *engine) admit(trip int) {
	endpoint := 0
	if len(e.shares) > 1 {
		for u := e.rng.Float64(); endpoint < len(e.shares)-1 && u >= e.shares[endpoint]; {
			endpoint++
		}
	}
	r := request{next: e.entries[endpoint], pod: e.choosePod(), trip: trip}
	e.load[r.pod]++
	if trip != otherClient {
		e.trips[trip].endpoint, e.trips[trip].pod = endpoint, r.pod
	}
	if len(e.spare) == 0 {
		e.spare, e.requests = append(e.spare, int32(len(e.requests))), append(e.requests, request{})
	}
	id := e.spare[len(e.spare)-1]
	e.spare, e.requests[id] = e.spare[:len(e.spare)-1], r
	e.proceed(id)
}

func (e *engine) choosePod() int {
	pods := len(e.load)
	switch {
	case pods == 1:
		return 0
	case e.service.Balancer == RoundRobin:
		e.turn++
		return e.turn % pods
	case e.service.Balancer == AtRandom:
		return e.rng.IntN(pods)
	}
	best, ties := 0, 1
	for pod := 1; pod < pods; pod++ {
		if e.load[pod] < e.load[best] {
			best, ties = pod, 1
		} else if e.load[pod] == e.load[best] {
			if ties++; e.rng.IntN(ties) == 0 {
				best = pod
			}
		}
	}
	return best
}

// proceed carries a request on until it has to wait, or is answered.
func (e *engine) proceed(id int32) {
	r := &e.requests[id]
	for {
		in := &e.program[r.next]
		r.next++
		resource := in.resource + in.perPod*r.pod
		switch in.op {
		case opWait:
			e.events.push(e.now+in.draw()*e.slowdown[r.pod], event{kind: resume, index: id})
			return
		case opCompute:
			e.processors[resource].advance(e.now)
			e.processors[resource].add(id, in.draw()*e.slowdown[r.pod])
			e.setAlarm(resource)
			return
		case opAcquire:
			pool := &e.pools[resource]
			if pool.free == 0 {
				pool.waiting.push(id)
				return
			}
			pool.free--
		case opRelease:
			if pool := &e.pools[resource]; pool.waiting.empty() {
				pool.free++
			} else {
				e.events.push(e.now, event{kind: resume, index: pool.waiting.pop()})
			}
		case opSkip:
			if e.rng.Float64() >= in.share {
				r.next = in.skipTo
			}
		case opReply:
			e.load[r.pod]--
			e.spare = append(e.spare, id)
			if r.trip != otherClient {
				e.unfinished--
				e.trips[r.trip].finished = e.now + e.service.Network.Seconds()
				e.onReply(e.trips[r.trip].finished)
			}
			return
		}
	}
}

func (e *engine) setAlarm(index int) {
	p := e.processors[index]
	p.alarm++
	if len(p.running) > 0 {
		e.events.push(p.nextChange(), event{kind: cpuAlarm, index: int32(index), alarm: p.alarm})
	}
}
