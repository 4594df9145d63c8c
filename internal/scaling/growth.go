// Package scaling fits a service's capacity against its number of pods, to find
// whether they share a limit, and where it lies.
package scaling

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

const (
	// drift is how much capacity varies between counts for reasons that no one
	// count's range holds, such as the nodes that its pods landed on.
	drift = 0.015
	// bendEvidence is the fall in χ² that shows a bend. Chance gives it to under
	// 1% of services that scale in proportion.
	bendEvidence = 6.6
	// parameterEvidence is the fall in χ² that earns a further parameter, and
	// the rise that leaves a 95% range.
	parameterEvidence = stat.Z95 * stat.Z95
)

// Point is the capacity of a number of pods. Without a Capacity, the low end of
// its range may still be known.
type Point struct {
	Pods     int            `json:"pods"`
	Capacity stat.Number    `json:"capacity"`
	Range    [2]stat.Number `json:"capacity_ci"`
}

// NewPoint takes a capacity whose range has no upper end for a lower bound alone.
func NewPoint(pods int, capacity stat.Interval) Point {
	p := Point{pods, stat.Number(capacity.Value), [2]stat.Number{stat.Number(capacity.Low), stat.Number(capacity.High)}}
	if !(capacity.Value > 0 && capacity.Low > 0 && stat.Finite(capacity.High)) {
		p.Capacity = stat.Unknown()
	}
	return p
}

// Growth is how capacity grows with pods, and its JSON.
type Growth struct {
	Law Law `json:"law"`
	// PossibleLaws are those that fit about as well, with Law first.
	PossibleLaws []Law `json:"possible_laws"`
	// Limit is what no number of pods exceeds. Its range spans PossibleLaws.
	// Both are unknown unless the growth is Bent.
	Limit      stat.Number    `json:"limit"`
	LimitRange [2]stat.Number `json:"limit_ci"`
	Points     []Point        `json:"points"` // by rising pods
	Finding    string         `json:"finding"`

	known     []Point // the Points that have a capacity
	best      curve
	plausible []curve
}

// Fit finds the simplest law that explains the points.
func Fit(points []Point) *Growth {
	unknown := stat.Unknown()
	g := &Growth{Law: Unknown, PossibleLaws: []Law{}, Limit: unknown, LimitRange: [2]stat.Number{unknown, unknown}}
	g.Points = slices.SortedStableFunc(slices.Values(points), func(a, b Point) int { return cmp.Compare(a.Pods, b.Pods) })
	g.known = slices.DeleteFunc(slices.Clone(g.Points), func(p Point) bool { return !p.Capacity.Known() })
	if len(g.known) > 0 && g.known[0].Pods != g.Largest().Pods {
		g.choose()
	}
	g.Finding = g.describe()
	return g
}

func (g *Growth) choose() {
	var curves []curve
	for c := range shapes(float64(g.Largest().Pods)) {
		curves = append(curves, g.scale(c))
	}
	closest := slices.MinFunc(curves, func(a, b curve) int { return cmp.Compare(a.misfit, b.misfit) }).misfit
	// Where no law fits, the measurements are rougher than their ranges say.
	roughness := max(closest/float64(max(len(g.known)-2, 1)), 1)
	if linear := curves[0]; linear.misfit-closest < bendEvidence {
		curves, closest, g.best = curves[:1], linear.misfit, linear
	} else {
		g.best = slices.MinFunc(curves[1:], func(a, b curve) int { return cmp.Compare(a.cost(), b.cost()) })
	}
	g.plausible = slices.DeleteFunc(curves, func(c curve) bool { return c.misfit > closest+roughness*parameterEvidence })
	g.plausible = append(g.plausible, g.best)
	g.Law, g.PossibleLaws = g.best.law, []Law{g.best.law}
	for _, c := range g.plausible {
		if !slices.Contains(g.PossibleLaws, c.law) {
			g.PossibleLaws = append(g.PossibleLaws, c.law)
		}
	}
	if g.Bent() {
		limit := g.span(curve.limit)
		g.Limit, g.LimitRange = stat.Number(limit.Value), [2]stat.Number{stat.Number(limit.Low), stat.Number(limit.High)}
	}
}

// cost ranks the curves that bend. A hard ceiling wins a tie, being the commonest limit.
func (c curve) cost() float64 {
	const tie = 0.1
	switch {
	case c.law == USL:
		return c.misfit + parameterEvidence
	case math.IsInf(c.sharpness, 1):
		return c.misfit - tie
	}
	return c.misfit
}

// variance is that of the logarithm of the point's capacity.
func (p Point) variance() float64 {
	spread := math.Log(float64(p.Range[1]/p.Range[0])) / (2 * stat.Z95)
	return spread*spread + drift*drift
}

// scale gives a shape the unit that fits best, by weighted least squares on logarithms.
func (g *Growth) scale(c curve) curve {
	residual := func(p Point) float64 { return math.Log(float64(p.Capacity) / c.at(float64(p.Pods))) }
	var sum float64
	for _, p := range g.known {
		sum += residual(p) / p.variance()
	}
	c.unit = math.Exp(sum / g.weight())
	for _, p := range g.Points {
		switch bound := float64(p.Range[0]); {
		case p.Capacity.Known():
			c.misfit += residual(p) * residual(p) / p.variance()
		case bound > c.at(float64(p.Pods)):
			// The bound is itself the low end of a range, and so counts as one.
			c.misfit += math.Pow(math.Log(bound/c.at(float64(p.Pods)))/drift, 2)
		}
	}
	return c
}

func (g *Growth) weight() (total float64) {
	for _, p := range g.known {
		total += 1 / p.variance()
	}
	return total
}

// span is a figure of the best curve, with its range over all that fit. Each
// curve's unit may move by as much as its misfit leaves room for.
func (g *Growth) span(figure func(curve) float64) stat.Interval {
	span := stat.Interval{Value: figure(g.best), Low: math.Inf(1)}
	weight := g.weight()
	for _, c := range g.plausible {
		room := min(max(g.best.misfit+parameterEvidence-c.misfit, 0), parameterEvidence)
		slack, value := math.Exp(math.Sqrt(room/weight)), figure(c)
		span.Low, span.High = min(span.Low, value/slack), max(span.High, value*slack)
	}
	return span
}

// Bent reports whether capacity was shown to grow less than in proportion to pods.
func (g *Growth) Bent() bool { return g.Law != Linear && g.Law != Unknown }

// Largest is the greatest count whose capacity is known. The law must not be Unknown.
func (g *Growth) Largest() Point { return g.known[len(g.known)-1] }

// At is the capacity of any number of pods. The law must not be Unknown.
func (g *Growth) At(pods float64) stat.Interval {
	return g.span(func(c curve) float64 { return c.at(pods) })
}

// Proportional is the capacity of so many pods, if each served as much as at the smallest count.
func (g *Growth) Proportional(pods float64) float64 {
	return pods * float64(g.known[0].Capacity) / float64(g.known[0].Pods)
}

// Remedy follows the Finding of a growth that is Bent.
const Remedy = "Find what they share (a database, its pool, a lock, the nodes or the generator itself), and enlarge it."

// pinned is the widest ratio of a range's ends at which a limit counts as found.
const pinned = 1.5

func (g *Growth) describe() string {
	var finding string
	switch low, high := float64(g.LimitRange[0]), float64(g.LimitRange[1]); {
	case g.Law == Unknown:
		finding = "Cannot tell how capacity grows with pods."
	case g.Law == Linear:
		finding = fmt.Sprintf("Capacity grows in proportion to pods, up to the %s tested: %s each.",
			text.Count(g.Largest().Pods), text.Rate(g.best.unit))
	case high < pinned*low:
		finding = fmt.Sprintf("Something that the pods share limits them to %s (%s): %s.",
			text.Rate(float64(g.Limit)), text.Range(low, high), g.shortfall())
	default:
		finding = fmt.Sprintf("Something that the pods share holds them back: %s. Their limit is %s req/s.",
			g.shortfall(), text.Range(low, high))
	}
	var missing []string
	for _, p := range g.Points {
		if !p.Capacity.Known() {
			missing = append(missing, text.Plural(p.Pods, "pod"))
		}
	}
	if missing != nil {
		finding += " The capacity of " + strings.Join(missing, " and of ") +
			" was not found: that takes a whole run with a saturation stage, and a --max-rate above the capacity."
	}
	return finding
}

func (g *Growth) shortfall() string {
	first, last := g.known[0], g.Largest()
	return fmt.Sprintf("capacity is %s with %s, but %s with %s", text.Rate(float64(first.Capacity)), text.Plural(first.Pods, "pod"),
		text.Rate(float64(last.Capacity)), text.Count(last.Pods))
}
