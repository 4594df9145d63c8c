// Package family holds each kind of model, and chooses among their candidates.
//
// To add a model:
//
//   - Write one file with a type that implements [Family]. Fit builds a [Candidate] whose System the simulator can
//     replay, adds the Context's Shedding, and scores it. Pauses are taken out of the sample and put back for it.
//     The held-out check calls the same Fit, with refitOf set.
//   - Add it to the list, families, before processorBound.
//   - If Describe returns a new [Finding], give it a case in modelled.diagnosis, in package fit's wording.go. A new
//     field of queue.System also wants its words in kendall and outline.word there.
package family

import (
	"cmp"
	"math"
	"slices"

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
	separatePods{},
	timeShared{},
	unordered{},
	contended{},
	processorBound{},
}

// Finding is a cause with its evidence, in numbers. Package fit words it.
type Finding interface{ finding() }

// Penalty turns a misfit into the cost by which candidates are ranked: factor × misfit + constant.
type Penalty struct{ factor, constant float64 }

// richer is the usual penalty factor. No real service is ideal, and a richer model always absorbs some of that.
const richer = 1.3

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
	Parallel numeric.Parallel
}

// Context is what a family has to go on.
type Context struct {
	Conditions
	reconstructor *reconstruct.Reconstructor // of the sample to fit: thinned, and without its pauses
	scorer        *score.Scorer              // of the same sample
	Observed      *sample.Sample             // whole, pauses and all
	Shedding      Shedding                   // for every candidate to include

	plain      *Candidate        // as one queue, in order
	PlainTrial reconstruct.Trial // where other searches start
	// PinRefuted is the number of workers that the run shows, if that contradicts the number pinned.
	PinRefuted int
	fitted     []*Candidate // so far

	// refitOf is set in the held-out check, to the chosen candidate. Its family alone is then fitted, and
	// does not decline to save time. plain, Observed and fitted are nil, and no misfit is needed.
	refitOf *Candidate
	onePod  bool // the sample holds each pod's requests apart, so it is of a single queue
}

// fitAll fits every family, and keeps the candidates in fitted.
func (ctx *Context) fitAll() {
	for _, f := range families {
		if c := f.Fit(ctx); c != nil {
			c.Family, ctx.fitted = f, append(ctx.fitted, c)
		}
	}
}

// ranked returns the candidates so far, by rising cost.
func (ctx *Context) ranked() []*Candidate {
	cost := func(c *Candidate) float64 {
		p := c.Family.Penalty(ctx, c)
		return p.factor*c.Misfit + p.constant
	}
	return slices.SortedStableFunc(slices.Values(ctx.fitted), func(x, y *Candidate) int {
		return cmp.Compare(cost(x), cost(y))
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

// scored sets the candidate's misfit, and returns the candidate.
func (ctx *Context) scored(c *Candidate) *Candidate {
	c.Misfit = ctx.scorer.Score(c.System)
	return c
}
