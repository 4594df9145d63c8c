package sim

import "math"

// processor is the state of one pod's CPU.
type processor struct {
	CPU
	running  agenda[int32]      // requests, by the progress at which they finish
	waiting  line[entry[int32]] // requests and their work, while every core is taken
	progress float64            // the CPU time given so far to a request that was always running
	updated  float64            // when progress and budget were last brought up to date
	budget   float64            // CPU time left in this period
	refill   float64            // when this period ends
	alarm    int32              // counts alarms, so that a superseded one is ignored
}

// slack absorbs rounding in sums of seconds. It is far below the microsecond that records keep.
const slack = 1e-9

func newProcessor(cpu CPU, now, phase float64) *processor {
	p := &processor{CPU: cpu, updated: now, budget: math.Inf(1), refill: math.Inf(1)}
	if cpu.Quota > 0 {
		p.budget, p.refill = cpu.Quota*cfsPeriod, (math.Floor(now/cfsPeriod-phase)+1+phase)*cfsPeriod
	}
	return p
}

// busy is the number of cores at work.
func (p *processor) busy() float64 {
	if p.budget <= slack {
		return 0
	}
	return float64(min(len(p.running), p.Cores))
}

// advance accounts for the time up to now, in which the number of busy cores has not changed.
func (p *processor) advance(now float64) {
	if used := p.busy() * (now - p.updated); used > 0 {
		p.progress += used / float64(len(p.running))
		p.budget -= used
	}
	p.updated = now
	if now >= p.refill {
		p.budget = p.Quota * cfsPeriod
		p.refill += (math.Floor((now-p.refill)/cfsPeriod) + 1) * cfsPeriod
	}
}

func (p *processor) add(request int32, work float64) {
	if p.TimeSliced || len(p.running) < p.Cores {
		p.running.push(p.progress+work, request)
	} else {
		p.waiting.push(entry[int32]{work, request})
	}
}

// finished removes and returns a request whose work is done, if there is one.
func (p *processor) finished() (int32, bool) {
	if len(p.running) == 0 || p.running[0].at > p.progress+slack {
		return 0, false
	}
	_, request := p.running.pop()
	if !p.waiting.empty() {
		next := p.waiting.pop()
		p.add(next.value, next.at)
	}
	return request, true
}

// nextChange is when work ends, the quota runs out or the period ends. Something must be running.
func (p *processor) nextChange() float64 {
	busy := p.busy()
	if busy == 0 {
		return p.refill
	}
	work := max(p.running[0].at-p.progress, 0) * float64(len(p.running))
	return min(p.updated+min(work, p.budget)/busy, p.refill)
}
