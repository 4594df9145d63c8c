package ingest

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

// attacks holds the stages that a file names, and when vegeta's numbering of
// requests started again under each name.
type attacks struct {
	index    map[string]int
	names    []string
	restarts [][]time.Duration
	opened   int
}

func (a *attacks) note(name string, at time.Duration, opens bool) (int, error) {
	name = name[:min(len(name), maxLabel)]
	i, known := a.index[name]
	if !known {
		if i = len(a.names); i == maxStages {
			return 0, fmt.Errorf("the file names more than the limit of %d stages", maxStages)
		}
		if a.index == nil {
			a.index = map[string]int{}
		}
		a.index[strings.Clone(name)] = i
		a.names, a.restarts = append(a.names, strings.Clone(redact(tidy(name)))), append(a.restarts, nil)
	}
	if opens {
		if a.opened++; a.opened <= maxStages {
			a.restarts[i] = append(a.restarts[i], at)
		}
	}
	return i, nil
}

// settle leaves the moments at which one attack gave way to another of the same
// name. Attacks that start within half a second are shards, and a file in which most
// requests are number 0 has no numbers.
func (a *attacks) settle(requests int) {
	for i, moments := range a.restarts {
		slices.Sort(moments)
		a.restarts[i] = nil
		for j := 1; j < len(moments) && a.opened+len(a.names) <= maxStages && 2*a.opened <= requests; j++ {
			if moments[j]-moments[j-1] >= 500*time.Millisecond {
				a.restarts[i] = append(a.restarts[i], moments[j])
			}
		}
	}
}

// span is the time over which some requests started.
type span struct {
	start, end time.Duration
	count      int
	name       string
}

func (s span) length() time.Duration { return s.end - s.start }

func (s *span) cover(other span) {
	if s.count == 0 {
		s.start, s.end = other.start, other.end
	}
	s.start, s.end, s.count = min(s.start, other.start), max(s.end, other.end), s.count+other.count
	if s.name == "" {
		s.name = other.name
	} else if other.name != "" && !slices.Contains(strings.Split(s.name, " + "), other.name) {
		s.name = shorten(s.name+" + "+other.name, maxLabel)
	}
}

// padded extends a span from its last start by the usual gap, without which
// its rate would come out too high.
func (s span) padded(step time.Duration) span {
	gap := time.Second
	if s.length() > 0 {
		gap = s.length() / time.Duration(s.count-1)
	}
	s.end += max(gap, step, time.Microsecond).Truncate(time.Microsecond)
	return s
}

func overlap(a, b span) time.Duration { return min(a.end, b.end) - max(a.start, b.start) }

// joinConcurrent joins spans that share most of the shorter one's time, since
// the service bore their load together. It returns the joined spans in order of
// time, and the index among them of each span given.
func joinConcurrent(spans []span) (joined []span, place []int) {
	order := make([]int, len(spans))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(spans[a].start, spans[b].start) })
	place = make([]int, len(spans))
	for _, i := range order {
		s, last := spans[i], len(joined)-1
		if last < 0 || 2*overlap(joined[last], s) < min(joined[last].length(), s.length()) {
			joined, last = append(joined, span{}), last+1
		}
		joined[last].cover(s)
		place[i] = last
	}
	return joined, place
}

// stagePlan divides a file's requests among stages.
type stagePlan struct {
	spans   []span // in order of time
	stageOf func(results.Record) int
}

// planStages makes a stage of each attack or, if the file has none, of each
// stretch at one rate.
func (run *importedRun) planStages(requests stream, closedLoop bool) (stagePlan, error) {
	a := &run.attacks
	a.settle(run.count)
	var spans []span
	first := make([]int, len(a.names)) // of each name's spans
	for i, name := range a.names {
		first[i] = len(spans)
		spans = append(spans, slices.Repeat([]span{{name: name}}, len(a.restarts[i])+1)...)
	}
	spanOf := func(r results.Record) int {
		restarts := a.restarts[r.Stage]
		return first[r.Stage] + sort.Search(len(restarts), func(i int) bool { return restarts[i] > r.Sent })
	}
	err := requests(func(r results.Record) error {
		spans[spanOf(r)].cover(span{start: r.Sent, end: r.Sent, count: 1})
		return nil
	})
	if err != nil {
		return stagePlan{}, err
	}
	if len(spans) == 1 && spans[0].name == "" && !run.options.OneStage {
		return run.planByRate(requests, spans[0], closedLoop)
	}
	joined, place := joinConcurrent(spans)
	for i := range joined {
		joined[i] = joined[i].padded(run.timeStep)
	}
	return stagePlan{joined, func(r results.Record) int { return place[spanOf(r)] }}, nil
}

func (run *importedRun) planByRate(requests stream, whole span, closedLoop bool) (stagePlan, error) {
	const mostBins = 1 << 18
	// Bins are whole steps of the clock, or their counts would beat with it.
	width := max(time.Millisecond, run.timeStep)
	width += (whole.length() / mostBins).Truncate(width)
	// Each ends on a tick, since the starts worked out from a coarse end
	// crowd in just before it.
	first := whole.start - ((whole.start-1)%width+width)%width
	counts := make([]int, (whole.end-first)/width+1)
	binOf := func(r results.Record) int { return int((r.Sent - first) / width) }
	if err := requests(func(r results.Record) error { counts[binOf(r)]++; return nil }); err != nil {
		return stagePlan{}, err
	}

	cuts := splitByRate(counts, width, closedLoop)
	stageOf := func(r results.Record) int { return sort.SearchInts(cuts, binOf(r)+1) }
	spans := make([]span, len(cuts)+1)
	err := requests(func(r results.Record) error {
		spans[stageOf(r)].cover(span{start: r.Sent, end: r.Sent, count: 1})
		return nil
	})
	for i := range spans {
		if spans[i] = spans[i].padded(run.timeStep); i > 0 {
			spans[i-1].end = min(spans[i-1].end, spans[i].start)
		}
	}
	if len(spans) > 1 {
		run.warn("split-by-rate", fmt.Sprintf("The file names no stages, so it was split into %d where its rate changes "+
			"or pauses. To keep it whole, add --one-stage.", len(spans)))
	}
	return stagePlan{spans, stageOf}, err
}
