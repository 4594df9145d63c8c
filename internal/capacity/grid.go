package capacity

import "math"

// Grid is the pods needed, without spares, around the plan's rate and μ:
// pods[i][j] is for mus[i] and rates[j], both rising, or NaN if no number
// would do. It is empty if there is no plan, or if the pods share a limit.
// It takes a hundred short
// searches, so a cell may differ a little from a plan made there.
func (p *Plan) Grid() (rates, mus []float64, pods [][]float64) {
	s := p.sizer
	if s == nil {
		return nil, nil, nil
	}
	for quarter := 1.0; quarter <= 8; quarter++ {
		rates = append(rates, p.Rate*quarter/4)
	}
	guess := *p.SLOPods / 4
	for tenth := 5.0; tenth <= 20; tenth++ {
		speed := tenth / 10
		row := make([]float64, len(rates))
		near := guess
		for j, rate := range rates {
			n := fewest(near, s.mostPods(rate/speed), func(n int) bool { return s.strain(s.worst, n, rate, speed) < 1 })
			if n == 0 {
				for ; j < len(row); j++ {
					row[j] = math.NaN()
				}
				break
			}
			if j == 0 {
				guess = n
			}
			if speed == 1 && rate == p.Rate {
				n = *p.SLOPods
			}
			row[j], near = float64(n), n*(j+2)/(j+1)
		}
		mus, pods = append(mus, p.Pod.Mu*speed), append(pods, row)
	}
	return rates, mus, pods
}
