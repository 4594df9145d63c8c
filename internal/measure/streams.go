package measure

import (
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// firstBytePrefix has a character that no endpoint's name can.
const firstBytePrefix = "first byte\n"

// FirstByteOf turns an entry of Options.Focus, or "" for all requests, into one that times responses to their first byte.
func FirstByteOf(selector string) string { return firstBytePrefix + selector }

// recordFirstByte counts a request that was sent. One that got no byte keeps the time that it waited.
func (r *Recorder) recordFirstByte(st *stage, record *results.Record, request *sample, offset time.Duration) {
	first := *request
	if record.FirstByte > 0 {
		first.micros = microsOf(record.FirstByte)
		if first.outcome != results.OK {
			first.outcome = results.Broken // it failed, but this time is known in full
		}
	} else if record.Status > 0 || record.Outcome == results.OK {
		return // the file does not have the time
	}
	st.firstByte.add(first.micros)
	if st.firstBytes += min(record.FirstByte.Microseconds(), 1); status.IsUnended(*record) {
		r.unended++
	}
	for i, entry := range r.options.Focus {
		if selector, ok := strings.CutPrefix(entry, firstBytePrefix); ok && (selector == "" || Selects(selector, record.Endpoint)) {
			st.focus[i].add(&first, offset)
		}
	}
}

// timesToFirstByte is empty unless some response's first byte was timed.
func (st *stage) timesToFirstByte() *tally {
	if st.firstBytes == 0 {
		return new(tally)
	}
	return &st.firstByte
}

// Streams reports whether most failures were of responses that began well and never ended.
func (s *Summary) Streams() bool { return 2*s.Unended > s.Total.Failed }

func (s *Summary) warnOfStreams() {
	if !s.Streams() {
		return
	}
	s.Warnings.Add("stream", "%s began and had not ended at the --timeout of %v: the service sends a stream, or stalls part-way. "+
		"A request succeeds only when its response ends, so ask for a stream that ends, or raise --timeout. The first "+
		"byte took %s at p95.",
		text.Plural(s.Unended, "response"), s.Header.Timeout, text.Millis(1e3*s.FirstByte.P95))
}
