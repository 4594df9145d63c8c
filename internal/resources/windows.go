package resources

import (
	"cmp"
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

// window is what one or more pods used, and the requests that they completed meanwhile.
type window struct {
	seconds  float64 // added up over the pods, like the rest
	requests float64
	cpu      float64

	periods, throttled float64
}

func (w window) rate() float64  { return w.requests / w.seconds }
func (w window) cores() float64 { return w.cpu / w.seconds }

func sum(windows ...window) (total window) {
	for _, w := range windows {
		total = window{
			total.seconds + w.seconds, total.requests + w.requests, total.cpu + w.cpu,
			total.periods + w.periods, total.throttled + w.throttled,
		}
	}
	return total
}

// series is one source's figures.
type series struct {
	// during and before are rounds: a window of each pod, added up, so that uneven balancing cancels out. Those that
	// began before the load did may hold an earlier test, or a pod's start.
	during, before []window

	memory    int64   // the most in one pod
	cores     float64 // what a pod could use, as the busiest window gave it
	processes int
}

// series takes the number of pods for the times at which Kubernetes gave none.
func (m *Meter) series(source results.Source, pods int) series {
	var s series
	var events []results.Event
	for _, e := range m.events {
		if u := e.Usage; u != nil && u.Source == source && u.Window > 0 && u.CPU >= 0 {
			events, s.processes = append(events, e), max(s.processes, u.Processes)
		}
	}
	if len(events) == 0 || m.mixed && source == results.Prometheus {
		return s
	}
	slices.SortStableFunc(events, func(a, b results.Event) int { return cmp.Compare(a.At, b.At) })
	completed := m.load(max(pods, s.processes))

	var during, before rounds
	var busiest float64
	read := map[string]time.Duration{} // up to when, for each pod
	for _, e := range events {
		u, from := e.Usage, e.At-e.Usage.Window
		if until, ok := read[u.Pod]; ok && from+u.Window/2 < until {
			continue // files that were merged tell of the same time
		}
		read[u.Pod] = e.At
		// An endpoint with more processes than there are pods covers one pod.
		covered := float64(max(min(u.Processes, cmp.Or(m.pods, u.Processes)), 1))
		w := window{
			covered * u.Window.Seconds(), covered * (completed.until(e.At) - completed.until(from)), u.CPU,
			float64(u.Periods), float64(u.Throttled),
		}
		// Unlike Kubernetes' windows, the endpoint's are opened by the run itself.
		if from < m.began && source != results.Prometheus {
			before.add(u.Pod, w)
		} else {
			during.add(u.Pod, w)
		}
		if s.memory = max(s.memory, u.Memory/int64(covered)); w.cores() >= busiest {
			busiest, s.cores = w.cores(), u.Cores
		}
	}
	s.during, s.before = during.whole(), before.whole()
	return s
}

// rounds adds up windows until a pod comes round again.
type rounds struct {
	windows []window
	pods    []int
	present map[string]bool
}

func (r *rounds) add(pod string, w window) {
	if r.present == nil || r.present[pod] {
		r.windows, r.pods, r.present = append(r.windows, window{}), append(r.pods, 0), map[string]bool{}
	}
	last := len(r.windows) - 1
	r.windows[last], r.present[pod] = sum(r.windows[last], w), true
	r.pods[last]++
}

// whole leaves out a round that lacks some of the pods of those around it, since they may be the busy ones.
func (r *rounds) whole() (windows []window) {
	for i, w := range r.windows {
		if i == 0 || r.pods[i] >= r.pods[i-1] || i+1 < len(r.pods) && r.pods[i] >= r.pods[i+1] {
			windows = append(windows, w)
		}
	}
	return windows
}

// byLoad pools windows of like load into at most so many levels, the lightest first.
func byLoad(windows []window, most int) []window {
	windows = slices.Clone(windows)
	slices.SortStableFunc(windows, func(a, b window) int { return cmp.Compare(a.rate(), b.rate()) })
	levels := make([]window, min(len(windows), most))
	for i, w := range windows {
		level := &levels[i*len(levels)/len(windows)]
		*level = sum(*level, w)
	}
	return levels
}

// realSpread is a ratio of two rates that chance does not bring about within one stage.
const realSpread = 1.5

// loadVaries takes levels from byLoad.
func loadVaries(levels []window) bool {
	return levels[len(levels)-1].rate() > realSpread*levels[0].rate()
}
