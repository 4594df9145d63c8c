package recovery

import "math"

const (
	firstBinWidth = 0.01    // seconds
	mostBins      = 1 << 15 // past it, they double in width
)

// course is how a series of stages went, over time. Its times are seconds since the series began.
type course struct {
	bins      []bin
	doublings int
}

// bin counts the requests that finished in a span of time, and describes those that were sent in it.
type bin struct {
	finished, sent, failed float64
	latency                float64 // summed over the successes
}

func (b *bin) add(other bin) {
	*b = bin{b.finished + other.finished, b.sent + other.sent, b.failed + other.failed, b.latency + other.latency}
}

func (c *course) width() float64 { return math.Ldexp(firstBinWidth, c.doublings) }

func (c *course) at(seconds float64) *bin {
	for seconds/c.width() >= mostBins {
		merged := make([]bin, (len(c.bins)+1)/2)
		for i, b := range c.bins {
			merged[i/2].add(b)
		}
		c.bins, c.doublings = merged, c.doublings+1
	}
	i := int(seconds / c.width())
	if missing := i + 1 - len(c.bins); missing > 0 {
		c.bins = append(c.bins, make([]bin, missing)...)
	}
	return &c.bins[i]
}

func (c *course) add(sent, latency float64, ok bool) {
	c.at(sent+latency).finished++
	b := c.at(sent)
	if b.sent++; ok {
		b.latency += latency
	} else {
		b.failed++
	}
}

// totals returns the sums of the bins before each edge.
func (c *course) totals() []bin {
	totals := make([]bin, len(c.bins)+1)
	for i, b := range c.bins {
		totals[i+1] = totals[i]
		totals[i+1].add(b)
	}
	return totals
}

func between(totals []bin, from, to int) bin {
	a, b := totals[min(from, len(totals)-1)], totals[min(to, len(totals)-1)]
	return bin{b.finished - a.finished, b.sent - a.sent, b.failed - a.failed, b.latency - a.latency}
}

// usual returns the mean latency and the share of failures of the service at its best: in the quickest of the
// stretches of the course. The latency is +Inf if the service was never well.
func usual(totals []bin) (latency, failures float64) {
	const stretches, fewest = 20, 30 // of the course; requests in one
	latency = math.Inf(1)
	size := max(totals[len(totals)-1].sent/stretches, fewest)
	for from, to := 0, 1; to < len(totals); to++ {
		stretch := between(totals, from, to)
		if stretch.sent < size && (from > 0 || to < len(totals)-1) {
			continue
		}
		// Where many fail, the few that succeed may be the quick ones.
		const mostFailures = 0.25
		if mean := stretch.latency / (stretch.sent - stretch.failed); mean < latency &&
			stretch.failed <= mostFailures*stretch.sent {
			latency, failures = mean, stretch.failed/stretch.sent
		}
		from = to
	}
	return latency, failures
}

// recovery returns how many requests were in flight as the watch began, and how long after that the service was as
// usual, which is +Inf if the watch ended first. As usual means that no more are in flight than chance allows at the
// usual latency, and that requests succeed: a service that has crashed has none in flight either.
func (c *course) recovery(w watch) (backlog int, seconds float64) {
	const (
		deviations    = 2    // of a Poisson number in flight
		extraFailures = 0.05 // share, over the usual
		shortestLook  = 1.0  // seconds of arrivals that must succeed
		fewestLooked  = 20
	)
	totals, width := c.totals(), c.width()
	inFlight := func(edge int) float64 { all := between(totals, 0, edge); return all.sent - all.finished }
	first := int(math.Round(min(max(w.from/width, 0), mostBins)))
	last := int(min(max(w.until/width, 0), float64(len(c.bins))))
	latency, failures := usual(totals)
	mean := latency * w.rate
	look := int(min(max(shortestLook, fewestLooked/w.rate)/width, mostBins)) + 1
	for edge := first; edge < last && !math.IsInf(latency, 1); edge++ {
		next := between(totals, edge, min(edge+look, last))
		if inFlight(edge) <= mean+deviations*math.Sqrt(mean) && next.sent > 0 && next.failed <= (failures+extraFailures)*next.sent {
			return int(inFlight(first)), float64(edge-first) * width
		}
	}
	return int(inFlight(first)), math.Inf(1)
}
