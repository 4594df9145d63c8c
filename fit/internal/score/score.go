// Package score compares simulated systems with a sample: by their misfit, which ranks candidates, and by the range
// of p95 that they allow, which tests a stage.
package score

import (
	"math"
	"slices"
	"sort"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Scorer compares systems of any kind by replaying the run's own arrivals through each and setting what comes out
// beside what was observed. It looks at averages taken given the number of requests in flight, which tell families
// apart and are far less noisy than a stage's percentiles.
type Scorer struct {
	*sample.Sample
	Floor, Soft float64 // latency is compared as log(latency − floor + soft)

	baseline []float64 // the observed mean of that, by number seen in flight
	band     []uint8   // the same numbers, in a few bands of like size
	Places   []Place   // by measured request

	table
}

// Place says in which cells a measured request counts.
type Place struct {
	Index         int32
	stage, period uint8
}

// A profile is a list of averages, its cells, in groups.
const (
	Bands       = 7
	Periods     = 12
	StageGroups = 8
	LevelCells  = 0                        // latency against the baseline, by band
	spreadCells = LevelCells + Bands       // its absolute deviation, by band
	orderCells  = spreadCells + Bands      // how often a request overtakes an earlier one, by band
	PeriodCells = orderCells + Bands       // latency against the baseline, through time
	StageCells  = PeriodCells + Periods    // latency, by stage
	RejectCells = StageCells + StageGroups // rejections, by stage
	cellCount   = RejectCells + StageGroups
)

// Marks on the scale of misfit, and the replays that measure it.
const (
	AdequateFit  = 1.5 // the misfit below which a system has nothing left to explain
	HopelessFit  = 12  // and above which it explains nothing
	FinalReplays = 4   // which halves the noise of one
)

// bandEdges are shares of the requests. Families differ most under load.
var bandEdges = [Bands - 1]float64{0.2, 0.42, 0.62, 0.78, 0.89, 0.96}

// groups are where each group of cells begins.
var groups = []int{LevelCells, spreadCells, orderCells, PeriodCells, StageCells, RejectCells, cellCount}

// NewScorer takes the mean service time of the plain fit as the scale below which differences in latency do not
// matter.
func NewScorer(s *sample.Sample, service float64) *Scorer {
	const (
		ofSpread    = 0.3   // differences well within the spread of latencies do not matter
		ofService   = 0.5   // nor within a service time
		ofFloor     = 0.02  // nor within the drift of the least latency
		ticks       = 4     // nor within the clock's rounding
		rejectSlack = 0.003 // how far real services stray from an ideal one, in the share rejected
		stageSlack  = 0.03  // in the log of latency, as are the next two
		periodSlack = 0.025 // speed drifts through a run
		bandSlack   = 0.015 // and a little with load
		orderSlack  = 0.008 // in the share that overtake, as timing errors make some
	)
	latencies := s.SortedLatencies()
	sc := &Scorer{Sample: s, Floor: stat.Percentile(latencies, 0.005)}
	sc.Soft = max(ofSpread*(stat.Percentile(latencies, 0.6)-sc.Floor), ofService*min(sc.Floor, service),
		ofFloor*sc.Floor, ticks*s.Resolution)
	sc.placeRequests()
	seen := s.SeenOnArrival(s.Latency, 0)
	sc.fitBaseline(seen)

	sc.table = newTable(groups, sc.Places, func(places []Place) []numeric.Average {
		return sc.Profile(s.Latency, seen, places)
	})
	for c := range cellCount {
		switch {
		case c >= RejectCells:
			sc.tolerance[c] = rejectSlack
		case c >= StageCells:
			sc.variance[c] *= 2 // a queue's memory outlasts a block
			sc.tolerance[c] = stageSlack
		case c >= PeriodCells:
			sc.tolerance[c] = periodSlack
		case c >= orderCells:
			sc.tolerance[c] = orderSlack
		default:
			sc.tolerance[c] = bandSlack
		}
	}
	return sc
}

func (sc *Scorer) placeRequests() {
	var stages []uint16
	for i, info := range sc.Info {
		if info.Measured && !info.Untrusted {
			if !slices.Contains(stages, info.Stage) {
				stages = append(stages, info.Stage)
			}
			sc.Places = append(sc.Places, Place{Index: int32(i)})
		}
	}
	for k := range sc.Places {
		p := &sc.Places[k]
		p.period = uint8(k * Periods / len(sc.Places))
		p.stage = uint8(slices.Index(stages, sc.Info[p.Index].Stage) * min(len(stages), StageGroups) / len(stages))
	}
}

func (sc *Scorer) scaled(latency float64) float64 {
	if latency > sc.Timeout {
		latency = sc.Timeout
	}
	if quarters := 4 + 4*(latency-sc.Floor)/sc.Soft; quarters > 1 {
		return math.Ln2 * numeric.RoughLog2(quarters)
	}
	return 0
}

func (sc *Scorer) fitBaseline(seen []int32) {
	const leastPool = 30 // requests for a steady mean
	const mostPools = 50 // enough to follow the curve
	const growth = 0.7   // a little under 1, since part of latency is not waiting
	byCount := make([]numeric.Average, slices.Max(seen)+1)
	for _, i := range sc.Used {
		byCount[seen[i]].Add(sc.scaled(sc.Latency[i]))
	}
	// Pool neighbouring counts until each pool has enough, and join their centres.
	var centres, levels []float64
	var pool, position numeric.Average
	enough, passed := max(leastPool, float64(len(sc.Used))/mostPools), 0.0
	sc.band = make([]uint8, len(byCount))
	for n, c := range byCount {
		sc.band[n] = uint8(sort.SearchFloat64s(bandEdges[:], (passed+c.N/2)/float64(len(sc.Used))))
		passed += c.N
		pool.Sum, pool.N = pool.Sum+c.Sum, pool.N+c.N
		position.Sum, position.N = position.Sum+float64(n)*c.N, position.N+c.N
		if pool.N >= enough || (n == len(byCount)-1 && len(centres) == 0) {
			centres, levels = append(centres, position.Mean()), append(levels, pool.Mean())
			pool, position = numeric.Average{}, numeric.Average{}
		}
	}
	sc.baseline = make([]float64, 4*len(byCount)+16)
	last, k := len(centres)-1, 0
	for n := range sc.baseline {
		for k < last && centres[k+1] < float64(n) {
			k++
		}
		switch x := float64(n); {
		case x <= centres[0]:
			sc.baseline[n] = levels[0]
		case k == last: // in a long queue, latency grows in proportion to it
			sc.baseline[n] = levels[last] + growth*math.Log((x+1)/(centres[last]+1))
		default:
			sc.baseline[n] = levels[k] + (levels[k+1]-levels[k])*(x-centres[k])/(centres[k+1]-centres[k])
		}
	}
}

// Residual is how much slower a request was than the observed ones that found as many in flight.
func (sc *Scorer) Residual(latency float64, seen int32) float64 {
	return sc.scaled(latency) - sc.baseline[min(int(seen), len(sc.baseline)-1)]
}

// Profile returns the cells of the given requests.
func (sc *Scorer) Profile(latency []float64, seen []int32, places []Place) []numeric.Average {
	cells := make([]numeric.Average, cellCount)
	for _, p := range places {
		i := int(p.Index)
		if math.IsNaN(latency[i]) {
			cells[RejectCells+int(p.stage)].Add(1)
			continue
		}
		cells[RejectCells+int(p.stage)].Add(0)
		n := int(seen[i])
		band, residual := int(sc.band[min(n, len(sc.band)-1)]), sc.Residual(latency[i], seen[i])
		cells[LevelCells+band].Add(residual)
		cells[spreadCells+band].Add(math.Abs(residual))
		cells[PeriodCells+int(p.period)].Add(residual)
		cells[StageCells+int(p.stage)].Add(residual + sc.baseline[min(n, len(sc.baseline)-1)])
		for _, earlier := range [2]int{i - 1 - n/4, i - 2 - n*3/4} {
			if earlier < 0 {
				continue
			}
			if left := sc.Sent[earlier] + latency[earlier] - sc.Sent[i]; left > sc.Floor {
				overtook := 0.0
				if latency[i] < left {
					overtook = 1
				}
				cells[orderCells+band].Add(overtook)
			}
		}
	}
	return cells
}

// Replay profiles a system once for each of several seeds.
func (sc *Scorer) Replay(system queue.System, replays int) [][]numeric.Average {
	profiles := make([][]numeric.Average, replays)
	for seed := range profiles {
		latency := system.Replay(sc.Sent, uint64(seed))
		profiles[seed] = sc.Profile(latency, sc.SeenOnArrival(latency, 0), sc.Places)
	}
	return profiles
}

// Score is the misfit of a system.
func (sc *Scorer) Score(system queue.System) float64 {
	return sc.Misfit(sc.Replay(system, FinalReplays)...)
}
