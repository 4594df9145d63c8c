package fit

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/human"
)

const (
	fewestInSpan = 400
	deepestSplit = 3
)

// accounts explains the run span by span: between the scalings that
// Kubernetes reported, and between any changes that the requests reveal.
func (w workers) accounts(t *Trace, s *sample, known Options) []*account {
	var all []*account
	for _, sp := range t.scaledSpans(known) {
		part := s
		if len(t.scalings) > 0 {
			part = s.between(sp.from, sp.until)
		}
		if a := w.account(part, sp.known, searchSample, nil); a != nil {
			a.from, a.until = sp.from, sp.until
			all = append(all, w.split(a, deepestSplit)...)
		}
	}
	return all
}

type scaledSpan struct {
	from, until float64
	known       Options
}

// scaledSpans cuts the run where the number of pods changed. A pinned number
// of servers is taken to describe the pods that the run began with.
func (t *Trace) scaledSpans(known Options) []scaledSpan {
	if known.Pods == 0 && t.header.Workload != nil {
		known.Pods = t.header.Workload.Pods
	}
	spans := []scaledSpan{{math.Inf(-1), math.Inf(1), known}}
	for _, e := range t.scalings {
		last := &spans[len(spans)-1]
		if e.Pods == last.known.Pods || seconds(e.At) <= last.from {
			continue
		}
		last.until = seconds(e.At)
		next := Options{Pods: e.Pods}
		if known.Pods > 0 {
			next.Servers = known.Servers / known.Pods * e.Pods
		}
		spans = append(spans, scaledSpan{last.until, math.Inf(1), next})
	}
	return spans
}

// split divides an account for as long as its parts are different queues.
func (w workers) split(a *account, depth int) []*account {
	whole := []*account{a}
	if depth == 0 || len(a.sample.used) < 2*fewestInSpan {
		return whole
	}
	if a.mechanism != inOrder {
		if halves := w.twoPlainQueues(a); halves != nil {
			return slices.Concat(w.split(halves[0], depth-1), w.split(halves[1], depth-1))
		}
		if a.misfit < adequateFit {
			return whole
		}
	}
	at, found := a.changePoint()
	if !found {
		return whole
	}
	var halves [2]*account
	bounds := [3]float64{a.from, at, a.until}
	w.each(2, func(i int) {
		if halves[i] = w.account(a.sample.between(bounds[i], bounds[i+1]), a.known, searchSample/2, a); halves[i] != nil {
			halves[i].from, halves[i].until = bounds[i], bounds[i+1]
		}
	})
	// Look deeper only where one part, at least, is now understood.
	if halves[0] == nil || halves[1] == nil || min(halves[0].misfit, halves[1].misfit) > max(2*adequateFit, a.misfit/4) {
		return whole
	}
	sides := [2][]*account{w.split(halves[0], depth-1), w.split(halves[1], depth-1)}
	misfit := 0.0
	for _, part := range slices.Concat(sides[0], sides[1]) {
		misfit += part.misfit * float64(len(part.sample.used)) / float64(len(a.sample.used))
	}
	before, after := sides[0][len(sides[0])-1], sides[1][0]
	// Any part of a run is easier to fit than the whole, so ask for much more.
	improves := (misfit < 0.35*a.misfit && misfit < 2*adequateFit) || (a.mechanism == inOrder && misfit < adequateFit)
	if !improves || len(differences(before.queue(), after.queue())) == 0 {
		return whole
	}
	// Hidden pods and contention can be read as more, slower workers or as
	// fewer, faster ones. Only a change in capacity is beyond that doubt.
	if from, to := before.queue().Capacity, after.queue().Capacity; (before.mechanism != inOrder || after.mechanism != inOrder) &&
		before.saturates && after.saturates && !apart(from, to, 0.15*min(from.Value, to.Value)) {
		return whole
	}
	return slices.Concat(sides[0], sides[1])
}

// twoPlainQueues returns the parts of an account that is better read as one
// queue whose workers changed, or nil. Averaged, such a run passes for pods.
func (w workers) twoPlainQueues(a *account) []*account {
	if a.pauses != nil || a.shedding.rule != noShedding || a.known != (Options{}) {
		return nil
	}
	k, found := newReconstructor(a.sample).workersChange(a.plainGuess.station)
	if !found {
		return nil
	}
	bounds := [3]float64{a.from, a.sample.info[a.sample.used[k]].at, a.until}
	halves := make([]*account, 2)
	w.each(2, func(i int) {
		halves[i] = &account{sample: a.sample.between(bounds[i], bounds[i+1]), from: bounds[i], until: bounds[i+1]}
		whole := newReconstructor(halves[i].sample)
		part := whole.thinned(searchSample / 2)
		w.fitPlain(halves[i], part, whole, part.searchWorkers(false, 0))
	})
	before, after := halves[0].queue(), halves[1].queue()
	outnumbers := func(x, y Queue) bool { return y.MaxServers > 0 && float64(x.MinServers) > 1.1*float64(y.MaxServers) }
	sameWork := math.Abs(math.Log((1/before.Mu.Value+before.Delay.Value)/(1/after.Mu.Value+after.Delay.Value))) < 0.1
	if max(halves[0].misfit, halves[1].misfit) > 1 || !sameWork || (!outnumbers(before, after) && !outnumbers(after, before)) {
		return nil
	}
	return halves
}

// changePoint proposes the moment of a change, in the run's own time.
func (a *account) changePoint() (at float64, found bool) {
	s := a.sample
	if a.pauses != nil {
		s = a.pauses.removeFrom(s, meanDelay(a.system))
	}
	r := newReconstructor(s)
	k, found := r.workersChange(a.plainGuess.station)
	if !found {
		work, _ := r.serviceTimes(a.plainGuess.station)
		logs := make([]float64, len(work))
		for i, w := range work {
			logs[i] = math.Log(max(w, 0) + a.plain.law.mean/2)
		}
		k, found = levelChange(logs)
	}
	if a.mechanism != inOrder || (!found && a.misfit > adequateFit) {
		// Service times rebuilt as one queue may mean nothing here. Latency,
		// given the number in flight, holds still in any unchanging service.
		j := newJudge(s, a.plain.law.mean)
		seen := s.seenOnArrival(s.latency, 0)
		residuals := make([]float64, len(s.used))
		for k, i := range s.used {
			residuals[k] = j.residual(s.latency[i], seen[i])
		}
		if byLatency, shifts := levelChange(residuals); shifts && (!found || a.plain.outOfOrder > 0.05) {
			k, found = byLatency, true
		}
	}
	if !found {
		return 0, false
	}
	return s.info[s.used[k]].at, true
}

// workersChange looks for a stretch of requests that another number of
// workers explains far better, and returns where it begins or ends.
func (r *reconstructor) workersChange(st station) (k int, found bool) {
	const decisive = 30 // a martingale passes this by chance about once in e^30
	work, _ := r.serviceTimes(st)
	densities := r.ruler.logDensities(r.count(work, 1, st.delay))
	base := make([]float64, len(work))
	for k, w := range work {
		base[k] = densities[int(r.ruler.position(w+st.delay))]
	}
	counts := []int{unlimited}
	for n := 1; n < r.mostSeen && n/8 <= st.workers; n = max(n+1, n*5/4) {
		counts = append(counts, n)
	}
	best := float64(decisive)
	for _, workers := range counts {
		work, _ := r.serviceTimes(station{workers: workers, delay: st.delay})
		gain, from := 0.0, 0
		for to, w := range work {
			if gain += densities[int(r.ruler.position(w+st.delay))] - base[to]; gain <= 0 {
				gain, from = 0, to+1
			}
			if gain <= best {
				continue
			}
			// Of the stretch's two ends, take the one further inside the run.
			end := to
			if from > len(work)-1-to {
				end = from
			}
			if end >= fewestInSpan && len(work)-end >= fewestInSpan {
				best, k, found = gain, end, true
			}
		}
	}
	return k, found
}

// levelChange finds where the mean of a series of logs shifts, if it does so
// both beyond doubt and by enough to matter.
func levelChange(values []float64) (k int, found bool) {
	const decisive, matters, batch = 5.5, 0.06, 50
	n, total := float64(len(values)), 0.0
	for _, v := range values {
		total += v
	}
	// Differences of neighbouring batches give a variance that allows for
	// correlation, and that a shift does not inflate.
	var steps moments
	previous := math.NaN()
	for chunk := range slices.Chunk(values[:len(values)/batch*batch], batch) {
		sum := 0.0
		for _, v := range chunk {
			sum += v
		}
		if !math.IsNaN(previous) {
			steps.add(sum - previous)
		}
		previous = sum
	}
	deviation := math.Sqrt(steps.squares / steps.n / (2 * batch))
	best, sum := float64(decisive), 0.0
	for i, v := range values[:len(values)-fewestInSpan] {
		sum += v
		before := float64(i + 1)
		shift := math.Abs(sum/before - (total-sum)/(n-before))
		if z := shift / deviation * math.Sqrt(before*(n-before)/n); i >= fewestInSpan && z > best && shift > matters {
			best, k, found = z, i+1, true
		}
	}
	return k, found
}

// apart reports whether two ranges are disjoint and their estimates further apart than gap.
func apart(a, b Interval, gap float64) bool {
	return (a.High < b.Low || b.High < a.Low) && math.Abs(a.Value-b.Value) > gap
}

// differences says what is different beyond doubt about the second queue.
func differences(before, after Queue) []string {
	var found []string
	fewer := after.MaxServers > 0 && after.MaxServers < before.MinServers
	if fewer || (before.MaxServers > 0 && before.MaxServers < after.MinServers) {
		found = append(found, fmt.Sprintf("workers went from %s to %s", before.workersText(), after.workersText()))
	}
	unloaded := func(q Queue) float64 { return 1/q.Mu.Value + q.Delay.Value }
	switch {
	case apart(before.Mu, after.Mu, 0.1*min(before.Mu.Value, after.Mu.Value)):
		found = append(found, fmt.Sprintf("service time went from %s to %s", millis(1/before.Mu.Value), millis(1/after.Mu.Value)))
	case apart(before.Delay, after.Delay, 0.1*unloaded(before)):
		found = append(found, fmt.Sprintf("the constant delay went from %s to %s", millis(before.Delay.Value), millis(after.Delay.Value)))
	case math.Abs(math.Log(unloaded(after)/unloaded(before))) > 0.2 && (before.Servers == 0 || after.Servers == 0):
		found = append(found, fmt.Sprintf("latency without queueing went from %s to %s", millis(unloaded(before)), millis(unloaded(after))))
	}
	return found
}

func (q Queue) workersText() string {
	if q.Servers == 0 {
		return fmt.Sprintf("at least %d", q.MinServers)
	}
	return fmt.Sprint(q.Servers)
}

func millis(seconds float64) string { return human.Millis(1000 * seconds) }

// changesBetween describes the boundaries between accounts.
func changesBetween(accounts []*account) []Change {
	var changes []Change
	for i := 1; i < len(accounts); i++ {
		before, after := accounts[i-1], accounts[i]
		c := Change{At: duration(after.from), Before: before.queue(), After: after.queue()}
		what := differences(c.Before, c.After)
		if before.known.Pods != after.known.Pods {
			what = slices.Insert(what, 0, fmt.Sprintf("ready pods went from %d to %d", before.known.Pods, after.known.Pods))
		}
		if len(what) == 0 {
			what = []string{"the service behaved differently"}
		}
		c.Description = fmt.Sprintf("About %s into the run, %s.", human.Clock(c.At), strings.Join(what, " and "))
		changes = append(changes, c)
	}
	return changes
}
