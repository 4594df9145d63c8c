package family

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Stall is a span, on a sample's timeline, in which the server did no work.
type Stall struct {
	from, until float64
	missed      float64 // completions that should have come in it
	busyBefore  bool    // so that its start is known as well as its end
	At          float64 // in the run's own time
}

// Pauses are the stalls of one sample. They wrap any family.
type Pauses struct {
	Stalls        []Stall
	Every, Length float64 // on average
	Periodic      bool
	certain       bool // no queue of any kind would leave such gaps
}

// findPauses looks for spans with requests in flight and no completions that slow requests cannot account for. It
// returns nil if there are none.
func findPauses(r *reconstruct.Reconstructor, plain reconstruct.Trial) *Pauses {
	const (
		faint, unmistakable = 2.5, 100 // missed completions: worth checking for a period, and beyond any queue
		weaker              = 3        // missed completions fewer, which a period makes up for
		mostPaused          = 0.95     // share of the time, so that some capacity is left
		stallCost           = 3        // log-likelihood, for each stall
		pausesCost          = 10       // and for having any
	)
	gaps := silentGaps(r, plain.Hypothesis, faint)
	stronger := func(missed float64) []Stall {
		return slices.DeleteFunc(slices.Clone(gaps), func(g Stall) bool { return g.missed < missed })
	}
	beyondChance := math.Log(float64(len(r.Used))) + 1
	p := &Pauses{Stalls: stronger(beyondChance)}
	slack := r.MeanWork(plain.Hypothesis) / float64(min(plain.Workers, r.HeavyLoad))
	for _, missed := range []float64{beyondChance, beyondChance - weaker} {
		if period, regular := findPeriod(stronger(missed), slack); regular {
			p.Stalls, p.Every, p.Periodic, p.certain = onPeriod(stronger(missed), gaps, period, slack), period, true, true
			break
		}
	}
	if len(p.Stalls) == 0 {
		return nil
	}
	var lengths, known stat.Moments
	for _, st := range p.Stalls {
		lengths.Add(st.until - st.from)
		if st.busyBefore {
			known.Add(st.until - st.from)
		}
	}
	if p.Length = lengths.Mean(); known.N >= lengths.N/4 {
		p.Length = known.Mean()
	}
	if p.Periodic {
		// Nothing can complete in a pause, so no gap that spans one is shorter.
		p.Stalls = slices.DeleteFunc(p.Stalls, func(st Stall) bool { return st.busyBefore && st.until-st.from < p.Length/3 })
		var spans []float64
		for _, st := range p.Stalls {
			if st.busyBefore || known.N < lengths.N/4 {
				spans = append(spans, st.until-st.from)
			}
		}
		p.Length = min(stat.Percentile(stat.Sorted(spans), 0.5), mostPaused*p.Every)
		return p
	}
	p.Every = max(r.MeasuredSeconds()/lengths.N, p.Length/mostPaused)
	// A stall must explain more than it costs to say where it is and how long. One that holds up a single request is
	// just a slow request.
	cost := lengths.N * (math.Log(float64(len(r.Used))/lengths.N) + math.Log1p(p.Length/slack) + stallCost)
	without := reconstruct.New(p.removeFrom(r.Sample, plain.Delay))
	without.Bins = r.Bins
	if without.LogLikelihood(plain.Hypothesis)-r.LogLikelihood(plain.Hypothesis) < cost+pausesCost {
		return nil
	}
	p.certain = slices.ContainsFunc(p.Stalls, func(st Stall) bool { return st.missed > unmistakable })
	return p
}

// silentGaps returns the gaps between completions in which the hypothesis should have completed at least the given
// number of requests.
func silentGaps(r *reconstruct.Reconstructor, h reconstruct.Hypothesis, least float64) []Stall {
	const headroom = 1.2     // for the noise in what was achieved
	const ordinaryWork = 1.5 // completions' worth of any gap
	// What was achieved with as many in flight caps what the hypothesis claims.
	rates, achieved := make([]float64, r.MostSeen+1), 0.0
	curve, mean := r.Completions(h.Delay), r.MeanWork(h)
	for n := range rates {
		for ; len(curve) > 0 && (achieved == 0 || curve[0].InFlight < float64(n)+1); curve = curve[1:] {
			achieved = max(achieved, curve[0].Rate.Value)
		}
		rates[n] = min(float64(min(n, h.Workers))/mean, cmp.Or(headroom*achieved, math.Inf(1)))
	}
	var gaps []Stall
	var gap Stall
	now, latest := 0.0, 0 // and the last request to arrive
	for _, e := range r.Timeline(h.Delay) {
		if now += e.Elapsed; e.Before == 0 {
			gap = Stall{from: now}
		}
		gap.missed += e.Elapsed * rates[min(int(e.Before), r.MostSeen)]
		latest = max(latest, int(e.ID))
		if e.ID >= 0 || r.Info[^e.ID].Censored { // the client giving up is not the server working
			continue
		}
		if gap.missed >= least && r.Info[latest].Measured {
			// Part of any gap is ordinary work.
			ordinary := ordinaryWork * (now - gap.from) / gap.missed
			gap.from, gap.until = gap.from+ordinary/2, now-ordinary/2
			gap.At = r.Info[^e.ID].At + gap.from - r.Sent[^e.ID]
			gaps = append(gaps, gap)
		}
		gap = Stall{from: now, busyBefore: e.Before > 1}
	}
	return gaps
}

// periodTolerance is how far from its beat a stall may seem to end.
func periodTolerance(period, slack float64) float64 {
	const drift = 0.02 // of the period
	const most = 0.12  // of the period, or anything would be in step
	return min(drift*period+2*slack, most*period)
}

// findPeriod looks for a beat on which the stalls end. Some may be missed, and some may be slow requests.
func findPeriod(stalls []Stall, slack float64) (period float64, regular bool) {
	const (
		mostIntervals = 400  // bounds a quadratic search
		falsePeriods  = 1e-4 // the chance of finding one in random stalls
		fewestMatches = 4    // that make a pattern
		leastShare    = 0.4  // of the intervals, since some stalls are slow requests
	)
	var intervals []float64
	for i := 1; i < len(stalls) && len(intervals) < mostIntervals; i++ {
		if interval := stalls[i].until - stalls[i-1].until; interval < sample.SegmentGap/2 {
			intervals = append(intervals, interval)
		}
	}
	leastChance := falsePeriods / float64(len(intervals))
	for _, candidate := range intervals {
		var beats numeric.Average
		matches, tolerance := 0.0, periodTolerance(candidate, slack)
		for _, interval := range intervals {
			if k := math.Round(interval / candidate); k >= 1 && math.Abs(interval-k*candidate) < tolerance {
				matches++
				beats.Sum, beats.N = beats.Sum+interval, beats.N+k
			}
		}
		// The candidate matches itself, which is no evidence.
		others := distuv.Binomial{N: float64(len(intervals) - 1), P: 2 * tolerance / candidate}
		if matches < max(fewestMatches, leastShare*float64(len(intervals))) {
			continue
		}
		if chance := others.Survival(matches-2) + 1e-12/candidate; chance < leastChance {
			period, regular, leastChance = beats.Mean(), true, chance
		}
	}
	return period, regular
}

// onPeriod returns the gaps that keep time with the strong ones.
func onPeriod(strong, gaps []Stall, period, slack float64) []Stall {
	const mostBeats = 8 // over which the error in the period stays within tolerance
	tolerance := periodTolerance(period, slack)
	inStep := func(a, b Stall) bool {
		beats := math.Round((a.until - b.until) / period)
		return beats != 0 && math.Abs(beats) <= mostBeats && math.Abs(a.until-b.until-beats*period) < tolerance
	}
	var kept []Stall
	for _, gap := range gaps {
		near := sort.Search(len(strong), func(i int) bool { return strong[i].until >= gap.until })
		neighbours, agreeing := strong[max(0, near-3):min(len(strong), near+4)], 0
		for _, other := range neighbours {
			if inStep(gap, other) {
				agreeing++
			}
		}
		switch last := len(kept) - 1; {
		case agreeing == 0 || (agreeing == 1 && !slices.Contains(neighbours, gap)):
		case last < 0 || gap.until-kept[last].until > period/2:
			kept = append(kept, gap)
		case gap.missed > kept[last].missed: // one to a beat
			kept[last] = gap
		}
	}
	return kept
}

// stalledBefore returns a function for the stalled time before a moment.
func (p *Pauses) stalledBefore() func(at float64) float64 {
	totals := make([]float64, len(p.Stalls)+1)
	for i, st := range p.Stalls {
		totals[i+1] = totals[i] + st.until - st.from
	}
	return func(at float64) float64 {
		i := sort.Search(len(p.Stalls), func(i int) bool { return p.Stalls[i].until > at })
		if i < len(p.Stalls) && at > p.Stalls[i].from {
			return totals[i] + at - p.Stalls[i].from
		}
		return totals[i]
	}
}

// removeFrom returns the sample as a clock that stops in each stall saw it.
func (p *Pauses) removeFrom(s *sample.Sample, delay float64) *sample.Sample {
	out := *s
	out.Sent, out.Latency, out.ByFinish = slices.Clone(s.Sent), slices.Clone(s.Latency), nil
	stalled := p.stalledBefore()
	for i, at := range s.Sent {
		before := stalled(at)
		if out.Sent[i] -= before; i > 0 {
			out.Sent[i] = max(out.Sent[i], out.Sent[i-1]) // rounding must not reorder them
		}
		if s.Admitted(i) {
			out.Latency[i] -= stalled(s.Finish(i)-delay) - before
		}
	}
	return &out
}

// replayer returns a replay of a sample with these stalls laid over the system. The sample may be any part of the one
// that they were found in.
func (p *Pauses) replayer(s *sample.Sample) func(system queue.System, seed uint64) []float64 {
	here := &Pauses{}
	for _, seg := range s.Segments {
		first, last := s.Info[seg.From].At, s.Info[seg.To-1].At
		for _, st := range p.Stalls {
			if length := st.until - st.from; st.At+length >= first && st.At <= last {
				from := st.At - first + s.Sent[seg.From]
				here.Stalls = append(here.Stalls, Stall{from: from, until: from + length})
			}
		}
	}
	running, stalled := here.removeFrom(s, 0).Sent, here.stalledBefore()
	begins := make([]float64, len(here.Stalls)) // in running time
	for i, st := range here.Stalls {
		begins[i] = st.from - stalled(st.from)
	}
	return func(system queue.System, seed uint64) []float64 {
		system.PauseLength = 0
		latency := system.Replay(running, seed)
		for i, t := range latency {
			if passed := sort.SearchFloat64s(begins, running[i]+t-system.Delay); passed > 0 && !math.IsNaN(t) {
				latency[i] += max(0, stalled(here.Stalls[passed-1].until)-(s.Sent[i]-running[i]))
			}
		}
		return latency
	}
}

// applyTo adds the pauses to a candidate that was fitted without them.
func (p *Pauses) applyTo(c *Candidate) {
	const unknownError = 0.3 // relative, where there are too few stalls to measure it
	const edgeError = 0.04   // relative, from not seeing just where a stall begins
	const mostPaused = 0.98  // share of the time, so that some capacity is left
	c.alter(func(s *queue.System) { s.PauseEvery, s.PauseLength, s.PauseAtRandom = p.Every, p.Length, !p.Periodic })
	n := float64(len(p.Stalls))
	var lengths stat.Moments
	for _, st := range p.Stalls {
		lengths.Add(st.until - st.from)
	}
	lengthError := unknownError
	if n > 2 {
		lengthError = math.Sqrt(lengths.CV2()/n) + edgeError
	}
	rng := rand.New(rand.NewPCG(7, 8))
	for v, deviate := range numeric.NormalDeviates(len(c.variants), rng) {
		variant := &c.variants[v]
		if !p.Periodic {
			variant.PauseEvery *= n / distuv.Gamma{Alpha: n + 0.5, Beta: 1, Src: rng}.Rand()
		}
		variant.PauseLength = min(p.Length*math.Exp(deviate*lengthError), mostPaused*variant.PauseEvery)
	}
}

func (*Pauses) finding() {}
