package fit

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/queue"
)

// stall is a span, on a sample's timeline, in which the server did no work.
type stall struct {
	from, until float64
	missed      float64 // completions that should have come in it
	busyBefore  bool    // so that its start is known as well as its end
	at          float64 // in the run's own time
}

// pauses are the stalls of one sample.
type pauses struct {
	stalls        []stall
	every, length float64 // on average
	periodic      bool
	certain       bool // no queue of any kind would leave such gaps
}

// findPauses looks for spans with requests in flight and no completions that
// slow requests cannot account for. It returns nil if there are none.
func findPauses(r *reconstructor, plain guess) *pauses {
	const faint, unmistakable = 2.5, 100
	gaps := r.silentGaps(plain.station, faint)
	stronger := func(missed float64) []stall {
		return slices.DeleteFunc(slices.Clone(gaps), func(g stall) bool { return g.missed < missed })
	}
	beyondChance := math.Log(float64(len(r.used))) + 1
	p := &pauses{stalls: stronger(beyondChance)}
	slack := r.meanWork(plain.station) / float64(min(plain.workers, r.heavyLoad))
	for _, missed := range []float64{beyondChance, beyondChance - 3} {
		if period, regular := findPeriod(stronger(missed), slack); regular {
			p.stalls, p.every, p.periodic, p.certain = onBeat(stronger(missed), gaps, period, slack), period, true, true
			break
		}
	}
	if len(p.stalls) == 0 {
		return nil
	}
	var lengths, known moments
	for _, st := range p.stalls {
		lengths.add(st.until - st.from)
		if st.busyBefore {
			known.add(st.until - st.from)
		}
	}
	if p.length = lengths.mean(); known.n >= lengths.n/4 {
		p.length = known.mean()
	}
	if p.periodic {
		// Nothing can complete in a pause, so no gap that spans one is shorter.
		p.stalls = slices.DeleteFunc(p.stalls, func(st stall) bool { return st.busyBefore && st.until-st.from < p.length/3 })
		var spans []float64
		for _, st := range p.stalls {
			if st.busyBefore || known.n < lengths.n/4 {
				spans = append(spans, st.until-st.from)
			}
		}
		p.length = min(percentile(sorted(spans), 0.5), 0.95*p.every)
		return p
	}
	p.every = max(r.measuredSeconds()/lengths.n, p.length/0.95)
	// A stall must explain more than it costs to say where it is and how
	// long. One that holds up a single request is just a slow request.
	cost := lengths.n * (math.Log(float64(len(r.used))/lengths.n) + math.Log1p(p.length/slack) + 3)
	without := newReconstructor(p.removeFrom(r.sample, plain.delay))
	without.ruler = r.ruler
	if without.logLikelihood(plain.station)-r.logLikelihood(plain.station) < cost+10 {
		return nil
	}
	p.certain = slices.ContainsFunc(p.stalls, func(st stall) bool { return st.missed > unmistakable })
	return p
}

// silentGaps returns the gaps between completions in which the station should
// have completed at least the given number of requests.
func (r *reconstructor) silentGaps(st station, least float64) []stall {
	// What was achieved with as many in flight caps what the station claims.
	rates, achieved := make([]float64, r.mostSeen+1), 0.0
	curve, mean := r.completions(st.delay), r.meanWork(st)
	for n := range rates {
		for ; len(curve) > 0 && (achieved == 0 || curve[0].InFlight < float64(n)+1); curve = curve[1:] {
			achieved = max(achieved, curve[0].Rate.Value)
		}
		rates[n] = min(float64(min(n, st.workers))/mean, cmp.Or(1.2*achieved, math.Inf(1)))
	}
	var gaps []stall
	var gap stall
	now, latest := 0.0, 0 // and the last request to arrive
	for _, e := range r.timeline(st.delay) {
		if now += e.elapsed; e.before == 0 {
			gap = stall{from: now}
		}
		gap.missed += e.elapsed * rates[min(int(e.before), r.mostSeen)]
		latest = max(latest, int(e.id))
		if e.id >= 0 || r.info[^e.id].censored { // the client giving up is not the server working
			continue
		}
		if gap.missed >= least && r.info[latest].measured {
			// Part of any gap is ordinary work.
			ordinary := 1.5 * (now - gap.from) / gap.missed
			gap.from, gap.until = gap.from+ordinary/2, now-ordinary/2
			gap.at = r.info[^e.id].at + gap.from - r.sent[^e.id]
			gaps = append(gaps, gap)
		}
		gap = stall{from: now, busyBefore: e.before > 1}
	}
	return gaps
}

// beatTolerance is how far from its beat a stall may seem to end.
func beatTolerance(period, slack float64) float64 { return min(0.02*period+2*slack, 0.12*period) }

// findPeriod looks for a beat on which the stalls end. Some may be missed, and
// some may be slow requests.
func findPeriod(stalls []stall, slack float64) (period float64, regular bool) {
	var intervals []float64
	for i := 1; i < len(stalls) && len(intervals) < 400; i++ {
		if interval := stalls[i].until - stalls[i-1].until; interval < pieceGap/2 {
			intervals = append(intervals, interval)
		}
	}
	leastChance := 1e-4 / float64(len(intervals))
	for _, candidate := range intervals {
		var beats cell
		matches, tolerance := 0.0, beatTolerance(candidate, slack)
		for _, interval := range intervals {
			if k := math.Round(interval / candidate); k >= 1 && math.Abs(interval-k*candidate) < tolerance {
				matches++
				beats.sum, beats.n = beats.sum+interval, beats.n+k
			}
		}
		// The candidate matches itself, which is no evidence.
		others := distuv.Binomial{N: float64(len(intervals) - 1), P: 2 * tolerance / candidate}
		if matches < max(4, 0.4*float64(len(intervals))) {
			continue
		}
		if chance := others.Survival(matches-2) + 1e-12/candidate; chance < leastChance {
			period, regular, leastChance = beats.mean(), true, chance
		}
	}
	return period, regular
}

// onBeat returns the gaps that keep time with the strong ones.
func onBeat(strong, gaps []stall, period, slack float64) []stall {
	tolerance := beatTolerance(period, slack)
	inStep := func(a, b stall) bool {
		beats := math.Round((a.until - b.until) / period)
		return beats != 0 && math.Abs(beats) <= 8 && math.Abs(a.until-b.until-beats*period) < tolerance
	}
	var kept []stall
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
func (p *pauses) stalledBefore() func(at float64) float64 {
	totals := make([]float64, len(p.stalls)+1)
	for i, st := range p.stalls {
		totals[i+1] = totals[i] + st.until - st.from
	}
	return func(at float64) float64 {
		i := sort.Search(len(p.stalls), func(i int) bool { return p.stalls[i].until > at })
		if i < len(p.stalls) && at > p.stalls[i].from {
			return totals[i] + at - p.stalls[i].from
		}
		return totals[i]
	}
}

// removeFrom returns the sample as a clock that stops in each stall saw it.
func (p *pauses) removeFrom(s *sample, delay float64) *sample {
	out := *s
	out.sent, out.latency, out.byFinish = slices.Clone(s.sent), slices.Clone(s.latency), nil
	stalled := p.stalledBefore()
	for i, at := range s.sent {
		before := stalled(at)
		if out.sent[i] -= before; i > 0 {
			out.sent[i] = max(out.sent[i], out.sent[i-1]) // rounding must not reorder them
		}
		if s.admitted(i) {
			out.latency[i] -= stalled(s.finish(i)-delay) - before
		}
	}
	return &out
}

// replayer returns a replay of a sample with these stalls laid over the system.
// The sample may be any part of the one that they were found in.
func (p *pauses) replayer(s *sample) func(system queue.System, seed uint64) []float64 {
	here := &pauses{}
	for _, pc := range s.pieces {
		first, last := s.info[pc.from].at, s.info[pc.to-1].at
		for _, st := range p.stalls {
			if length := st.until - st.from; st.at+length >= first && st.at <= last {
				from := st.at - first + s.sent[pc.from]
				here.stalls = append(here.stalls, stall{from: from, until: from + length})
			}
		}
	}
	running, stalled := here.removeFrom(s, 0).sent, here.stalledBefore()
	begins := make([]float64, len(here.stalls)) // in running time
	for i, st := range here.stalls {
		begins[i] = st.from - stalled(st.from)
	}
	return func(system queue.System, seed uint64) []float64 {
		system.PauseLength = 0
		latency := system.Replay(running, seed)
		for i, t := range latency {
			if passed := sort.SearchFloat64s(begins, running[i]+t-system.Delay); passed > 0 && !math.IsNaN(t) {
				latency[i] += max(0, stalled(here.stalls[passed-1].until)-(s.sent[i]-running[i]))
			}
		}
		return latency
	}
}

// applyTo adds the pauses to an explanation that was fitted without them.
func (p *pauses) applyTo(e *explanation) {
	e.alter(func(s *queue.System) { s.PauseEvery, s.PauseLength, s.PauseAtRandom = p.every, p.length, !p.periodic })
	n := float64(len(p.stalls))
	var lengths moments
	for _, st := range p.stalls {
		lengths.add(st.until - st.from)
	}
	lengthError := 0.3
	if n > 2 {
		lengthError = math.Sqrt(lengths.cv2()/n) + 0.04
	}
	rng := rand.New(rand.NewPCG(7, 8))
	for v, deviate := range normalDeviates(len(e.variants), rng) {
		variant := &e.variants[v]
		if !p.periodic {
			variant.PauseEvery *= n / distuv.Gamma{Alpha: n + 0.5, Beta: 1, Src: rng}.Rand()
		}
		variant.PauseLength = min(p.length*math.Exp(deviate*lengthError), 0.98*variant.PauseEvery)
	}
}

// measuredSeconds is the time over which the measured requests were sent.
func (s *sample) measuredSeconds() float64 {
	total := 0.0
	for i := 1; i < len(s.sent); i++ {
		if gap := s.sent[i] - s.sent[i-1]; s.info[i].measured && s.info[i-1].measured && gap < pieceGap/2 {
			total += gap
		}
	}
	return total
}
