package queue

import (
	"math/rand/v2"
	"sort"
)

// pauseSchedule maps wall time to running time, which stands still during a
// pause. A paused system is an ordinary one that lives in running time.
type pauseSchedule struct {
	length, gap float64
	random      bool
	rng         *rand.Rand
	starts      []float64 // in running time, drawn as needed
	passed      int       // pauses that ended before the last arrival
}

func newPauseSchedule(s System, from float64, rng *rand.Rand) pauseSchedule {
	p := pauseSchedule{length: s.PauseLength, gap: s.PauseEvery - s.PauseLength, random: s.PauseAtRandom, rng: rng}
	first := from + s.PauseEvery*rng.Float64() - p.length
	if p.random {
		first = from + p.gap*rng.ExpFloat64()
	}
	p.starts = []float64{first}
	return p
}

func (p *pauseSchedule) extend() {
	gap := p.gap
	if p.random {
		gap *= p.rng.ExpFloat64()
	}
	p.starts = append(p.starts, p.starts[len(p.starts)-1]+gap)
}

// runningTime converts ascending wall times.
func (p *pauseSchedule) runningTime(wall float64) float64 {
	for p.starts[p.passed]+float64(p.passed+1)*p.length <= wall {
		if p.passed++; p.passed == len(p.starts) {
			p.extend()
		}
	}
	return min(wall-float64(p.passed)*p.length, p.starts[p.passed])
}

func (p *pauseSchedule) wallTime(running float64) float64 {
	for p.starts[len(p.starts)-1] < running {
		p.extend()
	}
	return running + float64(sort.SearchFloat64s(p.starts, running))*p.length
}
