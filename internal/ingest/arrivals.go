package ingest

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

// What a file does not say about its load is read from a sample of it.
const sampleRequests = 50_000

// sample returns consecutive records from late in the file, where a sweep is
// busiest, in order of the file's times.
func (run *importedRun) sample() ([]results.Record, error) {
	skip := max(run.count-sampleRequests, 0) * 3 / 4
	sample := make([]results.Record, 0, min(run.count, sampleRequests))
	err := run.sorter.each(func(r results.Record) error {
		if skip--; skip < 0 {
			sample = append(sample, r)
		}
		if len(sample) == cap(sample) {
			return errEnough
		}
		return nil
	})
	if err != nil && !errors.Is(err, errEnough) {
		return nil, err
	}
	slices.SortStableFunc(sample, func(a, b results.Record) int { return cmp.Compare(a.Sent, b.Sent) })
	return sample, nil
}

// settleStamp decides whether the file's times are starts or ends.
func (run *importedRun) settleStamp(sample []results.Record) Stamp {
	if stated := cmp.Or(run.options.Stamp, run.layout.stamp); stated != StampUnknown {
		return stated
	}
	const decisive = 4 // standard errors
	var evidence float64
	if run.timeStep < time.Second {
		evidence = startEvidence(sample)
	}
	switch {
	case evidence < -decisive:
		run.warn("end-stamps", "The file's times were read as the ends of requests, because slow requests are followed by crowds and not preceded by them. If they are starts, add --stamp start.")
		return StampEnd
	case evidence < decisive && !run.layout.usuallyStart:
		run.warn("stamp-unknown", "Are the file's times the starts or the ends of requests? Neither the column's name nor the requests say, so they were read as starts. "+
			"Counts and latencies hold either way, but the fit depends on it: say which with --stamp start or --stamp end.")
	}
	return StampStart
}

// startEvidence returns a z-score that is positive for starts and negative for
// ends. A request is slow when others arrived just before it, and then those
// that arrived during its wait finish just after it. So latency goes with
// crowding before a start, and after an end. Without queueing the score is
// noise, but then the choice matters little.
func startEvidence(sample []results.Record) float64 {
	const reach = 4 // requests to each side
	if len(sample) < 100 {
		return 0
	}
	latencies := make([]time.Duration, len(sample))
	for i, r := range sample {
		latencies[i] = r.Latency()
	}
	slices.Sort(latencies)
	var sum, squares float64
	for i := reach; i < len(sample)-reach; i++ {
		before, after := sample[i].Sent-sample[i-reach].Sent, sample[i+reach].Sent-sample[i].Sent
		below, _ := slices.BinarySearch(latencies, sample[i].Latency())
		upTo, _ := slices.BinarySearch(latencies, sample[i].Latency()+1)
		rank := float64(below+upTo)/float64(len(latencies)) - 1
		term := rank * float64(after-before) / float64(max(after+before, 1))
		sum, squares = sum+term, squares+term*term
	}
	return sum / math.Sqrt(max(squares, 1e-9))
}

// followsCompletions reports whether the load was closed-loop: whether many
// requests start a fixed time after another finishes, be that no time or a
// pause of up to ten seconds. Open-loop arrivals know nothing of completions.
// A pause of random length goes unnoticed.
func followsCompletions(sample []results.Record, stamp Stamp, step time.Duration) bool {
	if len(sample) < 50 || step > 10*time.Millisecond {
		return false
	}
	starts, ends := make([]moment, len(sample)), make([]moment, len(sample))
	for i, r := range sample {
		r = stamp.place(r)
		starts[i], ends[i] = moment{r.Sent, i}, moment{r.Finished, i}
	}
	for _, moments := range [][]moment{starts, ends} {
		slices.SortFunc(moments, func(a, b moment) int { return cmp.Compare(a.at, b.at) })
	}
	meanGap := (starts[len(starts)-1].at - starts[0].at) / time.Duration(len(starts))
	width := max(min(2*meanGap, time.Millisecond), step, 20*time.Microsecond)
	far := lookBack{width: width, bins: 10_000, probes: 1000}
	paced := func() float64 { return far.peakShare(starts, starts, 3*width) }
	// A short look back can afford to use every start, which a high rate needs.
	for _, look := range []lookBack{{width: width, bins: 32, probes: len(starts)}, far} {
		// Evenly paced load with a steady latency also starts a fixed time
		// after completions, but more exactly so after other starts.
		afterEnds := look.peakShare(starts, ends, -width)
		if afterEnds > 0.25 && afterEnds > paced() {
			return true
		}
	}
	return false
}

type moment struct {
	at      time.Duration
	request int
}

// lookBack is a histogram of the delays to about probes of the starts.
type lookBack struct {
	width        time.Duration
	bins, probes int
}

// peakShare counts the delays, from least up, since the earlier moments. It
// returns the share of starts in the tallest peak that chance cannot explain,
// or 0.
func (l lookBack) peakShare(starts, earlier []moment, least time.Duration) float64 {
	const peakBins, flank = 3, 12
	bins := l.bins
	counts, tried := make([]float64, bins+1), 0
	for i := 0; i < len(starts); i += max(len(starts)/l.probes, 1) {
		start := starts[i]
		tried++
		next, _ := slices.BinarySearchFunc(earlier, start.at-least+1, func(m moment, at time.Duration) int { return cmp.Compare(m.at, at) })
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

type threadRequest struct{ at, latency time.Duration }

func (t *threads) note(name string, at, latency time.Duration) {
	const maxThreads, rounding = 1 << 16, 2 * time.Millisecond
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
	if (at - last.at).Abs() >= min(latency, last.latency)-rounding {
		t.inTurn++
	}
	*last = threadRequest{at, latency}
}

func (t *threads) closed() bool {
	repeats := t.requests - len(t.latest)
	return 2*repeats > t.requests && 10*t.inTurn >= 9*repeats
}
