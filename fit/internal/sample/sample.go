// Package sample records a run in bounded memory, and prepares it for fitting. It knows of no model.
package sample

import (
	"math"
	"slices"
	"sort"
)

// SegmentGap separates segments on a sample's timeline, in seconds. It is longer than any backlog, so one pass or one
// replay treats each segment on its own.
const SegmentGap = 1e5

// contextRequests is how many requests before a range let a replay forget that it began empty.
const contextRequests = 200

// buildUp is how many more it takes for each that was in flight, to build that queue.
const buildUp = 8

// Sample is what models are fitted to: unbroken segments of a run, end to end.
type Sample struct {
	Sent     []float64 // ascending
	Latency  []float64 // from sent; NaN if rejected, as in a replay
	Info     []RequestInfo
	Segments []Segment

	Timeout    float64 // the longest that a client waited, or +Inf
	Resolution float64 // of the times

	Used     []int32 // the measured, admitted and trusted requests
	ByFinish []int32 // every admitted request; made on demand
}

// RequestInfo is what is known of a request besides its times.
type RequestInfo struct {
	At        float64 // when it was sent, in the run's own time
	lag       float32
	Stage     uint16
	pod       uint16
	Endpoint  uint8 // a number for its name; 0 for none, or for one of many rare ones
	Measured  bool  // otherwise it only shows what the measured ones met
	Censored  bool
	fastError bool
	// Untrusted marks arrivals among many timeouts: the server may be working on requests that the client has forgotten,
	// so its queue is not ours.
	Untrusted bool
}

// Segment is a range of a sample's requests, all of one stage but for context.
type Segment struct{ From, To int }

// Finish is when a request was answered, or NaN if it was rejected.
func (s *Sample) Finish(i int) float64 { return s.Sent[i] + s.Latency[i] }

// Admitted reports whether a request was not rejected.
func (s *Sample) Admitted(i int) bool { return !math.IsNaN(s.Latency[i]) }

// Like returns an empty sample with the same properties.
func (s *Sample) Like() *Sample { return &Sample{Timeout: s.Timeout, Resolution: s.Resolution} }

// grow makes room for n more requests.
func (s *Sample) grow(n int) {
	s.Sent, s.Latency, s.Info, s.Used = slices.Grow(s.Sent, n), slices.Grow(s.Latency, n), slices.Grow(s.Info, n),
		slices.Grow(s.Used, n)
}

// AddSegment appends those requests of source[from:to] that keep accepts. keep may unmark a request as measured.
func (s *Sample) AddSegment(source *Sample, from, to int, keep func(i int, info *RequestInfo) bool) {
	if from >= to {
		return
	}
	start, shift, firstUsed, measured := len(s.Sent), -source.Sent[from], len(s.Used), false
	if start > 0 {
		shift += s.Sent[start-1] + SegmentGap
	}
	shift = math.Ceil(shift) // whole seconds keep every segment in step with a CPU quota's periods
	for i := from; i < to; i++ {
		info := source.Info[i]
		if !keep(i, &info) {
			continue
		}
		measured = measured || info.Measured
		if info.Measured && !info.Untrusted && source.Admitted(i) {
			s.Used = append(s.Used, int32(len(s.Sent)))
		}
		s.Sent, s.Latency, s.Info = append(s.Sent, source.Sent[i]+shift), append(s.Latency, source.Latency[i]),
			append(s.Info, info)
	}
	if !measured {
		s.Sent, s.Latency, s.Info, s.Used = s.Sent[:start], s.Latency[:start], s.Info[:start], s.Used[:firstUsed]
		return
	}
	s.Segments = append(s.Segments, Segment{start, len(s.Sent)})
}

// addRange appends source[from:to], with enough of its segment on either side to show the queue that those requests
// met.
func (s *Sample) addRange(source *Sample, within Segment, from, to int) {
	const (
		trailing = 20 // later requests, which may share a processor with the last
		windDown = 3  // more for each in flight
	)
	if from >= to {
		return
	}
	before := max(within.From, from-contextRequests-buildUp*source.inFlightAt(within, from))
	after := min(within.To, to+trailing+windDown*source.inFlightAt(within, to-1))
	s.AddSegment(source, before, after, func(i int, info *RequestInfo) bool {
		info.Measured = info.Measured && i >= from && i < to
		return true
	})
}

// inFlightAt is how many requests of its segment a request found in flight.
func (s *Sample) inFlightAt(within Segment, at int) (n int) {
	const mostInFlight = 50_000 // bounds the search
	for i := max(within.From, at-mostInFlight); i < at; i++ {
		if s.Finish(i) > s.Sent[at] {
			n++
		}
	}
	return n
}

// Filter keeps the requests that keep accepts.
func (s *Sample) Filter(keep func(i int) bool) *Sample {
	out := s.Like()
	for _, seg := range s.Segments {
		out.AddSegment(s, seg.From, seg.To, func(i int, _ *RequestInfo) bool { return keep(i) })
	}
	return out
}

// StageOf is the stage that a segment measures.
func (s *Sample) StageOf(seg Segment) int { return int(s.Info[seg.To-1].Stage) }

// OfStages keeps the stages that keep accepts.
func (s *Sample) OfStages(keep func(stage int) bool) *Sample {
	out := s.Like()
	for _, seg := range s.Segments {
		if keep(s.StageOf(seg)) {
			out.AddSegment(s, seg.From, seg.To, func(int, *RequestInfo) bool { return true })
		}
	}
	return out
}

// Between keeps what was sent from one time of the run until another.
func (s *Sample) Between(from, until float64) *Sample {
	out := s.Like()
	for _, seg := range s.Segments {
		index := func(at float64) int {
			return seg.From + sort.Search(seg.To-seg.From, func(i int) bool { return s.Info[seg.From+i].At >= at })
		}
		out.addRange(s, seg, index(from), index(until))
	}
	return out
}

// Thin keeps about the given number of requests, in runs spread over the sample. Short segments stay whole, so no
// stage is crowded out by a longer one.
func (s *Sample) Thin(most int) *Sample {
	if len(s.Used) <= most+most/4 {
		return s
	}
	const shortest, longest = 500, 4000 // requests in a run: enough to show a queue, and few enough to have several
	pieces := s.Segments
	if stride := (len(pieces)*shortest + most - 1) / most; stride > 1 {
		pieces = nil
		for i := (len(s.Segments) - 1) % stride; i < len(s.Segments); i += stride {
			pieces = append(pieces, s.Segments[i])
		}
	}
	share := sort.Search(most, func(share int) bool {
		total := 0
		for _, seg := range pieces {
			total += min(seg.To-seg.From, share)
		}
		return total >= most
	})
	out := s.Like()
	for _, seg := range pieces {
		from, to := seg.From, seg.To
		for !s.Info[from].Measured {
			from++
		}
		for !s.Info[to-1].Measured {
			to--
		}
		if to-from <= share {
			out.addRange(s, seg, from, to)
			continue
		}
		if buildUp*s.inFlightAt(seg, (from+to)/2) > share { // each run would bring more context than all the runs hold
			out.addRange(s, seg, from, from+share)
			continue
		}
		runs := (share + longest - 1) / longest
		for r := range runs {
			middle := from + (to-from)*(2*r+1)/(2*runs)
			out.addRange(s, seg, middle-share/runs/2, middle+share/runs/2)
		}
	}
	if len(out.Used) < FewestToFit { // the runs fell among rejections or timeouts
		return s
	}
	return out
}

// NamedPods lists the pods that served a fair number of the requests. It is empty unless nearly every request names
// its pod.
func (s *Sample) NamedPods() []uint16 {
	const stray = 20 // one request in this many is too few to count
	counts := make([]int, maxNamedPods+1)
	for _, i := range s.Used {
		counts[s.Info[i].pod]++
	}
	if counts[0] > len(s.Used)/stray {
		return nil
	}
	var ids []uint16
	for id, most := 1, slices.Max(counts); id < len(counts); id++ {
		if counts[id] > most/stray {
			ids = append(ids, uint16(id))
		}
	}
	return ids
}

// ByPod gives each pod's requests segments of their own, so that what fits one queue fits a typical pod.
func (s *Sample) ByPod(ids []uint16) *Sample {
	out := s.Like()
	for _, seg := range s.Segments {
		for _, id := range ids {
			out.AddSegment(s, seg.From, seg.To, func(i int, info *RequestInfo) bool { return info.pod == id && s.Admitted(i) })
		}
	}
	return out
}

// FewestToFit is the least requests on which a fit is tried.
const FewestToFit = 200

// FewestToTest is the least requests in a stage whose p95 means something.
const FewestToTest = 200

// OfStage keeps one stage.
func (s *Sample) OfStage(index int) *Sample {
	return s.OfStages(func(stage int) bool { return stage == index })
}

// SlowerThan drops the segments, such as an adaptive sweep's probes, that came faster than the rate.
func (s *Sample) SlowerThan(rate float64) *Sample {
	out := s.Like()
	for _, seg := range s.Segments {
		if float64(seg.To-seg.From-1) < rate*(s.Sent[seg.To-1]-s.Sent[seg.From]) {
			out.AddSegment(s, seg.From, seg.To, func(int, *RequestInfo) bool { return true })
		}
	}
	return out
}

// inTurn returns latencies as if each completion had been of the oldest request.
func (s *Sample) inTurn(latency []float64) []float64 {
	var finishes []float64
	for i, t := range latency {
		if t >= 0 {
			finishes = append(finishes, s.Sent[i]+t)
		}
	}
	slices.Sort(finishes)
	paired := slices.Clone(latency)
	for i, t := range latency {
		if t >= 0 {
			paired[i], finishes = finishes[0]-s.Sent[i], finishes[1:]
		}
	}
	return paired
}

// WithoutOrder returns the sample as if requests had finished in the order that they came.
func (s *Sample) WithoutOrder() *Sample {
	out := *s
	out.Latency, out.ByFinish = s.inTurn(s.Latency), nil
	return &out
}
