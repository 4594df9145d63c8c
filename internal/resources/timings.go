package resources

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	leastResponses = 20 // in a stage, for its means to be shown
	leastSeconds   = 3  // likewise, for their scatter to be known
	mostParts      = 16

	// Latency has grown if it rose by this share, and by this many standard errors. The errors of
	// neighbouring seconds are alike, so the usual two would be too few.
	leastGrowth    = 0.2
	standardErrors = 3
	// A part is to blame if it has this share of the growth in latency.
	leadingShare = 0.5
	// Of parts that grow this nearly alike, one lies within the other.
	nestedShare = 0.8
)

// Outside names the part of latency that the headers do not account for. No header's name can have a space.
const Outside = "outside the service"

// Span is the measured time of a stage.
type Span struct {
	From, Until time.Duration
	Rate        float64
}

// Part is the mean seconds of one part of a response, at the lightest and the heaviest load.
type Part struct {
	Name               string
	Lightest, Heaviest float64

	margin float64 // of their difference
}

func (p Part) growth() float64 { return p.Heaviest - p.Lightest }

// Timings is what responses said of their own time.
type Timings struct {
	LightRate, HeavyRate float64 // the same if only one stage had enough responses
	Latency              Part
	Parts                []Part // by name, and then Outside
	Growing              *Part  // the one that accounts for the growth in latency, if any does
}

// Timings returns nil unless a stage has enough responses with the headers.
func (m *Meter) Timings(stages []Span) *Timings {
	stages = slices.Clone(stages)
	slices.SortStableFunc(stages, func(a, b Span) int { return cmp.Compare(a.Rate, b.Rate) })
	light, lightRate := m.firstSample(stages)
	if light == nil {
		return nil
	}
	slices.Reverse(stages)
	heavy, heavyRate := m.firstSample(stages)
	part := func(name string, of func(*results.Timings) time.Duration) Part {
		from, fromError := light.mean(of)
		to, toError := heavy.mean(of)
		return Part{name, from, to, standardErrors * math.Hypot(fromError, toError)}
	}
	t := &Timings{LightRate: lightRate, HeavyRate: heavyRate,
		Latency: part("", func(b *results.Timings) time.Duration { return b.Latency })}
	for _, name := range slices.Concat(light, heavy).longestParts() {
		t.Parts = append(t.Parts, part(name, func(b *results.Timings) time.Duration { return b.Parts[name] }))
	}
	t.Parts = append(t.Parts, part(Outside, func(b *results.Timings) time.Duration { return b.Latency - b.Inside }))
	t.Growing = t.growing()
	return t
}

// Outside is the part that the headers do not account for.
func (t *Timings) Outside() Part { return t.Parts[len(t.Parts)-1] }

func (t *Timings) growing() *Part {
	rise := t.Latency.growth()
	if t.HeavyRate <= t.LightRate || rise < leastGrowth*t.Latency.Lightest {
		return nil
	}
	leading := slices.DeleteFunc(slices.Clone(t.Parts),
		func(p Part) bool { return !(p.growth() > max(leadingShare*rise, p.margin)) })
	if len(leading) == 0 {
		return nil
	}
	most := slices.MaxFunc(leading, func(a, b Part) int { return cmp.Compare(a.growth(), b.growth()) }).growth()
	leading = slices.DeleteFunc(leading, func(p Part) bool { return p.growth() < nestedShare*most })
	return new(slices.MinFunc(leading, func(a, b Part) int { return cmp.Compare(a.Heaviest, b.Heaviest) }))
}

// sample has a batch for each second of a stage.
type sample []*results.Timings

// firstSample is that of the first stage to have enough responses.
func (m *Meter) firstSample(stages []Span) (_ sample, rate float64) {
	for _, stage := range stages {
		seconds, responses := map[time.Duration]*results.Timings{}, 0
		for _, e := range m.events {
			if e.Timings == nil || e.Timings.Responses <= 0 || e.At < stage.From || e.At >= stage.Until {
				continue
			}
			second := e.At.Truncate(time.Second) // each shard has a batch of its own
			if seconds[second] == nil {
				seconds[second] = &results.Timings{Parts: map[string]time.Duration{}}
			}
			batch := seconds[second]
			batch.Responses, responses = batch.Responses+e.Timings.Responses, responses+e.Timings.Responses
			batch.Latency, batch.Inside = batch.Latency+e.Timings.Latency, batch.Inside+e.Timings.Inside
			for name, length := range e.Timings.Parts {
				batch.Parts[name] += length
			}
		}
		if responses >= leastResponses {
			var s sample
			for _, second := range slices.Sorted(maps.Keys(seconds)) {
				s = append(s, seconds[second])
			}
			return s, stage.Rate
		}
	}
	return nil, 0
}

// mean is in seconds a response. Its standard error is that of a ratio of batch totals.
func (s sample) mean(of func(*results.Timings) time.Duration) (mean, standardError float64) {
	var responses, squares float64
	for _, batch := range s {
		mean, responses = mean+of(batch).Seconds(), responses+float64(batch.Responses)
	}
	if mean /= responses; len(s) < leastSeconds {
		return mean, math.Inf(1)
	}
	for _, batch := range s {
		residual := of(batch).Seconds() - mean*float64(batch.Responses)
		squares += residual * residual
	}
	return mean, math.Sqrt(squares*float64(len(s))/float64(len(s)-1)) / responses
}

// longestParts returns names in alphabetical order.
func (s sample) longestParts() []string {
	totals := map[string]time.Duration{}
	for _, batch := range s {
		for name, length := range batch.Parts {
			totals[name] += length
		}
	}
	names := slices.SortedFunc(maps.Keys(totals),
		func(a, b string) int { return cmp.Or(cmp.Compare(totals[b], totals[a]), cmp.Compare(a, b)) })
	return slices.Sorted(slices.Values(names[:min(len(names), mostParts)]))
}
