package fit

import (
	"math"
	"slices"
	"sort"

	"github.com/loadfit/loadfit/fit/queue"
)

// judge compares systems of any kind by replaying the run's own arrivals
// through each and setting what comes out beside what was observed. It looks
// at averages taken given the number of requests in flight, which tell
// mechanisms apart and are far less noisy than a stage's percentiles.
type judge struct {
	*sample
	floor, soft float64 // latency is compared as log(latency − floor + soft)

	baseline []float64 // the observed mean of that, by number seen in flight
	band     []uint8   // the same numbers, in a few bands of like size
	place    []place   // by measured request

	observed  []cell
	variance  []float64 // of each observed mean
	tolerance []float64
}

type place struct {
	index         int32
	stage, period uint8
}

// cell accumulates one of the averages.
type cell struct{ sum, n float64 }

func (c *cell) add(v float64) { c.sum, c.n = c.sum+v, c.n+1 }
func (c cell) mean() float64  { return c.sum / c.n }

// The cells, in groups.
const (
	bands        = 7
	periods      = 12
	stageGroups  = 8
	levelCells   = 0                        // latency against the baseline, by band
	spreadCells  = levelCells + bands       // its absolute deviation, by band
	orderCells   = spreadCells + bands      // how often a request overtakes an earlier one, by band
	periodCells  = orderCells + bands       // latency against the baseline, through time
	stageCells   = periodCells + periods    // latency, by stage
	rejectCells  = stageCells + stageGroups // rejections, by stage
	cellCount    = rejectCells + stageGroups
	adequateFit  = 1.5 // the misfit below which a system has nothing left to explain
	hopelessFit  = 12
	finalReplays = 4
)

// bandEdges are shares of the requests. Mechanisms differ most under load.
var bandEdges = [bands - 1]float64{0.2, 0.42, 0.62, 0.78, 0.89, 0.96}

// groups are where each group of cells begins.
var groups = []int{levelCells, spreadCells, orderCells, periodCells, stageCells, rejectCells, cellCount}

// newJudge takes the mean service time of the plain fit as the scale below
// which differences in latency do not matter.
func newJudge(s *sample, service float64) *judge {
	latencies := s.sortedLatencies()
	j := &judge{sample: s, floor: percentile(latencies, 0.005)}
	j.soft = max(0.3*(percentile(latencies, 0.6)-j.floor), 0.5*min(j.floor, service), 0.02*j.floor, 4*s.resolution)
	j.placeRequests()
	seen := s.seenOnArrival(s.latency, 0)
	j.fitBaseline(seen)

	size := max(50, len(j.place)/60)
	j.observed = j.profile(s.latency, seen, j.place)
	j.variance, j.tolerance = make([]float64, cellCount), make([]float64, cellCount)
	blocks := make([]float64, cellCount)
	for block := range slices.Chunk(j.place, size) {
		for c, part := range j.profile(s.latency, seen, block) {
			if part.n > 0 {
				share := (part.sum - j.observed[c].mean()*part.n) / j.observed[c].n
				j.variance[c] += share * share
				blocks[c]++
			}
		}
	}
	for c := range cellCount {
		j.variance[c] = j.variance[c]*blocks[c]/max(blocks[c]-1, 1) + 0.1/max(j.observed[c].n, 1)
		switch {
		case c >= rejectCells:
			j.tolerance[c] = 0.003
		case c >= stageCells:
			j.variance[c] *= 2 // a queue's memory outlasts a block
			j.tolerance[c] = 0.03
		case c >= periodCells:
			j.tolerance[c] = 0.025
		case c >= orderCells:
			j.tolerance[c] = 0.008
		default:
			j.tolerance[c] = 0.015
		}
	}
	return j
}

func (j *judge) placeRequests() {
	var stages []uint16
	for i, info := range j.info {
		if info.measured && !info.untrusted {
			if !slices.Contains(stages, info.stage) {
				stages = append(stages, info.stage)
			}
			j.place = append(j.place, place{index: int32(i)})
		}
	}
	for k := range j.place {
		p := &j.place[k]
		p.period = uint8(k * periods / len(j.place))
		p.stage = uint8(slices.Index(stages, j.info[p.index].stage) * min(len(stages), stageGroups) / len(stages))
	}
}

func (j *judge) scaled(latency float64) float64 {
	if latency > j.timeout {
		latency = j.timeout
	}
	if quarters := 4 + 4*(latency-j.floor)/j.soft; quarters > 1 {
		return math.Ln2 * roughLog2(quarters)
	}
	return 0
}

func (j *judge) fitBaseline(seen []int32) {
	byCount := make([]cell, slices.Max(seen)+1)
	for _, i := range j.used {
		byCount[seen[i]].add(j.scaled(j.latency[i]))
	}
	// Pool neighbouring counts until each pool has enough, and join their centres.
	var centres, levels []float64
	var pool, position cell
	enough, passed := max(30, float64(len(j.used))/50), 0.0
	j.band = make([]uint8, len(byCount))
	for n, c := range byCount {
		j.band[n] = uint8(sort.SearchFloat64s(bandEdges[:], (passed+c.n/2)/float64(len(j.used))))
		passed += c.n
		pool.sum, pool.n = pool.sum+c.sum, pool.n+c.n
		position.sum, position.n = position.sum+float64(n)*c.n, position.n+c.n
		if pool.n >= enough || (n == len(byCount)-1 && len(centres) == 0) {
			centres, levels = append(centres, position.mean()), append(levels, pool.mean())
			pool, position = cell{}, cell{}
		}
	}
	j.baseline = make([]float64, 4*len(byCount)+16)
	last, k := len(centres)-1, 0
	for n := range j.baseline {
		for k < last && centres[k+1] < float64(n) {
			k++
		}
		switch x := float64(n); {
		case x <= centres[0]:
			j.baseline[n] = levels[0]
		case k == last: // in a long queue, latency grows in proportion to it
			j.baseline[n] = levels[last] + 0.7*math.Log((x+1)/(centres[last]+1))
		default:
			j.baseline[n] = levels[k] + (levels[k+1]-levels[k])*(x-centres[k])/(centres[k+1]-centres[k])
		}
	}
}

// residual is how much slower a request was than the observed ones that found
// as many in flight.
func (j *judge) residual(latency float64, seen int32) float64 {
	return j.scaled(latency) - j.baseline[min(int(seen), len(j.baseline)-1)]
}

// profile returns the cells of the given requests.
func (j *judge) profile(latency []float64, seen []int32, places []place) []cell {
	cells := make([]cell, cellCount)
	for _, p := range places {
		i := int(p.index)
		if math.IsNaN(latency[i]) {
			cells[rejectCells+int(p.stage)].add(1)
			continue
		}
		cells[rejectCells+int(p.stage)].add(0)
		n := int(seen[i])
		band, residual := int(j.band[min(n, len(j.band)-1)]), j.residual(latency[i], seen[i])
		cells[levelCells+band].add(residual)
		cells[spreadCells+band].add(math.Abs(residual))
		cells[periodCells+int(p.period)].add(residual)
		cells[stageCells+int(p.stage)].add(residual + j.baseline[min(n, len(j.baseline)-1)])
		for _, earlier := range [2]int{i - 1 - n/4, i - 2 - n*3/4} {
			if earlier < 0 {
				continue
			}
			if left := j.sent[earlier] + latency[earlier] - j.sent[i]; left > j.floor {
				overtook := 0.0
				if latency[i] < left {
					overtook = 1
				}
				cells[orderCells+band].add(overtook)
			}
		}
	}
	return cells
}

// replay profiles a system once for each of several seeds.
func (j *judge) replay(system queue.System, replays int) [][]cell {
	profiles := make([][]cell, replays)
	for seed := range profiles {
		latency := system.Replay(j.sent, uint64(seed))
		profiles[seed] = j.profile(latency, j.seenOnArrival(latency, 0), j.place)
	}
	return profiles
}

func pooled(profiles [][]cell) []cell {
	cells := make([]cell, cellCount)
	for _, profile := range profiles {
		for c, part := range profile {
			cells[c].sum, cells[c].n = cells[c].sum+part.sum, cells[c].n+part.n
		}
	}
	return cells
}

// score is the misfit of a system.
func (j *judge) score(system queue.System) float64 {
	return j.misfit(j.replay(system, finalReplays)...)
}

// misfit is the mean square of the cells' errors, each in units of its noise
// and of a tolerance for the ways in which no real service is ideal. The right
// system scores about 1 or less.
func (j *judge) misfit(profiles ...[]cell) float64 {
	const (
		tooFew  = 20
		missing = 25 // for a state that the run was often in and the replay never
	)
	cells := pooled(profiles)
	total, compared := 0.0, 0.0
	for g, from := range groups[:len(groups)-1] {
		inflation := j.hiddenNoise(profiles, from, groups[g+1])
		for c := from; c < groups[g+1]; c++ {
			observed := j.observed[c]
			if observed.n < tooFew || (c >= rejectCells && observed.sum == 0 && cells[c].sum == 0) {
				continue
			}
			compared++
			if cells[c].n == 0 {
				total += missing
				continue
			}
			miss := cells[c].mean() - observed.mean()
			total += miss * miss / (inflation*j.variance[c]*(1+min(observed.n/cells[c].n, 4)) + j.tolerance[c]*j.tolerance[c])
		}
	}
	return total / max(compared, 1)
}

// hiddenNoise is how much more a group of cells varies between replays than
// the run's own blocks suggest, as when a hidden pod stays backed up for long.
func (j *judge) hiddenNoise(profiles [][]cell, from, to int) float64 {
	var ratio cell
	for c := from; c < to; c++ {
		var means moments
		for _, profile := range profiles {
			if profile[c].n > j.observed[c].n/4 {
				means.add(profile[c].mean())
			}
		}
		if means.n > 2 && j.observed[c].n > 0 {
			ratio.add(means.variance() / j.variance[c])
		}
	}
	if ratio.n == 0 {
		return 1
	}
	return min(max(ratio.mean(), 1), 3)
}

// excess is how much higher the replay's cells are than the observed, over a
// group of them, each weighted by its precision.
func (j *judge) excess(cells []cell, from, count int) float64 {
	var total cell
	for c := from; c < from+count; c++ {
		if j.observed[c].n > 0 && cells[c].n > 0 {
			weight := 1 / (j.variance[c] * (1 + j.observed[c].n/cells[c].n))
			total.sum, total.n = total.sum+weight*(cells[c].mean()-j.observed[c].mean()), total.n+weight
		}
	}
	return total.sum / max(total.n, 1e-300)
}
