package sample

import (
	"slices"
	"time"
)

// omission is a span of the run, in seconds, that says nothing of the service's queue.
type omission struct{ from, until float64 }

// Omit keeps the requests sent in a span out of what Prepare returns.
func (rec *Recording) Omit(from, until time.Duration) {
	if from < until {
		rec.omitted = append(slices.Clip(rec.omitted), omission{Seconds(from), Seconds(until)}) // snapshots share the list
	}
}

func (rec *Recording) omits(at float64) bool {
	return slices.ContainsFunc(rec.omitted, func(o omission) bool { return o.from <= at && at < o.until })
}

// windowsWithoutOmissions cuts the omitted spans out of a stage's windows and out of their context.
func (rec *Recording) windowsWithoutOmissions(s *RecordedStage) []window {
	windows := rec.windows(s)
	for _, o := range rec.omitted {
		if o.until <= Seconds(s.Start) || o.from > s.lastSent {
			continue
		}
		var kept []window
		for _, w := range windows {
			if o.until <= w.from-w.before || o.from >= w.until+w.after {
				kept = append(kept, w)
				continue
			}
			if until := min(w.until, o.from); until > w.from {
				kept = append(kept, window{w.from, until, w.before, o.from - until})
			}
			// The first requests after the span only show a replay the queue that the rest met.
			const settling = 0.05 // share of what is left
			if from := max(w.from, o.until+settling*(w.until-o.until)); from < w.until {
				kept = append(kept, window{from, w.until, from - o.until, w.after})
			}
		}
		windows = kept
	}
	return windows
}
