package verdict

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// endpointPair is one endpoint in both runs, with an entry for each pair of matched stages that both sent to it.
type endpointPair struct {
	name            string
	whole           [2]measure.Group
	base, candidate []measure.EndpointStage
	rateEffect      stat.Interval // the widest among those stages
	rateShift       float64       // likewise
}

// commonEndpoints lists the endpoints that both runs name.
func (p pair) commonEndpoints() []endpointPair {
	bases := map[string]measure.Group{}
	for _, e := range p.base.Summary.Endpoints {
		bases[e.Name] = e
	}
	var common []endpointPair
	for _, e := range p.candidate.Summary.Endpoints {
		if base, known := bases[e.Name]; known && e.Name != measure.Other {
			common = append(common, endpointPair{name: e.Name, whole: [2]measure.Group{base, e}})
		}
	}
	return common
}

// endpointDifferences judges each endpoint over the matched stages. The stages' own rows cannot see one that is rare.
func (p pair) endpointDifferences(matches []match) (rows []Difference) {
	endpoints := p.commonEndpoints()
	if len(p.candidate.Summary.Endpoints) < 2 {
		return nil
	}
	used := map[int]bool{}
	for _, m := range matches {
		if used[m.base.Plan.Index] {
			continue // its requests would count twice
		}
		used[m.base.Plan.Index] = true
		effect := p.rateEffect(m)(SLO{Metric: Mean})
		for i := range endpoints {
			e := &endpoints[i]
			if base, candidate := m.base.Endpoints[e.name], m.candidate.Endpoints[e.name]; base.Sent > 0 && candidate.Sent > 0 {
				e.base, e.candidate = append(e.base, base), append(e.candidate, candidate)
				e.rateEffect = between(min(e.rateEffect.Low, effect.Low), 0, max(e.rateEffect.High, effect.High))
				e.rateShift = max(e.rateShift, p.rateShift(m))
			}
		}
	}
	share := p.share / float64(len(endpoints))
	for _, e := range endpoints {
		if d, ok := p.endpointLatency(e, share); ok {
			rows = append(rows, d)
		}
		if len(e.base) > 0 {
			rows = append(rows, p.endpointErrors(e, share*endpointErrorsRisk))
		}
	}
	return rows
}

// endpointLatency compares geometric means by a t test on the logarithms, stratified by stage.
func (p pair) endpointLatency(e endpointPair, share float64) (Difference, bool) {
	risk := share * endpointLatencyRisk
	var weights, from, to, scatter, freedom, nBase, nCandidate float64
	for i, base := range e.base {
		a, b := base.Logs, e.candidate[i].Logs
		if a.N == 0 || b.N == 0 {
			continue
		}
		weight := 1 / (1/base.LatencyWorth() + 1/e.candidate[i].LatencyWorth())
		weights, from, to = weights+weight, from+weight*a.Mean(), to+weight*b.Mean()
		scatter += max(a.Squares-a.Sum*a.Mean(), 0) + max(b.Squares-b.Sum*b.Mean(), 0)
		freedom, nBase, nCandidate = freedom+a.N+b.N-2, nBase+a.N, nCandidate+b.N
	}
	if freedom < 1 {
		return Difference{}, false
	}
	from, to = from/weights, to/weights
	step := max(p.base.Summary.Header.Caveats.LatencyStep, p.candidate.Summary.Header.Caveats.LatencyStep).Seconds()
	rounding := math.Log1p(step / math.Exp(min(from, to)))
	// A few requests of an endpoint with two speeds, such as a cache, can all be quick in one run and all slow in the
	// other, with no scatter to warn of it. This is the greatest chance of that.
	n := nBase + nCandidate
	split := math.Pow(nBase/n, nBase) * math.Pow(nCandidate/n, nCandidate)
	changeAt := func(risk float64) stat.Interval {
		reach := math.Inf(1)
		if split < risk {
			reach = student(freedom, risk)*math.Sqrt(scatter/freedom/weights) + rounding
		}
		return discount(stat.Interval{Value: to - from, Low: to - from - reach, High: to - from + reach}, e.rateEffect)
	}
	d := e.row("geometric_mean", "typical latency", Millis, math.Exp(from), math.Exp(to)).settle(changeAt(risk), risk, p.tolerance)

	// Among many rare endpoints some triple by chance, so that alone must not withhold a pass.
	const suspectRisk, aloneRisk, farSlower = 0.05, 0.02, 6
	meanLeapt := e.whole[1].OKLatency.Mean > farSlower*e.whole[0].OKLatency.Mean
	d.alarming = float64(d.Change) > alarming+p.tolerance &&
		(changeAt(share*suspectRisk).Low > 0 || meanLeapt && changeAt(aloneRisk).Low > 0)
	return d, true
}

func (p pair) endpointErrors(e endpointPair, risk float64) Difference {
	base, candidate := measure.EndpointErrors(e.base, 1-2*risk), measure.EndpointErrors(e.candidate, 1-2*risk)
	d := e.row("errors", "errors", Share, base.Value, candidate.Value)
	change := subtract(base, candidate)
	if base.Value > 0 {
		change = discount(change, between(0, 0, -math.Expm1(-e.rateShift)))
	}
	const mostly, fewest = 0.5, 3
	d.Absolute, d.alarming = true, change.Value > mostly && e.whole[1].Failed >= fewest
	return d.settle(change, risk, p.tolerance)
}

func (e endpointPair) row(metric, label string, unit Unit, base, candidate float64) Difference {
	return Difference{
		Source: PerEndpoint, Endpoint: e.name, Metric: metric, Label: label, Rate: none, CandidateRate: none,
		Unit: unit, Base: unit.of(base), Candidate: unit.of(candidate), gates: true,
	}
}

// student is the value that Student's t exceeds with the given probability.
func student(freedom, risk float64) float64 {
	return distuv.StudentsT{Sigma: 1, Nu: freedom}.Quantile(1 - risk)
}

// sizeWarnings tells of responses whose size changed so much that they may not be the same work.
func (p pair) sizeWarnings() (warnings text.Warnings) {
	const most = 3
	a, b := p.base.Summary, p.candidate.Summary
	if a.Header.Tool != b.Header.Tool && min(a.Total.Sizes.Sum, b.Total.Sizes.Sum) == 0 {
		return nil // one of the formats has no sizes
	}
	warn := func(whose string, base, candidate stat.Moments) {
		if !resized(base, candidate) || len(warnings) >= most {
			return
		}
		verb, advice := "grew", "That takes longer to send."
		if candidate.Mean() < base.Mean() {
			verb, advice = "shrank", "Check that they are not empty results or an error page, which would be faster too."
		}
		warnings.Add("sizes-differ", "Responses%s %s from %s to %s. %s", whose, verb, text.Bytes(base.Mean()),
			text.Bytes(candidate.Mean()), advice)
	}
	if warn("", a.Total.Sizes, b.Total.Sizes); len(warnings) == 0 {
		for _, e := range p.commonEndpoints() {
			warn(" of "+e.name, e.whole[0].Sizes, e.whole[1].Sizes)
		}
	}
	return warnings
}

func resized(a, b stat.Moments) bool {
	const factor, leastBytes, standardErrors, fewest = 2, 100, 5, 5
	gap := math.Abs(a.Mean() - b.Mean())
	return min(a.N, b.N) >= fewest && max(a.Mean(), b.Mean()) > factor*min(a.Mean(), b.Mean()) &&
		gap > max(leastBytes, standardErrors*math.Sqrt(a.Variance()/a.N+b.Variance()/b.N))
}
