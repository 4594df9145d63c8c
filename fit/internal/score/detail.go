package score

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Detail is a closer look than a Scorer's. Many kinds of service can match how latency grows with the requests in
// flight. They differ in the μ_n curve, and in who waits for whom: whether quick requests stay quick in a crowd, whether
// neighbours are slow together, and whether a request is held up by later ones.
type Detail struct {
	*Scorer
	table
	Crowding sample.Crowding
	Light    []float64 // the sorted latencies of the requests that found few in flight
	Knee     sample.Knee

	contexts   []arrivalContext // by request
	rates      []float64        // of the knee, by number in flight
	quick      [2]float64       // latencies that few light requests, and a quarter of them, beat
	slow       float64          // a residual that few requests exceed
	turns      reconstruct.Hypothesis
	turnEdges  [4]float64 // quantiles of the work of requests that waited their turn
	searchable []int      // the cells by which parameters are fitted
}

// arrivalContext is what the arrivals alone say of a request, and so is the same in every replay.
type arrivalContext struct {
	earlier, soon, later float32 // how many more than usual came in those spans, in standard deviations
	phase, crowd         uint8   // when in a quota's period it came, and behind how many others
}

// The groups of cells, after the Scorer's. Most have a cell for each of three levels of load.
const (
	levels        = 3
	phases        = 8
	crowds        = 4
	drainCells    = cellCount               // completions against the knee, by band: the μ_n curve
	evenCells     = drainCells + Bands      // how much they vary
	nearCells     = evenCells + levels      // slow together with the request before
	farCells      = nearCells + levels      // and with the last few dozen
	earlierCells  = farCells + levels       // slow after a burst of arrivals
	soonCells     = earlierCells + levels   // just before one
	laterCells    = soonCells + levels      // well before one
	quickestCells = laterCells + levels     // as quick as the quickest light requests
	quickCells    = quickestCells + levels  // as a quarter of them
	slowCells     = quickCells + Bands      // far slower than others that found as many in flight
	turnCells     = slowCells + levels      // the work of requests that waited, if there is one queue in order
	phaseCells    = turnCells + 5           // latency, through a quota's period
	crowdCells    = phaseCells + phases     // and by the arrivals earlier in that period
	detailCount   = crowdCells + crowds - 1 // the least crowded have no cell
)

var (
	detailGroups = append(slices.Clone(groups), evenCells, nearCells, farCells, earlierCells, soonCells, laterCells,
		quickestCells, quickCells, slowCells, turnCells, phaseCells, crowdCells, detailCount)
	levelOfBand = [Bands]int{0, 0, 1, 1, 1, 2, 2}
)

// drainSpan is over how many arrivals completions are counted: few enough that the number in flight stays alike.
const drainSpan = 6

// NewDetail takes the likeliest single queue, and a quota's beat if all requests share one.
func NewDetail(sc *Scorer, plain reconstruct.Hypothesis, beat *sample.Beat) *Detail {
	const (
		quickest, quick = 0.04, 0.25 // shares of the light requests
		slow            = 0.95       // share of all requests
		drainSlack      = 0.012      // how far real services stray from an ideal one, in completions for each arrival
		shareSlack      = 0.012      // in the share of requests that are quick or slow
		togetherSlack   = 0.006      // in a product of residuals, as stalls of a machine slow neighbours together
		phaseSlack      = 0.04       // in the log of latency: the kernel hands out a quota in slices
	)
	d := &Detail{Scorer: sc, Crowding: sc.Crowding(), turns: plain}
	d.Light = d.Crowding.LightLatencies(sc.Latency, d.Crowding.Seen)
	var light stat.Moments
	for _, t := range d.Light {
		light.Add(t)
	}
	d.Knee = sc.Knee(light.Mean())
	d.rates = make([]float64, len(sc.baseline))
	for n := range d.rates {
		d.rates[n] = d.Knee.Rate(float64(n) + 1)
	}
	// Constant work puts many latencies at one value, which no threshold may lie on.
	const margin = 0.1 // of Soft
	d.quick = [2]float64{stat.Percentile(d.Light, quickest) + margin*sc.Soft, stat.Percentile(d.Light, quick) + margin*sc.Soft}
	d.describeArrivals(light.Mean(), beat)
	d.placeTurnEdges()
	observed := d.view(sc.Latency)
	d.slow = stat.Percentile(stat.Sorted(observed.residuals), slow) + margin

	d.table = newTable(detailGroups, sc.Places, func(places []Place) []numeric.Average { return d.cells(observed, places) })
	copy(d.variance, sc.variance)
	copy(d.tolerance, sc.tolerance)
	clear(d.Observed[PeriodCells:StageCells]) // drift says nothing of the kind of service
	for c := drainCells; c < detailCount; c++ {
		switch {
		case c >= phaseCells:
			d.tolerance[c] = phaseSlack
		case c >= quickestCells:
			d.tolerance[c] = shareSlack
		case c >= nearCells:
			d.tolerance[c] = togetherSlack
		default:
			d.tolerance[c] = drainSlack
		}
	}
	for c, cell := range d.Observed {
		if cell.N >= tooFew && (c < RejectCells || c >= cellCount || cell.Sum > 0) {
			d.searchable = append(d.searchable, c)
		}
	}
	return d
}

func (d *Detail) describeArrivals(latency float64, beat *sample.Beat) {
	d.contexts = make([]arrivalContext, len(d.Sent))
	span := latency / 2
	for _, seg := range d.Segments {
		sent := d.Sent[seg.From:seg.To]
		usual := span * float64(len(sent)) / max(sent[len(sent)-1]-sent[0], span)
		excess := func(count int) float32 { return float32((float64(count) - usual) / math.Sqrt(usual)) }
		var edges [3]int // the first arrivals past a span before, a span after and two spans after
		for i, at := range sent {
			for e, offset := range [3]float64{-span, span, 2 * span} {
				for edges[e] < len(sent) && sent[edges[e]] <= at+offset {
					edges[e]++
				}
			}
			d.contexts[seg.From+i] = arrivalContext{
				earlier: excess(i - edges[0]), soon: excess(edges[1] - i - 1), later: excess(edges[2] - edges[1]), phase: phases,
			}
		}
	}
	if beat == nil {
		return
	}
	behind, last := make([]float64, len(d.Sent)), math.NaN()
	for i, at := range d.Sent {
		period, within := math.Modf((at-beat.Phase)/queue.QuotaPeriod + 1)
		if d.contexts[i].phase = uint8(within * phases); period == last {
			behind[i] = behind[i-1] + 1
		}
		last = period
	}
	sorted := stat.Sorted(behind)
	for _, share := range [crowds - 1]float64{0.85, 0.95, 0.985} { // a quota runs out only for the last few
		edge := stat.Percentile(sorted, share)
		for i := range behind {
			if behind[i] > edge {
				d.contexts[i].crowd++
			}
		}
	}
}

// placeTurnEdges drops the hypothesis if too few requests waited under it to say anything.
func (d *Detail) placeTurnEdges() {
	const fewest = 0.05 // share of the requests
	work := slices.DeleteFunc(d.workAfterWaiting(d.Latency), math.IsNaN)
	if float64(len(work)) < fewest*float64(len(d.Sent)) {
		d.turns.Workers = reconstruct.Unlimited
		return
	}
	slices.Sort(work)
	const timingError = 0.1 // of Soft
	d.turnEdges = [4]float64{-timingError * d.Soft, stat.Percentile(work, 0.1) - timingError*d.Soft,
		stat.Percentile(work, 0.5) + 2*timingError*d.Soft, stat.Percentile(work, 0.9) + 3*timingError*d.Soft}
}

// workAfterWaiting is the time from each request's turn until it finished, or NaN if it found a worker free.
func (d *Detail) workAfterWaiting(latency []float64) []float64 {
	if d.turns.Workers == reconstruct.Unlimited {
		return nil
	}
	s, work := &sample.Sample{Sent: d.Sent, Latency: latency}, make([]float64, len(latency))
	for i, j := range reconstruct.Predecessors(s, d.turns.Workers) {
		if work[i] = math.NaN(); j >= 0 && s.Finish(int(j))-d.Sent[i] > d.turns.Delay {
			work[i] = s.Finish(i) - s.Finish(int(j))
		}
	}
	return work
}

// view is a run or a replay, with what the cells need of each request.
type view struct {
	latency, residuals, work []float64
	seen                     []int32
}

func (d *Detail) view(latency []float64) view {
	v := view{latency, make([]float64, len(latency)), d.workAfterWaiting(latency), d.SeenOnArrival(latency, 0)}
	for i, t := range latency {
		if !math.IsNaN(t) {
			v.residuals[i] = d.Residual(t, v.seen[i])
		}
	}
	return v
}

func (d *Detail) cells(v view, places []Place) []numeric.Average {
	const memory = 1.0 / 24 // the weight of each request in the mean of the last few dozen
	cells := append(d.Profile(v.latency, v.seen, places), make([]numeric.Average, detailCount-cellCount)...)
	recent := 0.0
	for _, p := range places {
		i := int(p.Index)
		if math.IsNaN(v.latency[i]) || i == 0 {
			continue
		}
		n, residual, context := int(v.seen[i]), v.residuals[i], d.contexts[i]
		band := int(d.band[min(n, len(d.band)-1)])
		level := levelOfBand[band]
		if end := i + drainSpan; end < len(d.Sent) && d.Sent[end]-d.Sent[i] < sample.SegmentGap/2 {
			midway := min((n+int(v.seen[i+drainSpan/2]))/2, len(d.rates)-1)
			completed := float64(n + drainSpan - int(v.seen[end]))
			excess := (completed - min(d.rates[midway]*(d.Sent[end]-d.Sent[i]), float64(n+drainSpan))) / drainSpan
			cells[drainCells+band].Add(excess)
			cells[evenCells+level].Add(math.Abs(excess))
		}
		cells[nearCells+level].Add(residual * v.residuals[i-1])
		cells[farCells+level].Add(2 * residual * recent)
		recent += memory * (v.residuals[i-1] - recent)
		cells[earlierCells+level].Add(residual * float64(context.earlier))
		cells[soonCells+level].Add(residual * float64(context.soon))
		cells[laterCells+level].Add(residual * float64(context.later))
		cells[quickestCells+level].Count(v.latency[i] < d.quick[0])
		cells[quickCells+band].Count(v.latency[i] < d.quick[1])
		cells[slowCells+level].Count(residual > d.slow)
		if v.work != nil {
			waited := !math.IsNaN(v.work[i])
			if cells[turnCells].Count(waited); waited {
				for e, edge := range d.turnEdges {
					cells[turnCells+1+e].Count(v.work[i] < edge)
				}
			}
		}
		if context.phase < phases {
			cells[phaseCells+int(context.phase)].Add(residual)
			if context.crowd > 0 {
				cells[crowdCells+int(context.crowd)-1].Add(d.scaled(v.latency[i]))
			}
		}
	}
	return cells
}

func (d *Detail) replay(system queue.System, seed uint64) []numeric.Average {
	return d.cells(d.view(system.Replay(d.Sent, seed)), d.Places)
}

// Score returns the Scorer's misfit of a system, and the detailed one. In the latter no one cell can count for much,
// since every real service has some quirk that no model does.
func (d *Detail) Score(system queue.System) (coarse, detailed float64) {
	const robust = 9 // a squared error beyond which a cell counts by its root (Huber's loss)
	profiles := make([][]numeric.Average, FinalReplays)
	for seed := range profiles {
		profiles[seed] = d.replay(system, uint64(seed))
	}
	var misfit numeric.Average
	d.eachError(profiles, func(squared float64) {
		if squared > robust {
			squared = 2*math.Sqrt(robust*squared) - robust
		}
		misfit.Add(squared)
	})
	return d.Scorer.Misfit(profiles...), misfit.Sum / max(misfit.N, 1)
}

// Noise is the share of the variance of each of Misses that is the run's noise. The rest is its tolerance.
func (d *Detail) Noise() (shares []float64) {
	for _, c := range d.searchable {
		shares = append(shares, d.variance[c]/(d.variance[c]+d.tolerance[c]*d.tolerance[c]))
	}
	return shares
}

// Misses returns how far one replay is from the run, cell by cell. Large misses are compressed, so that they grow about
// linearly with a parameter even where a queue explodes.
func (d *Detail) Misses(system queue.System, seed uint64) []float64 {
	const linear = 4 // deviations
	const prior = 5  // requests at the observed mean, for a cell that the replay hardly reached
	cells, misses := d.replay(system, seed), make([]float64, len(d.searchable))
	for k, c := range d.searchable {
		miss := (cells[c].Sum - d.table.Observed[c].Mean()*cells[c].N) / (cells[c].N + prior)
		misses[k] = linear * math.Asinh(miss/linear/math.Sqrt(d.variance[c]+d.tolerance[c]*d.tolerance[c]))
	}
	return misses
}
