package sample

import (
	"math"
	"math/cmplx"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// A CPU quota stops all work late in a period, and lets it go at the renewal. So completions fall silent just before one
// phase of the period, and bunch just after. Where a long call follows the work, only the bunching is left; where few
// periods were cut short, only the silences are.

// Beat is the trace that a CPU quota leaves on the times of completions.
type Beat struct {
	Phase    float64 // when in each period of the sample's timeline completions resume
	Strength float64 // in standard deviations of what other periods show
}

// FindBeat returns nil unless completions follow [queue.QuotaPeriod] far more than they follow other periods.
func (s *Sample) FindBeat() *Beat {
	const decisive = 6 // standard deviations: the controls are few, and their statistics skewed
	if pods := s.NamedPods(); len(pods) > 1 {
		s = s.ByPod(pods) // each has its own phase
	}
	finishes := make([]float64, 0, len(s.Used))
	for _, i := range s.FinishOrder() {
		if !s.Info[i].Censored {
			finishes = append(finishes, s.Finish(int(i)))
		}
	}
	if strength(bunching(s.Sent)).Strength > decisive {
		return nil // the load itself came in step, as at a constant rate
	}
	silent, bunched := strength(silences(finishes)), strength(bunching(finishes))
	switch {
	case silent.Strength > decisive:
		return &Beat{silent.Phase, max(silent.Strength, bunched.Strength)}
	case bunched.Strength > decisive:
		return &bunched
	}
	return nil
}

// periodic measures how closely events follow a period, and at which phase.
type periodic func(period float64) (amount, phase float64)

// strength sets a measure at the quota's period beside the same at others.
func strength(measure periodic) Beat {
	const controls, step = 12, 0.0137 // on each side; an odd step keeps clear of round periods
	const nearest = 3                 // steps, so that a brief beat does not leak into its controls
	var others stat.Moments
	for k := nearest; k < nearest+controls; k++ {
		for _, side := range []float64{-1, 1} {
			amount, _ := measure(queue.QuotaPeriod * (1 + side*step*float64(k)))
			others.Add(amount)
		}
	}
	amount, phase := measure(queue.QuotaPeriod)
	// What recurs every second, say, is in step with the quota's period too, and as much with a longer one.
	const asMuch = 0.8
	for _, multiple := range []float64{2, 3, 5, 7} {
		if longer, _ := measure(multiple * queue.QuotaPeriod); longer-others.Mean() > asMuch*(amount-others.Mean()) {
			return Beat{}
		}
	}
	return Beat{phase, (amount - others.Mean()) / math.Sqrt(others.Variance()+1e-9)}
}

// bunching is Rayleigh's statistic, added up over stretches in which two machines' clocks stay in step.
func bunching(times []float64) periodic {
	const stretch = 30 // seconds
	const bins = 32    // to a period, so that no event needs a sine
	var turns [bins]complex128
	for b := range turns {
		turns[b] = cmplx.Rect(1, 2*math.Pi*(float64(b)+0.5)/bins)
	}
	return func(period float64) (amount, phase float64) {
		var all, sum complex128
		from := 0
		for i, at := range times {
			sum += turns[int(at*bins/period)&(bins-1)]
			if i+1 == len(times) || times[i+1] > times[from]+stretch {
				amount += (real(sum)*real(sum) + imag(sum)*imag(sum)) / float64(i+1-from)
				all, sum, from = all+sum, 0, i+1
			}
		}
		const peakAfterRenewal = 0.25 // of a period
		return amount, period * math.Mod(cmplx.Phase(all)/(2*math.Pi)+1-peakAfterRenewal, 1)
	}
}

// silences adds up the unusually long gaps between completions that end near the likeliest phase.
func silences(finishes []float64) periodic {
	const (
		neighbours = 50  // completions on each side, which give the local rate
		usual      = 2.5 // mean gaps: one gap in twelve is longer by chance
		most       = 6   // mean gaps more, so that one stall cannot make a beat
		bins       = 50  // to a period
		window     = 3   // bins within which the first completion follows a renewal
	)
	type gap struct{ ends, excess float64 }
	var gaps []gap
	for i := neighbours; i+neighbours < len(finishes); i++ {
		mean := (finishes[i+neighbours] - finishes[i-neighbours]) / (2 * neighbours)
		if excess := (finishes[i]-finishes[i-1])/mean - usual; excess > 0 && mean < SegmentGap/(4*neighbours) {
			gaps = append(gaps, gap{finishes[i], min(excess, most)})
		}
	}
	return func(period float64) (amount, phase float64) {
		var folded [bins]float64
		for _, g := range gaps {
			folded[int(math.Abs(g.ends)*bins/period)%bins] += g.excess
		}
		for b := range bins {
			sum := 0.0
			for k := range window {
				sum += folded[(b+k)%bins]
			}
			if sum > amount {
				amount, phase = sum, period*float64(b)/bins
			}
		}
		return amount, phase
	}
}
