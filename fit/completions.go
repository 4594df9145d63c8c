package fit

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// completions is the birth–death estimate μ_n = D_n / T_n: completions from
// the state with n at the server, over the time spent in it.
func (s *sample) completions(delay float64) []CompletionRate {
	var states []cell // completions, over time
	latest := 0       // the last request to arrive
	for _, e := range s.appendEvents(nil, delay) {
		if n := int(e.before); n > 0 && s.info[latest].measured && latest+1 < len(s.info) && s.info[latest+1].measured {
			for len(states) <= n {
				states = append(states, cell{})
			}
			if states[n].n += e.elapsed; e.id < 0 && !s.info[^e.id].censored {
				states[n].sum++
			}
		}
		latest = max(latest, int(e.id))
	}

	const fewest, widest = 30, 1.08
	var curve []CompletionRate
	var pool, position cell
	first := 1
	for n := 1; n < len(states); n++ {
		pool.sum, pool.n = pool.sum+states[n].sum, pool.n+states[n].n
		position.sum, position.n = position.sum+float64(n)*states[n].n, position.n+states[n].n
		if pool.sum < fewest || pool.n <= 0 || float64(n) < math.Floor(widest*float64(first)) {
			continue
		}
		rate := distuv.Gamma{Alpha: pool.sum + 0.5, Beta: pool.n}
		curve = append(curve, CompletionRate{position.mean(), Interval{pool.mean(), rate.Quantile(0.025), rate.Quantile(0.975)}})
		pool, position, first = cell{}, cell{}, n+1
	}
	return curve
}
