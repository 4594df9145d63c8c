package score

import (
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/internal/stat"
)

// table is the cells of the observed run, with how closely a replay can be expected to match each.
type table struct {
	Observed  []numeric.Average
	variance  []float64 // of each observed mean
	tolerance []float64
	groups    []int // where each group of cells begins, and where the last ends
}

// newTable takes the variance of each cell from blocks of neighbouring requests. It leaves the tolerances at 0.
func newTable(groups []int, places []Place, profile func([]Place) []numeric.Average) table {
	const (
		leastBlock    = 50  // requests, to outlast most of their correlation
		blockCount    = 60  // enough for a variance
		leastVariance = 0.1 // of one request, so that a cell that never varied is not infinitely precise
	)
	t := table{Observed: profile(places), groups: groups}
	count := len(t.Observed)
	t.variance, t.tolerance = make([]float64, count), make([]float64, count)
	blocks := make([]float64, count)
	for block := range slices.Chunk(places, max(leastBlock, len(places)/blockCount)) {
		for c, part := range profile(block) {
			if part.N > 0 {
				share := (part.Sum - t.Observed[c].Mean()*part.N) / t.Observed[c].N
				t.variance[c] += share * share
				blocks[c]++
			}
		}
	}
	for c := range count {
		t.variance[c] = t.variance[c]*blocks[c]/max(blocks[c]-1, 1) + leastVariance/max(t.Observed[c].N, 1)
	}
	return t
}

// Pooled adds up the cells of several profiles.
func Pooled(profiles [][]numeric.Average) []numeric.Average {
	cells := make([]numeric.Average, len(profiles[0]))
	for _, profile := range profiles {
		for c, part := range profile {
			cells[c].Sum, cells[c].N = cells[c].Sum+part.Sum, cells[c].N+part.N
		}
	}
	return cells
}

// tooFew is the number of requests below which a cell's mean is not near normal.
const tooFew = 20

// Misfit is the mean square of the cells' errors, each in units of its noise and of a tolerance for the ways in which
// no real service is ideal. The right system scores about 1 or less.
func (t *table) Misfit(profiles ...[]numeric.Average) float64 {
	var misfit numeric.Average
	t.eachError(profiles, misfit.Add)
	return misfit.Sum / max(misfit.N, 1)
}

// eachError yields the squared error of each cell that can be compared.
func (t *table) eachError(profiles [][]numeric.Average, yield func(float64)) {
	const missing = 25  // for a state that the run was often in and the replay never
	const mostNoise = 4 // times the run's own, so that rarely reaching a state is no excuse
	cells := Pooled(profiles)
	for g, from := range t.groups[:len(t.groups)-1] {
		inflation := t.hiddenNoise(profiles, from, t.groups[g+1])
		for c := from; c < t.groups[g+1]; c++ {
			switch observed := t.Observed[c]; {
			case observed.N < tooFew, from == RejectCells && observed.Sum == 0 && cells[c].Sum == 0:
			case cells[c].N == 0:
				yield(missing)
			default:
				miss := cells[c].Mean() - observed.Mean()
				yield(miss * miss / (inflation*t.variance[c]*(1+min(observed.N/cells[c].N, mostNoise)) +
					t.tolerance[c]*t.tolerance[c]))
			}
		}
	}
}

// hiddenNoise is how much more a group of cells varies between replays than the run's own blocks suggest, as when a
// hidden pod stays backed up for long.
func (t *table) hiddenNoise(profiles [][]numeric.Average, from, to int) float64 {
	const most = 3 // so that an erratic system cannot fit by being erratic
	var ratio numeric.Average
	for c := from; c < to; c++ {
		var means stat.Moments
		for _, profile := range profiles {
			if profile[c].N > t.Observed[c].N/4 {
				means.Add(profile[c].Mean())
			}
		}
		if means.N > 2 && t.Observed[c].N > 0 {
			ratio.Add(means.Variance() / t.variance[c])
		}
	}
	if ratio.N == 0 {
		return 1
	}
	return min(max(ratio.Mean(), 1), most)
}

// Excess is how much higher the replay's cells are than the observed, over a group of them, each weighted by its
// precision.
func (t *table) Excess(cells []numeric.Average, from, count int) float64 {
	var total numeric.Average
	for c := from; c < from+count; c++ {
		if t.Observed[c].N > 0 && cells[c].N > 0 {
			weight := 1 / (t.variance[c] * (1 + t.Observed[c].N/cells[c].N))
			total.Sum, total.N = total.Sum+weight*(cells[c].Mean()-t.Observed[c].Mean()), total.N+weight
		}
	}
	return total.Sum / max(total.N, 1e-300)
}
