package capacity

import (
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

const (
	// farthest is how many times the largest count tested that a bent curve is followed.
	farthest = 4
	// nearlyAll is the share of the greatest capacity past which more pods are not worth adding.
	nearlyAll = 0.95
)

// fleets predicts for any number of pods.
type fleets interface {
	assess(pods int, rate float64) assessment
	capacity(pods int) float64
	highestRate(pods int) float64
}

// sharedFleets are pods that share a limit, so that no fleet is a multiple of one
// pod. A tested count has its own model. Any other is taken to be as slow, at the
// same share of its capacity, as the slower of the tested counts on either side.
type sharedFleets struct {
	growth *scaling.Growth
	tested []*sizer // by rising pods, each with its fleet as it was
}

func newSharedFleets(pod Pod, request Request) sharedFleets {
	f, slos := sharedFleets{growth: pod.growth}, request.SLOs
	runs := slices.DeleteFunc(slices.Clone(pod.counts), func(r fitted.Run) bool { return r.Model == nil })
	for _, run := range runs {
		slos = withErrorLimit(slos, run.Model.System)
	}
	for _, run := range runs {
		f.tested = append(f.tested, newSizer(Pod{run: run, tested: run.Pods, whole: true}, slos, request.Balancing))
	}
	return f
}

func (f sharedFleets) neighbours(pods int) []*sizer {
	i, exact := slices.BinarySearchFunc(f.tested, pods, func(s *sizer, pods int) int { return s.pod.tested - pods })
	if exact {
		return f.tested[i : i+1]
	}
	return f.tested[max(i-1, 0):min(i+1, len(f.tested))]
}

// size is the capacity of so many pods, in units of that of a tested count.
func (f sharedFleets) size(pods int, beside *sizer) stat.Interval {
	if pods == beside.pod.tested {
		return stat.Interval{Value: 1, Low: 1, High: 1}
	}
	at, unit := f.growth.At(float64(pods)), f.growth.At(float64(beside.pod.tested)).Value
	return stat.Interval{Value: at.Value / unit, Low: at.Low / unit, High: at.High / unit}
}

func (f sharedFleets) assess(pods int, rate float64) assessment {
	worst := assessment{likely: true, safe: true, figures: make([]stat.Interval, len(f.tested[0].slos))}
	for _, s := range f.neighbours(pods) {
		size := f.size(pods, s)
		best, least := s.assess(1, rate/size.Value), s.assess(1, rate/size.Low)
		worst.rho, worst.likely, worst.safe = max(worst.rho, best.rho), worst.likely && best.likely, worst.safe &&
			best.safe && least.safe
		for i, w := range worst.figures {
			worst.figures[i] = stat.Interval{
				Value: max(w.Value, best.figures[i].Value), Low: max(w.Low, best.figures[i].Low),
				High: max(w.High, least.figures[i].High),
			}
		}
	}
	return worst
}

func (f sharedFleets) capacity(pods int) float64 { return f.growth.At(float64(pods)).Value }

func (f sharedFleets) highestRate(pods int) float64 {
	highest := math.Inf(1)
	for _, s := range f.neighbours(pods) {
		highest = min(highest, s.highestRate(1)*f.size(pods, s).Low)
	}
	return highest
}

// mostUseful is the fewest pods that are sure of nearly all the capacity that any number is sure of.
func (f sharedFleets) mostUseful() int {
	sure := func(pods int) float64 { return f.growth.At(float64(pods)).Low }
	peak := 1
	for pods := 1; pods <= farthest*f.growth.Largest().Pods; pods += 1 + pods/50 {
		if sure(pods) > sure(peak) {
			peak = pods
		}
	}
	return fewest(peak, peak, func(pods int) bool { return sure(pods) >= nearlyAll*sure(peak) })
}

// fewestPods is the least count whose assessment is good, or 0. Since more pods
// may serve less, it looks first where it knows most, and then below.
func (f sharedFleets) fewestPods(rate float64, good func(assessment) bool) int {
	landmarks := []int{f.mostUseful()}
	for _, s := range f.tested {
		landmarks = append(landmarks, s.pod.tested)
	}
	slices.Sort(landmarks)
	meets := func(pods int) bool { return f.capacity(pods) > rate && good(f.assess(pods, rate)) }
	if i := slices.IndexFunc(landmarks, meets); i >= 0 {
		return fewest(landmarks[i], landmarks[i], meets)
	}
	return 0
}

// planShared plans for pods whose capacity was shown to bend.
func (p *Plan) planShared() error {
	g := p.pod.growth
	if float64(g.LimitRange[1]) < p.Rate {
		p.Headline = fmt.Sprintf("No number of pods can serve %s. %s %s", text.Rate(p.Rate), g.Finding, scaling.Remedy)
		if p.pod.run.Flawed {
			p.Headline = flawed + "no" + p.Headline[len("No"):]
		} else {
			p.Outcome = Impossible
		}
		return nil
	}
	f := newSharedFleets(p.pod, p.request)
	if len(f.tested) == 0 {
		p.Headline = "Cannot tell how many pods are needed. " + g.Finding + " " + p.pod.run.Doubt
		return nil
	}
	// The fewest pods wait least for what they share.
	if p.barred(f.tested[0]) {
		return nil
	}
	pods := f.fewestPods(p.Rate, func(a assessment) bool { return a.safe })
	if pods == 0 {
		p.Headline = fmt.Sprintf("Cannot tell whether any number of pods meets %s at %s: none of those tested does, and "+
			"more may not help. %s %s",
			p.goal(), text.Rate(p.Rate), g.Finding, scaling.Remedy)
		largest := g.Largest().Pods
		p.suggest("To see whether more pods help, run", p.testCommand(p.Rate, max(largest/2, 1), largest, farthest*largest))
		return nil
	}
	p.adopt(f, f.tested[0].slos)
	p.mostUseful = f.mostUseful()
	p.count(pods, min(f.fewestPods(p.Rate, func(a assessment) bool { return a.likely }), pods))
	if !f.assess(*p.Pods, p.Rate).safe {
		p.Warnings.Add("spares-hurt",
			"With the spares there are %s, which may serve less than %d do. Test that count before you deploy it.",
			text.Plural(*p.Pods, "pod"), pods)
	}
	return p.conclude()
}
