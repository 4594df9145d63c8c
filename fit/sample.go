package fit

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// pieceGap separates pieces on a sample's timeline, in seconds. It is longer
// than any backlog, so one pass or one replay treats each piece on its own.
const pieceGap = 1e5

// sample is what models are fitted to: unbroken pieces of a run, end to end.
type sample struct {
	sent    []float64 // ascending
	latency []float64 // from sent; NaN if rejected, as in a replay
	info    []requestInfo
	pieces  []piece

	timeout    float64 // the longest that a client waited, or +Inf
	resolution float64 // of the times

	used     []int32 // the measured, admitted and trusted requests
	byFinish []int32 // every admitted request; made on demand
}

type requestInfo struct {
	at        float64 // when it was sent, in the run's own time
	lag       float32
	stage     uint16
	backend   uint16
	measured  bool // otherwise it only shows what the measured ones met
	censored  bool
	fastError bool
	// untrusted marks arrivals among many timeouts: the server may be working
	// on requests that the client has forgotten, so its queue is not ours.
	untrusted bool
}

// piece is a range of a sample's requests, all of one stage but for context.
type piece struct{ from, to int }

func (s *sample) finish(i int) float64 { return s.sent[i] + s.latency[i] }
func (s *sample) admitted(i int) bool  { return !math.IsNaN(s.latency[i]) }

// like returns an empty sample with the same properties.
func (s *sample) like() *sample { return &sample{timeout: s.timeout, resolution: s.resolution} }

// grow makes room for n more requests.
func (s *sample) grow(n int) {
	s.sent, s.latency, s.info, s.used = slices.Grow(s.sent, n), slices.Grow(s.latency, n), slices.Grow(s.info, n), slices.Grow(s.used, n)
}

// addPiece appends those requests of source[from:to] that keep accepts. keep
// may unmark a request as measured.
func (s *sample) addPiece(source *sample, from, to int, keep func(i int, info *requestInfo) bool) {
	if from >= to {
		return
	}
	start, shift, firstUsed, measured := len(s.sent), -source.sent[from], len(s.used), false
	if start > 0 {
		shift += s.sent[start-1] + pieceGap
	}
	for i := from; i < to; i++ {
		info := source.info[i]
		if !keep(i, &info) {
			continue
		}
		measured = measured || info.measured
		if info.measured && !info.untrusted && source.admitted(i) {
			s.used = append(s.used, int32(len(s.sent)))
		}
		s.sent, s.latency, s.info = append(s.sent, source.sent[i]+shift), append(s.latency, source.latency[i]), append(s.info, info)
	}
	if !measured {
		s.sent, s.latency, s.info, s.used = s.sent[:start], s.latency[:start], s.info[:start], s.used[:firstUsed]
		return
	}
	s.pieces = append(s.pieces, piece{start, len(s.sent)})
}

// addRange appends source[from:to], with enough of its piece on either side
// to show the queue that those requests met.
func (s *sample) addRange(source *sample, within piece, from, to int) {
	if from >= to {
		return
	}
	inFlight := func(at int) (n int) {
		for i := max(within.from, at-50_000); i < at; i++ {
			if source.finish(i) > source.sent[at] {
				n++
			}
		}
		return n
	}
	before, after := max(within.from, from-200-8*inFlight(from)), min(within.to, to+20+3*inFlight(to-1))
	s.addPiece(source, before, after, func(i int, info *requestInfo) bool {
		info.measured = info.measured && i >= from && i < to
		return true
	})
}

// filter keeps the requests that keep accepts.
func (s *sample) filter(keep func(i int) bool) *sample {
	out := s.like()
	for _, p := range s.pieces {
		out.addPiece(s, p.from, p.to, func(i int, _ *requestInfo) bool { return keep(i) })
	}
	return out
}

// stageOf is the stage that a piece measures.
func (s *sample) stageOf(p piece) int { return int(s.info[p.to-1].stage) }

// ofStages keeps the stages that keep accepts.
func (s *sample) ofStages(keep func(stage int) bool) *sample {
	out := s.like()
	for _, p := range s.pieces {
		if keep(s.stageOf(p)) {
			out.addPiece(s, p.from, p.to, func(int, *requestInfo) bool { return true })
		}
	}
	return out
}

// between keeps what was sent from one time of the run until another.
func (s *sample) between(from, until float64) *sample {
	out := s.like()
	for _, p := range s.pieces {
		index := func(at float64) int {
			return p.from + sort.Search(p.to-p.from, func(i int) bool { return s.info[p.from+i].at >= at })
		}
		out.addRange(s, p, index(from), index(until))
	}
	return out
}

// thin keeps about the given number of requests, in runs spread over the
// sample. Short pieces stay whole, so no stage is crowded out by a longer one.
func (s *sample) thin(most int) *sample {
	if len(s.used) <= most+most/4 {
		return s
	}
	const shortest, longest = 500, 4000
	pieces := s.pieces
	if stride := (len(pieces)*shortest + most - 1) / most; stride > 1 {
		pieces = nil
		for i := (len(s.pieces) - 1) % stride; i < len(s.pieces); i += stride {
			pieces = append(pieces, s.pieces[i])
		}
	}
	share := sort.Search(most, func(share int) bool {
		total := 0
		for _, p := range pieces {
			total += min(p.to-p.from, share)
		}
		return total >= most
	})
	out := s.like()
	for _, p := range pieces {
		from, to := p.from, p.to
		for !s.info[from].measured {
			from++
		}
		for !s.info[to-1].measured {
			to--
		}
		if to-from <= share {
			out.addRange(s, p, from, to)
			continue
		}
		runs := (share + longest - 1) / longest
		for r := range runs {
			middle := from + (to-from)*(2*r+1)/(2*runs)
			out.addRange(s, p, middle-share/runs/2, middle+share/runs/2)
		}
	}
	if len(out.used) < fewestToFit { // the runs fell among rejections or timeouts
		return s
	}
	return out
}

// backends lists the pods that served a fair number of the requests. It is
// empty unless nearly every request names its pod.
func (s *sample) backends() []uint16 {
	counts := make([]int, maxBackends+1)
	for _, i := range s.used {
		counts[s.info[i].backend]++
	}
	if counts[0] > len(s.used)/20 {
		return nil
	}
	var ids []uint16
	for id, most := 1, slices.Max(counts); id < len(counts); id++ {
		if counts[id] > most/20 {
			ids = append(ids, uint16(id))
		}
	}
	return ids
}

// byBackend gives each pod's requests pieces of their own, so that what fits
// one queue fits a typical pod.
func (s *sample) byBackend(ids []uint16) *sample {
	out := s.like()
	for _, p := range s.pieces {
		for _, id := range ids {
			out.addPiece(s, p.from, p.to, func(i int, info *requestInfo) bool { return info.backend == id && s.admitted(i) })
		}
	}
	return out
}

func (s *sample) finishOrder() []int32 {
	if s.byFinish == nil {
		for i := range s.sent {
			if s.admitted(i) {
				s.byFinish = append(s.byFinish, int32(i))
			}
		}
		slices.SortFunc(s.byFinish, func(a, b int32) int { return cmp.Compare(s.finish(int(a)), s.finish(int(b))) })
	}
	return s.byFinish
}

// event is a request reaching the server or leaving it.
type event struct {
	elapsed float64 // since the last event
	id      int32   // of the request; its complement if it leaves
	before  int32   // how many were at the server until then
}

// appendEvents adds those of the admitted requests, in order, given that each
// spent the delay elsewhere.
func (s *sample) appendEvents(events []event, delay float64) []event {
	now, present, next := 0.0, int32(0), 0
	add := func(at float64, id, change int32) {
		events = append(events, event{at - now, id, max(present, 0)})
		now, present = at, present+change
	}
	arriveBy := func(at float64) {
		for ; next < len(s.sent) && s.sent[next] <= at; next++ {
			if s.admitted(next) {
				add(s.sent[next], int32(next), 1)
			}
		}
	}
	for _, j := range s.finishOrder() {
		leaves := s.finish(int(j)) - delay
		arriveBy(leaves)
		add(leaves, ^j, -1)
	}
	arriveBy(math.Inf(1)) // any that were quicker than the delay
	return events
}

// sortedLatencies returns those of the used requests.
func (s *sample) sortedLatencies() []float64 {
	latencies := make([]float64, len(s.used))
	for k, i := range s.used {
		latencies[k] = s.latency[i]
	}
	slices.Sort(latencies)
	return latencies
}

// seenOnArrival returns how many earlier requests each one found at the
// server, given latencies of which delay was spent elsewhere.
func (s *sample) seenOnArrival(latency []float64, delay float64) []int32 {
	n := len(s.sent)
	seen := make([]int32, n+1)
	for i, at := range s.sent {
		leaves := at + latency[i] - delay
		if !(leaves > at) {
			continue
		}
		low, step := i, 1 // gallop to the last arrival before it leaves
		for low+step < n && s.sent[low+step] < leaves {
			low, step = low+step, 2*step
		}
		for step /= 2; step > 0; step /= 2 {
			if low+step < n && s.sent[low+step] < leaves {
				low += step
			}
		}
		seen[i+1]++
		seen[low+1]--
	}
	for i := 1; i < n; i++ {
		seen[i] += seen[i-1]
	}
	return seen[:n]
}
