// Package family holds each kind of model, and chooses among their candidates.
//
// To add a model:
//
//   - Write one file with a type that implements [Family]. Fit builds a [Candidate] whose System the simulator can
//     replay, adds the Context's Shedding, and scores it; a family that is a design (see design.go) has that done for
//     it. Pauses, and requests that bypass the queue, are taken out of the sample and put back. The held-out check
//     calls the same Fit, with refitOf set.
//   - Add it to the list, families, before processorBound.
//   - If Describe returns a new [Finding], give it a case in modelled.diagnosis, in package fit's wording_causes.go. A
//     new field of queue.System also wants its words in wording_models.go there.
package family

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
)

// Family is one kind of model. Its values must be comparable; most are empty structs.
type Family interface {
	// Fit returns the family's best candidate, with its misfit, or nil to decline.
	Fit(ctx *Context) *Candidate
	// Penalty is what the candidate must make up for by fitting better than a simpler one.
	Penalty(ctx *Context, c *Candidate) Penalty
	// Describe returns why the candidate is not M/M/c, or nil if only its service times set it apart.
	// departs is set if a stage in a steady state was seen to depart.
	Describe(ctx *Context, c *Candidate, departs bool) Finding
}

// families are fitted in this order, and each sees the candidates of those before it.
var families = []Family{
	inOrder{},
	throttled{},
	separatePods{},
	timeShared{},
	unordered{},
	contended{},
	innerBottleneck{},
	sharedWithOthers{},
	unevenPods{},
	processorBound{},
}

// Finding is a cause with its evidence, in numbers. Package fit words it.
type Finding interface{ finding() }

// Penalty turns a misfit into the cost by which candidates are ranked: factor × misfit + constant.
type Penalty struct{ factor, constant float64 }

// richer is the usual penalty factor. No real service is ideal, and a richer model always absorbs some of that.
const richer = 1.3

// A design is tuned on the very cells that score it, but within narrow shapes, so it absorbs less.
const designed, designComplexity = 1.15, 0.12

// standsIn is the misfit charged to a candidate whose own workers the run does not show. A family can mimic another
// that way, since under load any service acts much like one queue whose speed depends on the number in it.
const standsIn = 0.2

// Pins are what the user knows of the service. Zero means unknown.
type Pins struct {
	Workers int // in all pods together
	Pods    int
}

// Conditions hold for every family that is fitted to a sample.
type Conditions struct {
	Known Pins
	// Parent is the family that was chosen for a longer span that holds this one, or nil.
	// A service may gain workers in a run, but not a new design.
	Parent   Family
	Measured Measured
	Brief    bool // leave out the designs that seldom change the capacity, as while a run goes on
	Parallel numeric.Parallel

	bypassed bool // the sample lacks the requests that skip the queue
}

// Context is what a family has to go on.
type Context struct {
	Conditions
	reconstructor *reconstruct.Reconstructor // of the sample to fit: thinned, and without its pauses
	scorer        *score.Scorer              // of the same sample
	detail        *score.Detail              // likewise; nil until there are candidates to rank, and for one pod
	roughDetail   func() *score.Detail       // of part of it
	beat          *sample.Beat               // nil if completions follow no quota
	rises         bool                       // latency grows with the requests in flight
	Observed      *sample.Sample             // whole, pauses and all
	Shedding      Shedding                   // for every candidate to include

	plain      *Candidate        // as one queue, in order
	PlainTrial reconstruct.Trial // where other searches start
	sharp      bool              // the handing over of workers shows in the times, so that only a real queue in order explains them
	// PinRefuted is the number of workers that the run shows, if that contradicts the number pinned.
	PinRefuted int
	fitted     []*Candidate // so far

	// refitOf is set in the held-out check, to the chosen candidate. Its family alone is then fitted, and
	// does not decline to save time. plain, Observed and fitted are nil, and no misfit is needed.
	refitOf *Candidate
	onePod  bool // the sample holds each pod's requests apart, so it is of a single queue
}

// lookCloser prepares the detailed score.
func (ctx *Context) lookCloser() {
	beat := ctx.beat
	if ctx.knownPods() > 1 {
		beat = nil // each pod has a phase of its own
	}
	ctx.detail = score.NewDetail(ctx.scorer, ctx.PlainTrial.Hypothesis, beat)
	ctx.roughDetail = sync.OnceValue(func() *score.Detail {
		const requests = 4500 // enough to find the neighbourhood of a design
		part := ctx.scorer.Thin(requests)
		if part == ctx.scorer.Sample {
			return ctx.detail
		}
		return score.NewDetail(score.NewScorer(part, 2*ctx.scorer.Soft), ctx.PlainTrial.Hypothesis, beat)
	})
}

// fitAll fits every family, and keeps the candidates in fitted.
func (ctx *Context) fitAll() {
	for _, f := range families {
		if c := f.Fit(ctx); c != nil {
			if c.Detail == 0 && ctx.detail != nil {
				_, c.Detail = ctx.detail.Score(c.System)
			}
			if c.Family, ctx.fitted = f, append(ctx.fitted, c); c.conclusive {
				return
			}
		}
	}
}

// cost is what candidates are ranked by.
func (ctx *Context) cost(c *Candidate) float64 {
	p := c.Family.Penalty(ctx, c)
	return p.factor*cmp.Or(c.Detail, c.Misfit) + p.constant + ctx.Measured.contradiction(c)
}

// ranked returns the candidates so far, by rising cost.
func (ctx *Context) ranked() []*Candidate {
	return slices.SortedStableFunc(slices.Values(ctx.fitted), func(x, y *Candidate) int {
		return cmp.Compare(ctx.cost(x), ctx.cost(y))
	})
}

// candidateOf returns the candidate of an earlier family, or nil if that declined.
func (ctx *Context) candidateOf(f Family) *Candidate {
	if i := slices.IndexFunc(ctx.fitted, func(c *Candidate) bool { return c.Family == f }); i >= 0 {
		return ctx.fitted[i]
	}
	return nil
}

// bestMisfit is the least so far, so that a dear family can give up early.
func (ctx *Context) bestMisfit(ignoring ...Family) float64 {
	best := math.Inf(1)
	for _, c := range ctx.fitted {
		if !slices.Contains(ignoring, c.Family) {
			best = min(best, c.Misfit)
		}
	}
	return best
}

// closest returns the candidate with the least detailed misfit, of those so far and some more, or nil.
func (ctx *Context) closest(more ...*Candidate) (best *Candidate) {
	for _, c := range slices.Concat(ctx.fitted, more) {
		if best == nil || ctx.misfitOn(ctx.detail, c) < ctx.misfitOn(ctx.detail, best) {
			best = c
		}
	}
	return best
}

// scored sets the candidate's misfit, and returns the candidate.
func (ctx *Context) scored(c *Candidate) *Candidate {
	c.Misfit = ctx.scorer.Score(c.System)
	return c
}
