package loadgen

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/loadfit/loadfit/internal/stat"
)

// Gauge is how an adaptive sweep sees the fit. It is read between stages.
type Gauge interface {
	// Capacity is the service's greatest rate, with its 95% range, from all
	// records so far. The value is NaN while the records cannot tell.
	Capacity() (value, low, high float64)
}

// Sweep describes an adaptive sweep. Gauge, MaxRate and Budget are required.
type Sweep struct {
	Gauge   Gauge
	MaxRate float64       // no stage is faster
	Budget  time.Duration // nothing is sent later than this into the run

	// Warmup and Duration are those of each measured stage, as far as the
	// budget allows. The sweep chooses them if they are 0.
	Warmup, Duration time.Duration
	// Saturate measures capacity first, as [Saturate] does, in place of the probes.
	Saturate bool
	// Include lists rates to measure as well, where the service can take them.
	Include []float64
	// Warn, if set, is told at the end what kept the sweep from its goal.
	Warn func(code, message string)
}

const (
	minBudget = 10 * time.Second

	firstRate    = 2.0 // requests a second
	firstAnswers = 4   // enough to tell milliseconds from seconds
	growth       = 1.6 // the most that a rate exceeds one that was held, once workers may be busy
	minProbe     = 1500 * time.Millisecond
	pinnedWithin = 0.05 // of capacity, either way
	maxBackOffs  = 3
	maxMeasured  = 8 // stages, however often the gauge changes its mind
)

// knee lists the loads to measure. Queues are noisier at high load, and say
// more, so the higher stages are held longer.
var knee = []struct{ load, tolerance, weight float64 }{{0.5, 0.11, 0.7}, {0.7, 0.09, 1}, {0.85, 0.07, 1.3}}

// extraHolds bounds each stage that is added to pin capacity, as a share of the
// time measured so far. The range is itself noisy, so a short one often does.
var extraHolds = []float64{0.2, 1.5}

const topLoad = 0.85

// Adaptive returns a Planner that finds a service's knee unaided. Short probes
// raise the rate until the gauge has seen capacity or a backlog forms. Measured
// stages near 50, 70 and 85% of capacity follow, and more if capacity is not
// yet known within 5%. With Sweep.Saturate, the probes run only if errors or a
// limit other than MaxRate kept it from measuring capacity.
//
// Errors or a growing backlog end a stage at once and lower the later ones,
// whatever the gauge says.
func Adaptive(sweep Sweep) (Planner, error) {
	switch {
	case sweep.Gauge == nil:
		return nil, errors.New("an adaptive sweep needs a Gauge")
	case !(sweep.MaxRate > 0 && sweep.MaxRate <= MaxRate):
		return nil, fmt.Errorf("--max-rate %g: want more than 0 and at most %d requests a second", sweep.MaxRate, MaxRate)
	case sweep.Budget < minBudget || sweep.Budget > maxStageLength:
		return nil, fmt.Errorf("--budget %v: want %v to %.0fh; for a shorter run give --rates", sweep.Budget, minBudget,
			maxStageLength.Hours())
	case sweep.Warmup < 0 || sweep.Duration < 0:
		return nil, errors.New("--warmup and --duration cannot be negative")
	}
	sweep.Include = slices.Compact(slices.Sorted(slices.Values(sweep.Include)))
	return &adaptive{Sweep: sweep, saturator: saturator{maxRate: sweep.MaxRate}, searching: true, ceiling: math.Inf(1)}, nil
}

type adaptive struct {
	Sweep
	saturator
	saturating  bool
	saturated   reading       // capacity, if that measured it
	saturatedAt time.Duration // when it ended

	step   Step // the latest, saturation stages aside
	guard  guard
	learnt int // stages, likewise
	spent  time.Duration

	searching bool
	unloaded  unloadedLatency
	held      float64 // the highest rate that caused no trouble
	proven    float64 // the same, of stages long enough to refute the gauge
	suspect   float64 // a probed rate at which a backlog formed once
	guess     float64 // capacity, for want of a reading from the gauge

	ceiling  float64 // what the service delivered when it was in trouble
	setback  trouble // what set the ceiling
	setAt    float64 // and at which rate
	backOffs int

	measured   []float64 // rates
	measuring  time.Duration
	extraHolds int
	outOfTime  bool
}

func (a *adaptive) Continue(p Progress) bool {
	if a.saturating {
		return a.holds(p)
	}
	if !a.guard.allows(p) {
		return false
	}
	return a.learnt > 0 || p.Finished < firstAnswers
}

func (a *adaptive) Next(last Progress) (Step, bool) {
	if a.step.Rate == 0 {
		a.countRequests()
		return a.begin(Step{Probe: true, Rate: min(firstRate, a.MaxRate), Duration: a.Budget / 4}), true
	}
	if a.spent = last.now(); !a.saturating {
		a.learn(last)
	}
	if step, ok := a.nextSaturation(last); ok {
		return step, true
	}
	fit := a.read()
	if a.searching {
		if step, ok := a.nextProbe(fit); ok {
			return a.begin(step), true
		}
		a.searching = false
	}
	if step, ok := a.nextMeasured(fit); ok {
		return a.begin(step), true
	}
	if code, message := a.shortfall(fit); code != "" && a.Warn != nil {
		a.Warn(code, message)
	}
	return Step{}, false
}

func (a *adaptive) begin(step Step) Step {
	step.Rate = min(step.Rate, a.MaxRate)
	step.Warmup, step.Duration = step.Warmup.Truncate(100*time.Millisecond), step.Duration.Truncate(100*time.Millisecond)
	a.step, a.guard = step, newGuard(step, a.unloaded.seconds())
	if a.header.RequestsPerFlow > 1 {
		step.Rate = stat.Round(a.header.StageRate(step.Rate), 6) // enough to give back a rate of Include or MaxRate
	}
	return step
}

// countRequests converts the rates that it was given. In a scenario they count flows, as do those of the
// stages that it returns, but it works in requests, like the gauge and the counts that it is shown.
func (a *adaptive) countRequests() {
	a.MaxRate = a.header.RequestRate(a.MaxRate)
	for i, rate := range a.Include {
		a.Include[i] = a.header.RequestRate(rate)
	}
}

// learn takes in a stage that has drained.
func (a *adaptive) learn(last Progress) {
	rate := a.step.Rate
	a.learnt++
	a.guard.finish(last)
	a.unloaded.add(last)
	if !a.step.Probe {
		a.measuring += last.Elapsed
	}
	if a.guard.trouble == "" {
		a.held = max(a.held, rate)
		if last.Finished >= 200 {
			a.proven = max(a.proven, rate)
		}
		if !a.step.Probe {
			a.measured = append(a.measured, rate)
		}
		return
	}
	// Over a stage and its drain, a saturated service delivers its capacity.
	delivered := float64(last.Finished-last.Failed) / last.Elapsed.Seconds()
	delivered = min(max(delivered, rate/growth), 0.95*rate)
	if a.step.Probe && a.guard.trouble == backlog {
		// One slow request or one pause can do that to a probe.
		a.guess = delivered
		return
	}
	a.ceiling, a.setback, a.setAt = min(a.ceiling, delivered), a.guard.trouble, rate
	a.proven = min(a.proven, a.ceiling)
	a.backOffs++
}

func (a *adaptive) nextProbe(fit reading) (Step, bool) {
	rate, latency := a.step.Rate, a.unloaded.seconds()
	step := Step{Probe: true, Duration: max(minProbe, seconds(8*latency))}
	switch {
	case a.backOffs > 0:
		return Step{}, false
	case a.guard.trouble == backlog && a.learnt > 1:
		if a.suspect >= roundRate(rate) || fit.known() && fit.capacity < 2*rate {
			return Step{}, false
		}
		a.suspect, step.Rate = roundRate(rate), rate
	case latency == 0:
		a.guess = rate
		return Step{}, false
	case rate >= a.MaxRate && a.guard.trouble == "":
		a.guess = math.Inf(1)
		return Step{}, false
	case a.learnt == 1:
		// Even a single worker is half idle at this rate.
		if step.Rate = min(0.5/latency, 10*rate); a.held > rate {
			step.Rate = max(step.Rate, a.held)
		}
	case fit.known() && fit.error < 0.3 && rate >= 0.7*fit.capacity:
		a.guess = fit.capacity
		return Step{}, false
	default:
		step.Rate = max(growth*rate, min(0.5/latency, 4*rate))
		if fit.known() {
			step.Rate = min(step.Rate, max(topLoad*fit.capacity, 1.25*rate))
		}
	}
	if a.spent+step.Duration > (a.saturatedAt+a.Budget)/2 {
		a.outOfTime = true
		if a.guard.trouble == "" {
			a.guess = rate
		}
		return Step{}, false
	}
	step.Rate = roundRate(step.Rate)
	return step, true
}

// reach is the rate that the measured stages are shares of: capacity, unless
// something lower binds.
func (a *adaptive) reach(fit reading) float64 {
	capacity := cmp.Or(fit.capacity, a.guess, a.ceiling)
	return min(capacity, a.ceiling, a.MaxRate/topLoad, growth*max(a.held, firstRate)/topLoad)
}

// hold is a measured stage that is still to come.
type hold struct {
	rate   float64
	length time.Duration
}

func (a *adaptive) nextMeasured(fit reading) (Step, bool) {
	holds := a.remainingHolds(fit)
	if len(holds) == 0 {
		return Step{}, false
	}
	var wanted time.Duration
	for _, h := range holds {
		wanted += h.length + a.warmup(h.length)
	}
	next := holds[0]
	step := Step{Rate: next.rate, Warmup: a.warmup(next.length), Duration: next.length}
	// Each stage also takes some time to drain.
	left := a.Budget - a.spent - time.Duration(len(holds))*(seconds(3*a.unloaded.seconds())+a.header.FlowThink)
	if share := float64(left) / float64(wanted); share < 1 {
		a.outOfTime = true
		step.Warmup, step.Duration = scaled(step.Warmup, share), scaled(step.Duration, share)
		if step.Duration < 500*time.Millisecond {
			return Step{}, false
		}
	}
	step.Duration = max(step.Duration, 100*time.Millisecond)
	a.Include = slices.DeleteFunc(a.Include, func(rate float64) bool { return rate == next.rate })
	return step, true
}

func (a *adaptive) remainingHolds(fit reading) []hold {
	if a.backOffs >= maxBackOffs {
		return nil
	}
	if a.held == 0 && (a.backOffs > 0 || a.unloaded.seconds() == 0) {
		// In trouble from the start: one gentle stage puts that on record.
		if a.measuring > 0 {
			return nil
		}
		return []hold{{a.step.Rate, minBudget}}
	}
	reach := a.reach(fit)
	var holds []hold
	for _, point := range knee {
		covers := func(rate float64) bool {
			return math.Abs(rate/reach-point.load) <= point.tolerance || point.load == topLoad && rate/reach > topLoad
		}
		// A late change in capacity is worth another top stage, but no lower one.
		wanted := len(a.measured) < len(knee) || point.load == topLoad && len(a.measured) < maxMeasured
		if wanted && !slices.ContainsFunc(a.measured, covers) {
			holds = append(holds, hold{roundRate(point.load * reach), a.length(point.load*reach, point.weight)})
		}
	}
	for _, rate := range a.Include {
		if rate <= min(a.MaxRate, 0.95*reach) {
			holds = append(holds, hold{rate, a.length(rate, 1.6)}) // a verdict hangs on it
		}
	}
	slices.SortFunc(holds, func(a, b hold) int { return cmp.Compare(a.rate, b.rate) })
	// More stages narrow only the gauge's range, and after a measurement too slowly, unless it is very wide.
	vague := !fit.pinned() && fit != a.saturated && (!a.saturated.known() || fit.error > 2*pinnedWithin)
	if len(holds) == 0 && fit.known() && vague && reach == fit.capacity && a.extraHolds < len(extraHolds) {
		// The range narrows with the square root of the requests.
		excess := fit.error / pinnedWithin
		more := min(excess*excess-0.9, extraHolds[a.extraHolds])
		a.extraHolds++
		rate := roundRate(topLoad * reach)
		holds = append(holds, hold{rate, cmp.Or(a.Duration, max(scaled(a.measuring, more), 5*time.Second))})
	}
	return holds
}

// length is long enough for a queue to settle and for a p95 to mean something.
func (a *adaptive) length(rate, weight float64) time.Duration {
	const (
		shortest, longest = 10, 18           // seconds, for a weight of 1
		aim               = 83 * time.Second // for a whole sweep, so that with its drains and its report it takes under 90 s
	)
	latency := a.unloaded.seconds()
	lengthBy := func(usual, rate, weight float64) time.Duration {
		return seconds(max(weight*usual, weight*100*latency, 400/rate)).Round(time.Second)
	}
	overruns := func(usual float64) bool {
		end := a.saturatedAt
		for _, point := range knee {
			length := lengthBy(usual, point.load*a.saturated.capacity, point.weight)
			end += a.warmup(length) + length
		}
		return end > aim
	}
	usual := min(max(2000*latency, shortest), longest)
	for a.saturated.known() && usual > shortest && overruns(usual) {
		usual--
	}
	return cmp.Or(a.Duration, lengthBy(usual, rate, weight))
}

func (a *adaptive) warmup(length time.Duration) time.Duration {
	return cmp.Or(a.Warmup, min(max(time.Second, seconds(10*a.unloaded.seconds()))+a.header.FlowThink, length/5))
}

// shortfall says what kept the sweep from pinning capacity and mapping the knee.
func (a *adaptive) shortfall(fit reading) (code, message string) {
	switch {
	case a.backOffs > 0 && a.held == 0:
		return "sweep-backed-off", fmt.Sprintf("The sweep went no further than %g req/s, where %s. Check the request, "+
			"or give --rates to load the service all the same.", a.setAt, a.setback)
	case a.backOffs > 0:
		return "sweep-backed-off", fmt.Sprintf("The sweep backed off at %g req/s, where %s, and kept below that rate. "+
			"To test it all the same, give --rates.", a.setAt, a.setback)
	case a.held >= 0.9*a.MaxRate && (!fit.known() || a.MaxRate < (topLoad-0.05)*fit.capacity):
		return "sweep-max-rate", fmt.Sprintf("The sweep stopped at --max-rate %g, before latency began to climb. If the "+
			"service may be loaded further, raise --max-rate.", a.maxRate)
	case fit.pinned():
		return "", ""
	case a.outOfTime:
		return "sweep-budget", fmt.Sprintf("The sweep used its --budget of %v before it knew capacity within 5%%. "+
			"Raise --budget.", a.Budget)
	}
	return "sweep-unpinned", "The sweep ended before it knew capacity within 5%. Hold the stages longer with " +
		"--duration, or choose them with --rates."
}

// roundRate keeps three significant digits.
func roundRate(rate float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(rate, 'g', 3, 64), 64) // it parses what it printed
	return rounded
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func scaled(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }
