package recovery

import (
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// Recovery is what followed one fall in the rate. Its times are seconds from the fall, and +Inf stands for longer
// than Watched.
type Recovery struct {
	Stage      int     // the one that it fell to
	Peak, Rate float64 // as offered, before and after
	Backlog    int     // requests in flight at the fall

	Seconds   float64
	Watched   float64       // until the rate rose again, or the load ended
	Predicted stat.Interval // unknown without a model
}

// Model is a simulated service, as a queue.System is.
type Model interface {
	// Replay returns the latency of each of the rising arrivals, or NaN for one that is rejected.
	Replay(arrivals []float64, seed uint64) []float64
}

// watch is the span of a series in which a recovery is looked for.
type watch struct {
	from, until float64 // seconds
	rate        float64 // requests a second that were sent in it
}

// Recoveries returns those of a run that has ended. The models, if any, are equally plausible versions of the service,
// and timeout is that of the run, or 0.
func (m *Meter) Recoveries(models []Model, timeout time.Duration) []Recovery {
	var all []Recovery
	for i := range m.series {
		s := &m.series[i]
		found, watches := s.falls()
		predictions := s.predict(watches, models, timeout)
		for k, w := range watches {
			found[k].Backlog, found[k].Seconds = s.course.recovery(w)
			found[k].Predicted = spreadOf(predictions[k])
		}
		all = append(all, found...)
	}
	return all
}

// falls finds each stage at one rate that follows a higher rate.
func (s *series) falls() (found []Recovery, watches []watch) {
	const mostFalls = 100 // bounds the time that they take
	totals, width := s.course.totals(), s.course.width()
	for i := 1; i < len(s.stages) && len(found) < mostFalls; i++ {
		stage, peak := s.stages[i], s.stages[i-1].TopRate()
		if stage.Rise != 0 || !stage.Recovering || peak <= stage.Rate || stage.Duration <= 0 {
			continue
		}
		// A ramp down is a part of the spike before it.
		for k := i - 1; k > 0 && s.stages[k].Rise < 0; k-- {
			peak = max(peak, s.stages[k-1].TopRate())
		}
		later := s.stages[i:]
		if rises := slices.IndexFunc(later, func(l results.Stage) bool { return l.TopRate() > stage.Rate }); rises >= 0 {
			later = later[:rises]
		}
		w := watch{from: (stage.Start - s.start()).Seconds(), until: (later[len(later)-1].End() - s.start()).Seconds()}
		if w.from < 0 || w.until <= w.from {
			continue
		}
		// Counted, since the stages of a scenario offer flows and not requests.
		own := between(totals, int(min(w.from/width, mostBins)), int(min((stage.End()-s.start()).Seconds()/width, mostBins)))
		if w.rate = own.sent / (stage.End() - stage.Start).Seconds(); w.rate > 0 {
			found = append(found, Recovery{Stage: stage.Index, Peak: peak, Rate: stage.Rate, Watched: w.until - w.from})
			watches = append(watches, w)
		}
	}
	return found, watches
}

// predict returns, for each watch, the recovery times of replays of the series.
func (s *series) predict(watches []watch, models []Model, timeout time.Duration) [][]float64 {
	const (
		requestsToReplay           = 3_000_000 // about a second's work
		fewestReplays, mostReplays = 10, 200
	)
	times := make([][]float64, len(watches))
	if len(watches) == 0 || len(models) == 0 || s.partial {
		return times
	}
	arrivals, limit := stat.Sorted(s.sent), math.Inf(1)
	if timeout > 0 {
		limit = timeout.Seconds()
	}
	var replayed course
	for i := range min(max(requestsToReplay/len(arrivals), fewestReplays), mostReplays) {
		replayed = course{bins: replayed.bins[:0]}
		for k, latency := range models[i%len(models)].Replay(arrivals, uint64(i)) {
			replayed.add(arrivals[k], min(stat.Number(latency).Or(0), limit), latency < limit)
		}
		for k, w := range watches {
			_, seconds := replayed.recovery(w)
			times[k] = append(times[k], seconds)
		}
	}
	return times
}

// spreadOf gives the median and the central 95% of times, without interpolating, since some may be +Inf.
func spreadOf(times []float64) stat.Interval {
	if len(times) == 0 {
		return stat.UnknownInterval()
	}
	const tail = 40 // one in so many is left out at each end
	slices.Sort(times)
	out := max((len(times)+1)/tail-1, 0)
	return stat.Interval{Value: times[len(times)/2], Low: times[out], High: times[len(times)-1-out]}
}
