package capacity

import (
	"cmp"
	"slices"

	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/text"
)

// Compared is a pod of a service that was run at one or more pod counts. A run
// whose count changed as it went gives only the time that new pods took.
func Compared(runs []fitted.Run) Pod {
	steady := slices.DeleteFunc(slices.Clone(runs), func(r fitted.Run) bool { return r.Rescaled })
	if len(steady) == 0 {
		steady = runs[len(runs)-1:]
	}
	slices.SortStableFunc(steady, func(a, b fitted.Run) int { return cmp.Compare(a.Pods, b.Pods) })
	var p Pod
	if steady[0].Pods == steady[len(steady)-1].Pods {
		p = clearest(steady, false)
	} else {
		p = acrossCounts(steady)
	}
	for _, run := range runs {
		p.run.ScaleUp = max(p.run.ScaleUp, run.ScaleUp)
		// --replicas needs the autoscaler out of the way, so only another run can have seen it.
		if w := run.Workload; w != nil && (w.Autoscaler != nil || p.run.Workload == nil) {
			p.run.Workload = w
		}
	}
	return p
}

// clearest is the pod as the most telling run shows it: one whose model has a
// queue for each pod, and among those the one that knows its capacity best.
func clearest(runs []fitted.Run, scales bool) Pod {
	doubt := func(p Pod) float64 {
		const unusable, indistinct = 1000, 100 // beyond any ratio of a range's ends
		if p.run.Model == nil {
			return unusable
		}
		width := p.run.Capacity.High / p.run.Capacity.Low
		if !(width < indistinct) {
			width = indistinct
		}
		if max(p.run.Model.System.Pods, 1) != p.tested {
			return indistinct + width
		}
		return width
	}
	var pods []Pod
	for _, run := range runs {
		pods = append(pods, measuredPod(run, scales))
	}
	return slices.MinFunc(pods, func(a, b Pod) int { return cmp.Compare(doubt(a), doubt(b)) })
}

// acrossCounts fits the growth of runs at rising counts, and holds against the plan whatever is wrong at any of them.
func acrossCounts(runs []fitted.Run) Pod {
	var points []scaling.Point
	var warnings text.Warnings
	var flawed bool
	runs = slices.Clone(runs)
	for i, run := range runs {
		points, flawed = append(points, scaling.NewPoint(run.Pods, run.Capacity)), flawed || run.Flawed
		for _, w := range run.Warnings {
			warnings.Add(w.Code, "With %s: %s", text.Plural(run.Pods, "pod"), w.Message)
		}
		runs[i].Warnings = nil
	}
	growth := scaling.Fit(points)
	// Pods that share a limit are not multiplied, and the fewest show best what one can do.
	p := Measured(runs[0])
	if !growth.Bent() {
		p = clearest(runs, growth.Law == scaling.Linear)
		warnings = append(warnings, p.run.Warnings...)
	}
	p.counts, p.growth, p.run.Warnings, p.run.Flawed = runs, growth, warnings, flawed
	return p
}

// topRate is the highest rate that any model was fitted on.
func (p Pod) topRate() float64 {
	top := p.run.Model.TopRate
	for _, run := range p.counts {
		if run.Model != nil {
			top = max(top, run.Model.TopRate)
		}
	}
	return top
}

// provenPods is the largest count up to which capacity was seen to grow as planned.
func (p Pod) provenPods() int {
	if p.growth == nil || p.growth.Law == scaling.Unknown {
		return 0
	}
	return p.growth.Largest().Pods
}
