package resources

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

const (
	// mostLevels keeps many short windows, whose errors are not independent, from passing for precision.
	mostLevels = 8
	// leastRequests are needed for a mean: with fewer, the requests under way at a window's ends matter.
	leastRequests = 30
	// leastMargin is how far a machine's speed drifts from one minute to the next.
	leastMargin = 0.03
	// blindMargin stands in where there are too few windows to show their own scatter.
	blindMargin = 0.15
	// quietShare is the most, of the CPU used under load, that a window from before the load may show and pass for idle.
	quietShare = 0.5
)

// CPU is the utilisation law: a pod's cores in use are Idle + PerRequest × its rate.
type CPU struct {
	Source     results.Source
	PerRequest stat.Interval // core-seconds
	// Idle is NaN if the run cannot tell it from the requests' share. PerRequest.Value then includes it.
	Idle float64
	// Cores is what a pod could use, or 0 if that is unknown.
	Cores float64
	// Pods is the number taken to share the load, and Processes the number that a Prometheus endpoint covers.
	Pods, Processes int
}

// sources are in order of preference: an autoscaler acts on the first, and the last leaves out sidecars.
var sources = []results.Source{results.MetricsAPI, results.Kubelet, results.Prometheus}

// CPU returns nil unless a window lies within the load. Pods counts where Kubernetes does not, and may be 0.
func (m *Meter) CPU(pods int) *CPU {
	var best *CPU
	for _, source := range sources {
		s := m.series(source, pods)
		if total := sum(s.during...); total.requests < leastRequests || total.cpu == 0 && source != results.Prometheus {
			continue
		}
		c := &CPU{Source: source, Cores: s.cores, Pods: m.pods, Processes: s.processes}
		if c.Pods == 0 {
			c.Pods = max(pods, s.processes, 1)
		}
		// A source further down must be much more precise to be worth more, and must not hide a CPU limit.
		if c.PerRequest, c.Idle = s.estimate(); best == nil || best.Cores == 0 && c.width() < best.width()/2 {
			best = c
		}
	}
	return best
}

func (c *CPU) width() float64 { return (c.PerRequest.High - c.PerRequest.Low) / c.PerRequest.High }

// Memory is the most that one pod held, in bytes, or 0.
func (m *Meter) Memory() int64 {
	for _, source := range sources {
		if memory := m.series(source, 0).memory; memory > 0 {
			return memory
		}
	}
	return 0
}

// estimate divides the CPU that was not idle use by the requests. Idle use is where the line through the windows meets
// zero load, and in any case lies between nothing and the least that any window shows.
func (s series) estimate() (perRequest stat.Interval, idleCores float64) {
	levels, total := s.levels(), sum(s.during...)
	line := fitLine(levels)
	most := math.Inf(1)
	for _, w := range slices.Concat(levels, s.before) {
		most = min(most, w.cores()+line.scatter/math.Sqrt(w.seconds))
	}
	clamp := func(cores float64) float64 { return min(max(cores, 0), most) }

	idle := stat.Interval{Value: math.NaN(), High: most}
	if line.known {
		idle = stat.Interval{Value: clamp(line.idle.Value), Low: clamp(line.idle.Low), High: clamp(line.idle.High)}
	}
	if quiet := s.quietest(); quiet < quietShare*total.cores() && !(line.known && idle.High-idle.Low < most) {
		idle.Value = quiet // the line adds nothing to it
	}
	taken := stat.Number(idle.Value).Or(0)

	value := max(total.cpu-taken*total.seconds, 0) / total.requests
	noise := max(line.scatter*math.Sqrt(total.seconds)/total.requests, leastMargin*value)
	if line.scatter == 0 {
		noise = blindMargin * value
	}
	return stat.Interval{
		Value: value,
		Low:   max(value-math.Hypot(noise, (idle.High-taken)/total.rate()), 0),
		High:  value + math.Hypot(noise, (taken-idle.Low)/total.rate()),
	}, idle.Value
}

// levels keeps the windows without load apart, since they say the most about idle use.
func (s series) levels() []window {
	var unloaded, loaded []window
	for _, w := range s.during {
		if w.requests == 0 {
			unloaded = append(unloaded, w)
		} else {
			loaded = append(loaded, w)
		}
	}
	return append(byLoad(unloaded, 1), byLoad(loaded, mostLevels)...)
}

// quietest is the fewest cores in use while the run sent nothing, or +Inf.
func (s series) quietest() float64 {
	cores := math.Inf(1)
	for _, w := range slices.Concat(s.before, s.during) {
		if w.requests == 0 {
			cores = min(cores, w.cores())
		}
	}
	return cores
}

// line is cores against rate, by least squares with each level weighted by its length.
type line struct {
	known bool // the load varied
	idle  stat.Interval
	// scatter is the half-width of the 95% range of a level one second long, or 0 if that is unknown.
	scatter float64
}

func fitLine(levels []window) line {
	total := sum(levels...)
	l, slope, spread, freedom := line{known: loadVaries(levels)}, 0.0, 0.0, len(levels)-1
	if l.known {
		for _, w := range levels {
			slope += w.seconds * (w.rate() - total.rate()) * (w.cores() - total.cores())
			spread += w.seconds * (w.rate() - total.rate()) * (w.rate() - total.rate())
		}
		slope, freedom = slope/spread, freedom-1
	}
	idle := total.cores() - slope*total.rate()
	l.idle = stat.Interval{Value: idle, Low: math.Inf(-1), High: math.Inf(1)}
	if freedom < 2 { // with one degree of freedom, the range would be 13 standard errors wide on each side
		return l
	}
	var squares float64
	for _, w := range levels {
		residual := w.cores() - idle - slope*w.rate()
		squares += w.seconds * residual * residual
	}
	l.scatter = distuv.StudentsT{Sigma: 1, Nu: float64(freedom)}.Quantile(0.975) * math.Sqrt(squares/float64(freedom))
	if l.known {
		margin := l.scatter * math.Sqrt(1/total.seconds+total.rate()*total.rate()/spread)
		l.idle.Low, l.idle.High = idle-margin, idle+margin
	}
	return l
}
