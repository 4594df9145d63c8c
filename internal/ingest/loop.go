package ingest

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

// isClosedLoop looks in the timing of requests for callers that wait for one
// response before their next request. Step is the resolution of the times.
// Callers that pause for a random time go unnoticed.
func isClosedLoop(sample []results.Record, stamp Stamp, step time.Duration) bool {
	if len(sample) < 50 || step > 10*time.Millisecond {
		return false
	}
	starts, ends := make([]moment, len(sample)), make([]moment, len(sample))
	shed := 0
	for i, r := range sample {
		r = stamp.place(r)
		starts[i], ends[i] = moment{r.Sent, i}, moment{r.Finished, i}
		if status.IsRejection(r.Status) {
			shed++
		}
	}
	for _, moments := range [][]moment{starts, ends} {
		slices.SortFunc(moments, func(a, b moment) int { return cmp.Compare(a.at, b.at) })
	}
	if keepsSchedule(starts, step) {
		return false
	}
	// A service that sheds load has a ceiling of its own.
	return followsCompletions(starts, ends, step) || 100*shed < len(sample) && hitsCeiling(starts, ends, step)
}

// keepsSchedule reports whether starts come at a constant rate, set by a clock.
// Callers that wait for responses may be evenly paced too, but each delay then
// shifts all later starts, so that their timing drifts ever further.
func keepsSchedule(starts []moment, step time.Duration) bool {
	// Over this many requests, drift grows to eight times that of one.
	const longLag = 64
	// unevenness is the median difference between neighbouring spans of lag requests.
	unevenness := func(lag int) (difference, span time.Duration) {
		var differences, spans []time.Duration
		for i := lag; i+lag < len(starts); i++ {
			before, after := starts[i].at-starts[i-lag].at, starts[i+lag].at-starts[i].at
			differences, spans = append(differences, (after-before).Abs()), append(spans, after)
		}
		slices.Sort(differences)
		slices.Sort(spans)
		return differences[len(differences)/2], spans[len(spans)/2]
	}
	jitter, gap := unevenness(1)
	drift, _ := unevenness(min(longLag, len(starts)/4))
	return 2*max(jitter, step) < gap && drift <= 2*jitter+step
}

// hitsCeiling reports whether the number in flight keeps returning to its peak,
// which is then the number of callers. Random arrivals reach their peak once.
func hitsCeiling(starts, ends []moment, step time.Duration) bool {
	const blocks = 20
	if len(starts) < 50*blocks {
		return false
	}
	var peaks [blocks]int
	var inFlight, gaps, squares float64
	ended := 0
	for i, start := range starts {
		for ended < i && ends[ended].at <= start.at+step {
			ended++
		}
		block := i * blocks / len(starts)
		peaks[block], inFlight = max(peaks[block], i+1-ended), inFlight+float64(i+1-ended)
		gap := (start.at - starts[max(i-1, 0)].at).Seconds()
		gaps, squares = gaps+gap, squares+gap*gap
	}
	count, peak := float64(len(starts)), float64(slices.Max(peaks[:]))
	// Evenly paced load with a steady latency holds a level too, and its gaps
	// vary no more than rounding makes them.
	meanGap := gaps / count
	if squares/count-meanGap*meanGap < max(0.5*meanGap*meanGap, 2*meanGap*step.Seconds()) || peak < 8 || inFlight/count < peak/2 {
		return false
	}
	reached := 0
	for _, p := range peaks {
		if float64(p) >= peak-math.Sqrt(peak)/3 {
			reached++
		}
	}
	return 4*reached >= 3*blocks
}

// followsCompletions reports whether many requests start a fixed time after
// another finishes, be that no time or a pause of up to ten seconds. Open-loop
// arrivals know nothing of completions.
func followsCompletions(starts, ends []moment, step time.Duration) bool {
	meanGap := (starts[len(starts)-1].at - starts[0].at) / time.Duration(len(starts))
	width := max(min(2*meanGap, time.Millisecond), step, 20*time.Microsecond)
	far := lookBack{width: width, bins: 10_000, probes: 1000}
	paced := func() float64 { return far.peakShare(starts, starts, 3*width) }
	// A busy proxy handles starts and ends in batches, which makes any two
	// events coincide. Only what goes beyond that counts.
	batched := lookBack{width: width, bins: peakBins + flank, probes: len(starts)}.peakShare(starts, starts, -width)
	// A short look back can afford to use every start, which a high rate needs.
	for _, look := range []lookBack{{width: width, bins: 32, probes: len(starts)}, far} {
		// Evenly paced load with a steady latency also starts a fixed time
		// after completions, but more exactly so after other starts.
		afterEnds := look.peakShare(starts, ends, -width)
		if afterEnds-batched > 0.4 && afterEnds > paced() {
			return true
		}
	}
	return false
}

type moment struct {
	at      time.Duration
	request int
}

// A peak is a few bins, set against the flank of bins on either side.
const peakBins, flank = 3, 12

// lookBack is a histogram of the delays to about probes of the starts.
type lookBack struct {
	width        time.Duration
	bins, probes int
}

// peakShare counts the delays, from least up, since the earlier moments. It
// returns the share of starts in the tallest peak that chance cannot explain,
// or 0.
func (l lookBack) peakShare(starts, earlier []moment, least time.Duration) float64 {
	bins := l.bins
	counts, tried := make([]float64, bins+1), 0
	for i := 0; i < len(starts); i += max(len(starts)/l.probes, 1) {
		start := starts[i]
		tried++
		next, _ := slices.BinarySearchFunc(earlier, start.at-least+1,
			func(m moment, at time.Duration) int { return cmp.Compare(m.at, at) })
		for j := next - 1; j >= 0; j-- {
			bin := int(min((start.at-least-earlier[j].at)/l.width, math.MaxInt32))
			if bin >= bins {
				break
			}
			if earlier[j].request != start.request {
				counts[bin+1]++
			}
		}
	}
	for i := range bins {
		counts[i+1] += counts[i]
	}
	tallest := 0.0
	for from := 0; from+peakBins+flank <= bins; from++ {
		to, left := from+peakBins, max(from-flank, 0)
		peak := counts[to] - counts[from]
		expected := (counts[to+flank] - counts[left] - peak) * peakBins / float64(from-left+flank)
		if peak-expected > 8*math.Sqrt(expected+4) {
			tallest = max(tallest, peak-expected)
		}
	}
	return tallest / float64(tried)
}

// threads watches JMeter's threads, each of which waits for one response before
// its next request. Its open-model groups use a new thread for each iteration.
type threads struct {
	latest           map[string]*threadRequest
	requests, inTurn int
}

// maxThreads bounds memory where every request has a new thread.
const maxThreads = 1 << 16

type threadRequest struct{ at, latency time.Duration }

func (t *threads) note(name string, at, latency time.Duration) {
	if name == "" || len(name) > maxLabel {
		return
	}
	if t.latest == nil || len(t.latest) == maxThreads {
		t.latest = map[string]*threadRequest{}
	}
	t.requests++
	last := t.latest[name]
	if last == nil {
		t.latest[strings.Clone(name)] = &threadRequest{at, latency}
		return
	}
	// The shorter latency serves whether the times are starts or ends.
	if (at - last.at).Abs() >= min(latency, last.latency)-jmeterRounding {
		t.inTurn++
	}
	*last = threadRequest{at, latency}
}

func (t *threads) closed() bool {
	repeats := t.requests - len(t.latest)
	return 2*repeats > t.requests && 10*t.inTurn >= 9*repeats
}
