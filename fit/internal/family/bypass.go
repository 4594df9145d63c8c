package family

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Bypass is the requests that plainly never meet the queue: those of some endpoints, or cache hits that are far quicker
// than the rest. It wraps any family, which is then fitted to the other requests alone.
type Bypass struct {
	endpoints [sample.MostEndpoints + 1]bool
	quicker   float64 // than this many seconds
	Queueing  []uint8 // the endpoints that do meet it, if that is the rule
}

func (b *Bypass) skips(s *sample.Sample, i int) bool {
	return b.endpoints[s.Info[i].Endpoint] || s.Latency[i] < b.quicker
}

func (b *Bypass) visitors(s *sample.Sample) *sample.Sample {
	return s.Filter(func(i int) bool { return !b.skips(s, i) })
}

// findBypass returns nil unless load slows some requests and leaves a fair share of others alone.
func findBypass(s *sample.Sample) *Bypass {
	const leastShare = 0.05 // of the requests: fewer that skip change nothing
	crowding := s.Crowding()
	for _, b := range []*Bypass{byEndpoint(crowding), byLatency(crowding)} {
		if b == nil {
			continue
		}
		if share, _ := b.skipping(s); share > leastShare && (1-share)*float64(len(s.Used)) > 2*sample.FewestToFit {
			return b
		}
	}
	return nil
}

// spared reports whether some requests were slowed far less than others. In one queue every request waits as long, and on
// shared processors as many times longer, so it must hold in both senses.
func spared(these, slowed sample.Rise) bool {
	const inSeconds, inProportion = 0.2, 0.35 // of the others' rise
	most := these.Seconds() + these.Error()
	return slowed.Clear() && most < inSeconds*slowed.Seconds() &&
		most/these.Light.Mean() < inProportion*slowed.Seconds()/slowed.Light.Mean()
}

func byEndpoint(c sample.Crowding) *Bypass {
	const fewest = 30 // light and heavy requests of an endpoint, for a mean
	var counts [sample.MostEndpoints + 1]int
	for _, i := range c.Used {
		counts[c.Info[i].Endpoint]++
	}
	rises := map[uint8]sample.Rise{}
	var worst sample.Rise
	for id, count := range counts {
		if count < 2*fewest {
			continue
		}
		r := c.Rise(func(i int) bool { return int(c.Info[i].Endpoint) == id })
		if min(r.Light.N, r.Heavy.N) < fewest {
			continue
		}
		if rises[uint8(id)] = r; r.Clear() && !(r.Seconds() < worst.Seconds()) {
			worst = r
		}
	}
	b := &Bypass{}
	for id, r := range rises {
		if b.endpoints[id] = spared(r, worst); !b.endpoints[id] {
			b.Queueing = append(b.Queueing, id)
		}
	}
	slices.Sort(b.Queueing)
	return b
}

func byLatency(c sample.Crowding) *Bypass {
	const (
		across   = 0.01 // share of the requests on either side of a gap
		widest   = 1.5  // ratio of their latencies, which no one hump has
		edge     = 0.05 // share of the requests beyond which a gap is only a tail
		keepsUp  = 0.9  // of their share among light requests, that quick ones must have among heavy ones
		gridStep = across / 2
	)
	latencies, b, ratio := c.SortedLatencies(), &Bypass{}, float64(widest)
	for p := edge; p < 1-edge; p += gridStep {
		if low, high := stat.Percentile(latencies, p-across), stat.Percentile(latencies, p+across); high > ratio*low {
			ratio, b.quicker = high/low, math.Sqrt(low*high)
		}
	}
	quick, slow := c.Rise(func(i int) bool { return b.skips(c.Sample, i) }),
		c.Rise(func(i int) bool { return !b.skips(c.Sample, i) })
	light, heavy := quick.Light.N/(quick.Light.N+slow.Light.N), quick.Heavy.N/(quick.Heavy.N+slow.Heavy.N)
	if !(heavy > keepsUp*light) || !spared(quick, slow) {
		return nil
	}
	return b
}

// skipping returns the share of requests that skip the queue, and their latencies.
func (b *Bypass) skipping(s *sample.Sample) (share float64, latencies []float64) {
	for _, i := range s.Used {
		if b.skips(s, int(i)) {
			latencies = append(latencies, s.Latency[i])
		}
	}
	return float64(len(latencies)) / float64(len(s.Used)), latencies
}

// within returns the conditions that hold for the requests that meet the queue.
func (b *Bypass) within(given Conditions, s *sample.Sample) Conditions {
	share, _ := b.skipping(s)
	m := given.Measured
	given.Measured, given.bypassed = Measured{Value: m.Value * (1 - share), Low: m.Low * (1 - share),
		High: m.High * (1 - share)}, true
	return given
}

// applyTo adds the requests that skip to candidates that were fitted without them.
func (b *Bypass) applyTo(s *sample.Sample, candidates ...*Candidate) {
	share, latencies := b.skipping(s)
	if len(latencies) == 0 {
		return
	}
	law := reconstruct.LawOf(stat.Sorted(latencies))
	skip := func(s *queue.System) { s.Route.Skip, s.Route.Skipped = share, law }
	for _, c := range candidates {
		c.alter(skip)
		for v, deviate := range numeric.NormalDeviates(len(c.variants), rand.New(rand.NewPCG(25, 26))) {
			c.variants[v].Route.Skip += deviate * math.Sqrt(share*(1-share)/float64(len(s.Used)))
		}
		for i := range c.Rivals {
			skip(&c.Rivals[i])
		}
	}
}
