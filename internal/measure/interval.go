package measure

import (
	"math"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/stat"
)

// Confidence is the level of every reported interval.
const Confidence = 0.95

// A stage that happened to meet no long busy period shows both low latency and
// little correlation, so an interval that trusts the correlation it sees is too
// short on top, and needlessly long below. These factors scale the correlation
// of latency for each bound. The intervals study measures what they achieve.
const (
	lightTailFactor, heavyTailFactor = 0.5, 2.0 // for order statistics
	unseenTailExtra                  = 1.0      // added to that for the extended tail
	meanFactor                       = 3.0
)

// A heavy tail misleads most in a stage that looks calm. Its factor rises by up
// to calmExtra, and by less once the design effect is past calmEffect.
const calmExtra, calmEffect = 1.5, 30.0

// Slow requests come in episodes if the design effect is above clustered, and
// a sample with fewer than fewEpisodes may have missed the long ones.
const (
	clustered   = 2.0
	fewEpisodes = 25.0
)

// scaled multiplies the part of a design effect that is due to correlation.
func (d Distribution) scaled(effect, factor float64) float64 {
	return min(1+(effect-1)*factor, float64(d.Count))
}

// AsItWent returns the group with intervals of latency that take its ups and downs as given. Those of a ramp or a spike
// are the load's doing, and are no doubt about a steady state.
func (g Group) AsItWent() Group {
	for _, d := range []*Distribution{&g.Latency, &g.OKLatency} {
		d.Climbing, d.asItWent = false, true
	}
	return g
}

// QuantileInterval bounds the steady-state p-quantile. It takes the order
// statistics that would bound it in a smaller, independent sample of the same
// worth (Woodruff 1952), and so is exact for independent values.
func (d Distribution) QuantileInterval(p, confidence float64) stat.Interval {
	if d.Count == 0 || d.blocks == nil {
		return stat.UnknownInterval()
	}
	value, tail, miss := d.Quantile(p), 1-p, (1-confidence)/2
	if d.Climbing {
		// Nothing bounds it above, and more time would only add to it.
		return stat.Interval{Value: value, Low: d.lowerBound(value, tail, 1, miss), High: math.Inf(1)}
	}
	ofTail, ofMean := d.tailEffect(value, miss), d.meanEffect(miss)
	effect := func(factor float64) float64 { return max(ofTail, d.scaled(ofMean, factor)) }
	// Under a heavy tail, one request that the stage never met can hold up hundreds.
	aboveLeast := 1e6 * (d.Mean - d.Min)
	spread := d.variance() / max(aboveLeast*aboveLeast, 1) // 1 for an exponential
	factor := min(max(0.7*spread, lightTailFactor), heavyTailFactor)
	factor += calmExtra * min(max(spread-1, 0), 1) * min(calmEffect/ofMean, 1)
	above := effect(factor)
	in := stat.Interval{Value: value, Low: d.lowerBound(value, tail, effect(lightTailFactor), miss),
		High: d.upperBound(value, tail, above, miss)}
	if worth := float64(d.Count) / effect(factor+unseenTailExtra); above > clustered && worth*tail < fewEpisodes {
		in.High = max(in.High, d.unseenTail(value, tail, worth, miss))
	}
	return in
}

func (d Distribution) lowerBound(value, tail, effect, miss float64) float64 {
	n := float64(d.Count)
	_, most := binomialRange(n/effect, tail, miss)
	if most > n/effect {
		return 0
	}
	const bucketWidth = 1.0 / (1 << fineBits) // a rank gives the top of its bucket
	return max(min(d.values.atRank(int64(n-most*effect+1)), value)*(1-bucketWidth), d.Min)
}

func (d Distribution) upperBound(value, tail, effect, miss float64) float64 {
	n := float64(d.Count)
	fewest, _ := binomialRange(n/effect, tail, miss)
	beyond := max(fewest*effect, 0)
	if mayHaveMissedTail := math.Pow(1-tail, n) > miss; mayHaveMissedTail || beyond < float64(d.censored) {
		return math.Inf(1)
	}
	return max(d.values.atRank(int64(math.Ceil(n-beyond))), value)
}

// unseenTail bounds a quantile without relying on the largest values, which a
// stage that met no long busy period never saw. It takes the greatest share
// that could truly lie beyond the observed quantile, and extends a queue's
// exponential tail from there.
func (d Distribution) unseenTail(value, tail, worth, miss float64) float64 {
	_, share := clopperPearson(tail*worth, worth, miss)
	if share > 0.9 {
		return math.Inf(1)
	}
	return d.Min + (value-d.Min)*math.Log(tail)/math.Log(share)
}

// tailEffect is the design effect for the share of values beyond a threshold.
func (d Distribution) tailEffect(threshold, miss float64) float64 {
	if d.asItWent {
		return 1
	}
	micros := int64(math.Round(threshold * 1e6))
	beyond := make([]float64, len(d.blocks))
	for i := range d.blocks {
		beyond[i] = d.blocks[i].from(micros)
	}
	return shareEffect(beyond, d.blocks, miss)
}

func (d Distribution) variance() float64 {
	mean := d.Mean * 1e6
	return max(d.values.squares/float64(d.Count)-mean*mean, 0)
}

func (d Distribution) meanEffect(miss float64) float64 {
	if d.asItWent {
		return 1
	}
	sums := make([]float64, len(d.blocks))
	for i, b := range d.blocks {
		sums[i] = float64(b.sum)
	}
	return designEffect(sums, d.blocks, d.variance(), miss)
}

// MeanInterval bounds the steady-state mean. The error of a mean latency grows
// with the mean itself, so the range reaches further up than down.
func (d Distribution) MeanInterval(confidence float64) stat.Interval {
	if d.Count == 0 || d.blocks == nil {
		return stat.UnknownInterval()
	}
	const fewestValues, fewestEpisodes = 30, 8
	n, miss := float64(d.Count), (1-confidence)/2
	in := stat.Interval{Value: d.Mean, High: math.Inf(1)}
	if n < 2 {
		return in
	}
	effect := d.meanEffect(miss)
	if d.Climbing {
		effect = 1
	}
	independent := student(n-1, miss) * math.Sqrt(d.variance()/(n-1)) / 1e6
	below, above := independent*math.Sqrt(effect), independent*math.Sqrt(d.scaled(effect, meanFactor))
	excess := max(d.Mean-d.Min, 1e-9)
	in.Low = d.Mean - excess*(1-math.Exp(-below/excess))
	// A few timeouts count as what they took; many hide too much of the mean.
	hidden := float64(d.censored)*d.Max > 0.1*n*d.Mean
	adrift := above > excess && n/effect < fewestEpisodes
	if n >= fewestValues && !hidden && !adrift && !d.Climbing {
		in.High = d.Mean + above*(1+min(above/excess, 1))
	}
	return in
}

// MaxInterval is the longest time, which has no upper bound if a request was
// given up on or if times were still rising.
func (d Distribution) MaxInterval() stat.Interval {
	in := stat.Interval{Value: d.Max, Low: d.Max, High: d.Max}
	if d.censored > 0 || d.Climbing {
		in.High = math.Inf(1)
	}
	return in
}

// ErrorInterval bounds the share of sent requests that fail. Failures come in
// bursts, so it is the Clopper–Pearson interval of a smaller, independent
// sample of the same worth (Korn and Graubard 1998).
func (g Group) ErrorInterval(confidence float64) stat.Interval {
	if g.Sent == 0 || g.Latency.blocks == nil {
		return stat.UnknownInterval()
	}
	miss := (1 - confidence) / 2
	failures := make([]float64, len(g.Latency.blocks))
	for i, all := range g.Latency.blocks {
		failures[i] = float64(all.count - g.OKLatency.blocks[i].count)
	}
	in := stat.Interval{Value: float64(g.Failed) / float64(g.Sent)}
	worth := float64(g.Sent) / shareEffect(failures, g.Latency.blocks, miss)
	in.Low, in.High = clopperPearson(in.Value*worth, worth, miss)
	return in
}

// Beyond this many events the normal approximation is as good as exact, and
// the incomplete beta function converges slowly.
const manyEvents = 2000

// halvings takes a search for a bound to within rounding error.
const halvings = 45

// clopperPearson bounds a share from k events in n trials, which need not be
// whole numbers. Each bound is wrong with probability miss at most.
func clopperPearson(k, n, miss float64) (low, high float64) {
	if min(k, n-k) > manyEvents {
		margin := distuv.UnitNormal.Quantile(1-miss) * math.Sqrt(k*(n-k)/n)
		return (k - margin) / n, (k + margin + 1) / n
	}
	low, high = 0, 1
	if k > 0 {
		low = stat.Crossing(0, k/n, halvings, func(p float64) bool { return mathext.RegIncBeta(k, n-k+1, p) > miss })
	}
	if k < n {
		high = stat.Crossing(k/n, 1, halvings, func(p float64) bool { return mathext.RegIncBeta(k+1, n-k, p) > 1-miss })
	}
	return low, high
}

// binomialRange solves P(X ≤ fewest) = P(X ≥ most) = miss for X binomial(n, p),
// extended to fractions. fewest is negative if even 0 is not that unlikely, and
// most exceeds n if even n is not.
func binomialRange(n, p, miss float64) (fewest, most float64) {
	if n*min(p, 1-p) > manyEvents {
		margin := distuv.UnitNormal.Quantile(1-miss)*math.Sqrt(n*p*(1-p)) + 0.5
		return n*p - margin, n*p + margin
	}
	atLeast := func(k float64) float64 { return mathext.RegIncBeta(k, n-k+1, p) }
	fewest = stat.Crossing(0, n+1, halvings, func(k float64) bool { return atLeast(k) < 1-miss }) - 1
	most = stat.Crossing(0, n+1, halvings, func(k float64) bool { return atLeast(k) < miss })
	return fewest, most
}

// student is the value that Student's t exceeds with probability miss.
func student(freedom, miss float64) float64 {
	return distuv.StudentsT{Sigma: 1, Nu: freedom}.Quantile(1 - miss)
}
