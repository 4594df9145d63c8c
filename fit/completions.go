package fit

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// completions is the birth–death estimate μ_n = D_n / T_n: completions from
// the state with n at the server, over the time spent in it.
func (s *sample) completions(delay float64) []CompletionRate {
	var states []cell // completions, over time
	now, n, next := 0.0, 0, 0
	measuring := func() bool { return n > 0 && next < len(s.sent) && s.info[next-1].measured && s.info[next].measured }
	advance := func(until float64) {
		if measuring() {
			for len(states) <= n {
				states = append(states, cell{})
			}
			states[n].n += until - now
		}
		now = until
	}
	for _, j := range s.finishOrder() {
		leaves := s.finish(int(j)) - delay
		for ; next < len(s.sent) && s.sent[next] <= leaves; next++ {
			advance(s.sent[next])
			if s.admitted(next) {
				n++
			}
		}
		if advance(leaves); measuring() && !s.info[j].censored {
			states[n].sum++
		}
		n--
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
