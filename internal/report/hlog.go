package report

import (
	"errors"
	"io"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/loadfit/loadfit/internal/measure"
)

// intervalLog writes an HdrHistogram log of latencies in nanoseconds, the unit
// that its readers assume.
type intervalLog struct {
	*hdrhistogram.HistogramLogWriter
	histogram *hdrhistogram.Histogram
}

func newIntervalLog(w io.Writer, start time.Time) (intervalLog, error) {
	log := intervalLog{hdrhistogram.NewHistogramLogWriter(w), hdrhistogram.New(1, 2*time.Hour.Nanoseconds(), 3)}
	base := epochMillis(start) / 1000 * 1000 // the header holds whole seconds
	log.SetBaseTime(base)
	return log, errors.Join(
		log.OutputComment("[Logged with loadfit: latency in nanoseconds, by the time of scheduling, without warm-up]"),
		log.OutputLogFormatVersion(), log.OutputStartTime(base), log.OutputBaseTime(base), log.OutputLegend())
}

// epochMillis is 0 for a run whose file gives only relative times.
func epochMillis(t time.Time) int64 { return max(t.UnixMilli(), 0) }

func (l intervalLog) add(tag string, origin time.Time, start, length time.Duration, latency measure.Distribution) error {
	l.histogram.Reset()
	for value, count := range latency.Buckets() {
		if err := l.histogram.RecordValues(value.Nanoseconds(), count); err != nil {
			return err
		}
	}
	l.histogram.SetTag(tag)
	l.histogram.SetStartTimeMs(epochMillis(origin) + start.Milliseconds())
	l.histogram.SetEndTimeMs(epochMillis(origin) + (start + length).Milliseconds())
	return l.OutputIntervalHistogram(l.histogram)
}

// writeIntervalLog leaves the intervals untagged, since Java's log processor
// skips tagged ones unless it is told the tag.
func writeIntervalLog(w io.Writer, s *measure.Summary) error {
	log, err := newIntervalLog(w, s.Header.Start)
	if err != nil {
		return err
	}
	return log.addRun("", s.Header.Start, s)
}

func (l intervalLog) addRun(tag string, origin time.Time, s *measure.Summary) error {
	for slice := range s.Slices() {
		if err := l.add(tag, origin, slice.Start, slice.Length, slice.Latency); err != nil {
			return err
		}
	}
	return nil
}
