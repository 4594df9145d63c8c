package ingest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/results"
)

// shard is one of several files, copied to a spool with its outline noted.
type shard struct {
	*results.Writer
	name    string
	section section

	header results.Header
	stages []results.Stage
	events []results.Event
	ending results.Ending

	measured []results.Event // kept apart, lest they crowd out the others

	count       int
	fingerprint uint64 // of the requests, in any order
	stageIndex  []int  // in the merged run
}

func (s *shard) Begin(h results.Header) error {
	s.header = h
	return s.Writer.Begin(results.Header{})
}

func (s *shard) Stage(stage results.Stage) error {
	if stage.Index == len(s.stages) {
		s.stages = append(s.stages, stage)
	}
	s.stages[stage.Index] = stage
	return s.Writer.Stage(stage)
}

func (s *shard) Record(r results.Record) error {
	const odd1, odd2 = 0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9
	hash := uint64(s.header.Start.UnixMicro()+r.Scheduled.Microseconds())*odd1 + uint64(r.Latency().Microseconds())
	s.count, s.fingerprint = s.count+1, s.fingerprint+(hash^hash>>31)*odd2
	return s.Writer.Record(r)
}

func (s *shard) Event(e results.Event) error {
	const maxEvents = 2000
	if e.Kind == results.Measured {
		if len(s.measured) < resources.MostEvents {
			s.measured = append(s.measured, e)
		}
	} else if len(s.events) < maxEvents || e.Kind == results.FellShort && len(s.events) < 2*maxEvents {
		s.events = append(s.events, e)
	}
	return nil
}

func (s *shard) End(e results.Ending) error {
	s.ending = e
	return s.Close()
}

// repeats reports whether s holds the requests of other, or is another copy of
// its run, perhaps cut elsewhere.
func (s *shard) repeats(other *shard) bool {
	a, b := s.header, other.header
	return s.count > 0 && s.count == other.count && s.fingerprint == other.fingerprint ||
		a.Seed != 0 && a.Seed == b.Seed && a.Start.Equal(b.Start) && s.count != other.count &&
			(s.ending.Reason == results.Truncated || other.ending.Reason == results.Truncated)
}

// span is the time that the shard ran for, in the merged run.
func (s *shard) span() span {
	end := s.ending.At
	for _, stage := range s.stages {
		end = max(end, stage.Start+stage.Warmup+stage.Duration)
	}
	return span{start: s.section.shift, end: s.section.shift + end}
}

// merger joins the files of generators that loaded one service.
type merger struct {
	spool   spool
	shards  []*shard
	remarks []results.Event
}

func (m *merger) warn(code, format string, args ...any) {
	m.remarks = append(m.remarks, results.Event{Kind: results.Warned, Code: code, Message: fmt.Sprintf(format, args...)})
}

func merge(paths []string, options Options, sink results.Sink) error {
	var m merger
	defer m.spool.close()
	for _, path := range paths {
		if err := m.load(path, options); err != nil {
			return err
		}
	}
	start, err := m.align()
	if err != nil {
		return err
	}
	m.checkShards()
	stages, err := m.matchStages()
	if err != nil {
		return err
	}
	var sections []section
	for _, s := range m.shards {
		sections = append(sections, s.section)
	}
	return perform(sink, m.header(start), stages, m.events(), m.ending(), func(emit func(results.Record) error) error {
		return m.spool.interleave(sections, func(i int, r results.Record) error {
			r.Stage = m.shards[i].stageIndex[r.Stage]
			return emit(r)
		})
	})
}

func (m *merger) load(path string, options Options) error {
	s := &shard{Writer: results.NewWriter(&m.spool), name: displayName(path), section: section{from: m.spool.size}}
	if err := readFile(path, options, s); err != nil {
		return err
	}
	s.Writer, s.section.to = nil, m.spool.size
	i := slices.IndexFunc(m.shards, s.repeats)
	if i < 0 {
		m.shards = append(m.shards, s)
		return nil
	}
	if s.count > m.shards[i].count {
		s, m.shards[i] = m.shards[i], s
	}
	m.warn("duplicate-file", "%s is a duplicate of %s, so its requests were counted only once.", s.name, m.shards[i].name)
	return nil
}

// align places the shards by their wall clocks, and returns the earliest. Those
// without one follow the rest, so that no concurrency is made up.
func (m *merger) align() (start time.Time, err error) {
	for _, s := range m.shards {
		if own := s.header.Start; !own.IsZero() && (start.IsZero() || own.Before(start)) {
			start = own
		}
	}
	var end time.Duration
	for _, s := range m.shards {
		if s.header.Start.IsZero() {
			continue
		}
		if s.section.shift = s.header.Start.Sub(start).Round(time.Microsecond); s.section.shift > 50*maxSpan {
			return start, fmt.Errorf("%s starts decades after another of the files: they cannot be parts of one test", s.name)
		}
		end = max(end, s.span().end)
	}
	for _, s := range m.shards {
		if s.header.Start.IsZero() && s.count > 0 && len(m.shards) > 1 {
			m.warn("no-wall-clock",
				"%s does not say when it ran, so it was placed after the other files and does not overlap them. "+
					"Total counts and latencies are valid; if the files ran at the same time, rates and the fit are not.", s.name)
			s.section.shift = end
			end = s.span().end + time.Second
		}
	}
	return start, nil
}

// checkShards flags files that are not independent parts of one test.
func (m *merger) checkShards() {
	timed := slices.DeleteFunc(slices.Clone(m.shards), func(s *shard) bool { return s.header.Start.IsZero() })
	slices.SortStableFunc(timed, func(a, b *shard) int { return cmp.Compare(a.section.shift, b.section.shift) })
	for i, s := range timed {
		earlier := timed[:i]
		concurrent := func(other *shard) bool { return overlap(s.span(), other.span()) > 0 }
		if i > 0 && !slices.ContainsFunc(earlier, concurrent) {
			m.warn("no-overlap", "%s does not overlap in time with %s, so they are not shards of one load: their stages "+
				"stand one after another and their rates were not added. "+
				"If they did run together, check the machines' clocks; to compare them, use loadfit compare.", s.name,
				earlier[i-1].name)
		}
		if j := slices.IndexFunc(earlier, func(other *shard) bool {
			return s.header.Seed != 0 && s.header.Seed == other.header.Seed && concurrent(other)
		}); j >= 0 {
			m.warn("same-seed", "%s and %s have the same seed, so they sent the same arrivals twice. Together they are "+
				"burstier than Poisson, which raises latency and misleads the fit. Give each shard its own --seed, or none.",
				earlier[j].name, s.name)
		}
		if first := timed[0]; s.header.Target != first.header.Target && s.header.Tool == first.header.Tool &&
			s.header.Target != "" && first.header.Target != "" {
			m.warn("different-targets", "%s loaded %s and %s loaded %s. The merged figures mean something only if both "+
				"are one service.", first.name, first.header.Target, s.name, s.header.Target)
		}
	}
}

// matchStages joins the stages that ran at the same time, and adds their rates.
func (m *merger) matchStages() ([]results.Stage, error) {
	var parts []results.Stage
	var spans []span
	for _, s := range m.shards {
		for _, stage := range s.stages {
			stage.Start += s.section.shift
			from := stage.Start + stage.Warmup
			parts, spans = append(parts, stage),
				append(spans, span{start: from, end: from + stage.Duration, count: 1, name: stage.Name})
		}
	}
	joined, place := joinConcurrent(spans)
	if len(joined) > maxStages {
		return nil, fmt.Errorf("the files have %d stages between them, and the limit is %d", len(joined), maxStages)
	}
	members := make([][]results.Stage, len(joined))
	for i, part := range parts {
		members[place[i]] = append(members[place[i]], part)
	}
	for _, s := range m.shards {
		s.stageIndex, place = place[:len(s.stages)], place[len(s.stages):]
	}
	stages, ragged := make([]results.Stage, len(joined)), false
	for i, measured := range joined {
		var aligned bool
		stages[i], aligned = sumStages(members[i], measured)
		stages[i].Index = i
		ragged = ragged || !aligned || i > 0 && overlap(joined[i-1], measured) > measured.length()/10
	}
	if ragged {
		m.warn("shards-misaligned", "The files' stages overlap only in part, so the load within a stage was not steady "+
			"and its rate is an average. Start the shards together, with the same --duration and --warmup, or use --shards.")
	}
	return stages, nil
}

// sumStages returns the stage that is measured while any of its parts is. The
// parts are aligned if each was there for nearly all of that time.
func sumStages(parts []results.Stage, measured span) (sum results.Stage, aligned bool) {
	sum, aligned = results.Stage{Name: measured.name, Start: measured.start, Duration: measured.length()}, true
	var requests float64
	for _, part := range parts {
		sum.Start, sum.Rate = min(sum.Start, part.Start), sum.Rate+part.Rate
		sum.InFlight, sum.MaxRate = sum.InFlight+part.InFlight, sum.MaxRate+part.MaxRate
		sum.Rise, sum.NoDrain, sum.Recovering = sum.Rise+part.Rise, sum.NoDrain || part.NoDrain, sum.Recovering || part.Recovering
		requests += part.Rate * part.Duration.Seconds()
		aligned = aligned && part.Duration >= sum.Duration-sum.Duration/10
	}
	sum.Probe = !slices.ContainsFunc(parts, func(part results.Stage) bool { return !part.Probe })
	sum.Warmup = measured.start - sum.Start
	switch {
	case slices.ContainsFunc(parts, func(part results.Stage) bool { return part.Rate == 0 }):
		sum.Rate = 0
	case !aligned:
		sum.Rate = requests / sum.Duration.Seconds()
	}
	return sum, aligned
}

// header keeps what the shards agree on, and the worst of their caveats.
func (m *merger) header(start time.Time) results.Header {
	h := m.shards[0].header
	h.Start, h.Labels = start, maps.Clone(h.Labels)
	for _, s := range m.shards[1:] {
		other := s.header
		if other.Tool != h.Tool {
			h.Tool, h.Version = "several tools", ""
		}
		if other.Engine != h.Engine {
			h.Engine = ""
		}
		if other.MaxInFlight != h.MaxInFlight {
			h.MaxInFlight = 0
		}
		h.Seed, h.Timeout = 0, min(h.Timeout, other.Timeout)
		h.Target, h.Workload = cmp.Or(h.Target, other.Target), cmp.Or(h.Workload, other.Workload)
		maps.DeleteFunc(h.Labels, func(name, value string) bool { return other.Labels[name] != value })
		a, b := h.Caveats, other.Caveats
		h.Caveats = results.Caveats{
			TimeStep: max(a.TimeStep, b.TimeStep), LatencyStep: max(a.LatencyStep, b.LatencyStep),
			NoSchedule: a.NoSchedule || b.NoSchedule, ClosedLoop: a.ClosedLoop || b.ClosedLoop,
			Sampled: a.Sampled || b.Sampled, OmitsFailures: a.OmitsFailures || b.OmitsFailures,
		}
	}
	return h
}

func (m *merger) events() []results.Event {
	events := m.remarks
	for _, s := range m.shards {
		for _, e := range slices.Concat(s.events, s.measured) {
			e.At += s.section.shift
			events = append(events, e)
		}
	}
	slices.SortStableFunc(events, func(a, b results.Event) int { return cmp.Compare(a.At, b.At) })
	return events
}

// ending is whole only if every shard's is.
func (m *merger) ending() results.Ending {
	ending := results.Ending{Reason: results.Completed}
	for _, s := range m.shards {
		ending.At = max(ending.At, s.section.shift+s.ending.At)
		if s.ending.Reason != results.Completed && ending.Reason == results.Completed {
			ending.Reason, ending.Message = s.ending.Reason, s.name+": "+cmp.Or(s.ending.Message, string(s.ending.Reason))
		}
	}
	return ending
}
