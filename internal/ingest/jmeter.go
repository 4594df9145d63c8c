package ingest

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

// JMeter's "Latency" is the time to the first byte; the whole is "elapsed".
// Its timestamp is the start or the end, by a property that files do not record.
var jmeterLayout = layout{
	tool:  "jmeter",
	marks: []string{"timeStamp", "elapsed"},
	signs: []string{"label", "responseCode", "threadName", "allThreads", "grpThreads", "success"},
	columns: [roleCount][]string{
		timeRole: {"timeStamp"}, latencyRole: {"elapsed"}, statusRole: {"responseCode"}, successRole: {"success"},
		errorRole: {"responseMessage"}, endpointRole: {"label"}, threadRole: {"threadName"}, urlRole: {"URL"},
		bytesInRole: {"bytes"}, bytesOutRole: {"sentBytes"},
	},
	latencyUnit:  time.Millisecond,
	wholeLatency: true,
	usuallyStart: true,
	caveats:      results.Caveats{LatencyStep: time.Millisecond},
	filter:       filterJMeter,
}

// These are JMeter's own names, which help where a file has no URL column.
var (
	scriptLabel = regexp.MustCompile(`^(?:JSR223|BeanShell|BSF|OS Process|jp@gc - Dummy) Sampler`)
	setupThread = regexp.MustCompile(`(?:setUp|tearDown) Thread Group`)
)

func filterJMeter(t *tableReader) func(*row) lineKind {
	latest := map[string]*jmeterSample{} // of each thread
	return func(r *row) lineKind {
		kind := jmeterKind(t, r)
		readJMeterResult(r)
		at, elapsed, err := t.timing(r)
		if err != nil {
			return kind
		}
		thread := r.fields[threadRole]
		sample := jmeterSample{label: r.fields[endpointRole], kind: kind, at: at, elapsed: elapsed}
		parent := latest[thread]
		if parent != nil && parent.adopt(sample, thread != "") {
			return subResult
		}
		if parent == nil {
			if len(latest) == maxThreads {
				clear(latest)
			}
			parent = new(jmeterSample)
			latest[strings.Clone(thread)] = parent
		}
		sample.label = strings.Clone(sample.label) // frees the rest of a long line
		*parent = sample
		return kind
	}
}

func jmeterKind(t *tableReader, r *row) lineKind {
	label, message, thread := r.fields[endpointRole], r.fields[errorRole], r.fields[threadRole]
	hasURL := !isMissing(r.fields[urlRole]) || strings.HasPrefix(r.fields[statusRole], "Non HTTP response code")
	switch {
	case r.isSubResult:
		return subResult
	case strings.HasPrefix(message, "Number of samples in transaction"):
		return transaction
	case !hasURL && strings.HasPrefix(label, "Debug Sampler"):
		return debugSample
	case message == "(ex cache)": // the cache manager answered
		return cacheHit
	case strings.Contains(thread, "Thread Group") && setupThread.MatchString(thread):
		return setupRequest
	case !hasURL && (t.has(urlRole) || scriptLabel.MatchString(label)):
		return otherSampler
	case r.fields[statusRole] == "101":
		return upgrade
	}
	return served
}

// readJMeterResult keeps a message only as the cause of a failure without a response.
func readJMeterResult(r *row) {
	code, message := r.fields[statusRole], r.fields[errorRole]
	r.fields[errorRole] = ""
	if _, isHTTP := httpStatus(code); !isHTTP {
		r.fields[statusRole] = ""
		if succeeded, _ := parseFlag(r.fields[successRole]); !succeeded && code != "" {
			r.fields[errorRole] = cmp.Or(strings.TrimPrefix(message, "Non HTTP response message: "), code)
		}
	}
}

// jmeterSample is a row that the rows of its sub-results may follow.
type jmeterSample struct {
	label   string
	kind    lineKind
	at      time.Time
	elapsed time.Duration
	// stamp is known once a first sub-result has been seen to start with the sample.
	stamp Stamp
}

// adopt reports whether the next row of a thread is a sub-result. A thread does
// one thing at a time, so a row that lies within the last is a part of it. The
// label must agree, since several machines may give their threads one name.
func (s *jmeterSample) adopt(next jmeterSample, sameThread bool) bool {
	if s.kind == transaction || s.kind == otherSampler && next.kind != otherSampler {
		return false // the requests inside these are the ones that count
	}
	suffix, extends := strings.CutPrefix(next.label, s.label+"-")
	numbered := extends && isDigits(strings.ReplaceAll(suffix, "-", ""))
	// A sub-result is named by its URL if renaming is off, and keeps its first
	// name when a transaction renames its parent.
	stem := strings.TrimRight(next.label, "0123456789")
	if !numbered && (!sameThread || !strings.Contains(next.label, "://") && (stem == next.label || !strings.HasSuffix(stem, "-"))) {
		return false
	}
	for _, stamp := range []Stamp{StampStart, StampEnd} {
		together := next.label != s.label && next.elapsed > 0 && s.start(stamp).Equal(next.start(stamp))
		if s.stamp == StampUnknown && (together || numbered && suffix == "0") && s.holds(next, stamp) {
			s.stamp = stamp
		}
	}
	if numbered {
		return s.stamp != StampUnknown && (s.holds(next, StampStart) || s.holds(next, StampEnd))
	}
	return s.stamp != StampUnknown && s.holds(next, s.stamp) && next.start(s.stamp).Before(s.start(s.stamp).Add(s.elapsed))
}

func (s *jmeterSample) start(stamp Stamp) time.Time {
	if stamp == StampEnd {
		return s.at.Add(-s.elapsed)
	}
	return s.at
}

func (s *jmeterSample) holds(part jmeterSample, stamp Stamp) bool {
	rounding := jmeterRounding
	if s.at.Nanosecond() == 0 && part.at.Nanosecond() == 0 { // a date format without fractions
		rounding = time.Second
	}
	offset := part.start(stamp).Sub(s.start(stamp))
	return offset >= -rounding && offset+part.elapsed <= s.elapsed+rounding
}

// jmeterRounding allows for a time and a duration that are each cut to milliseconds.
const jmeterRounding = 2 * time.Millisecond

const saveSubResults = "save the results with -Jjmeter.save.saveservice.subresults=true, or turn off \"Generate parent sample\"."

// checkTransactions looks for transactions that were saved in place of their
// requests, so that leaving them out has lost load or failures.
func (run *importedRun) checkTransactions() {
	const deepestNesting = 4 // so a request is in no more transactions than this
	c := &run.census
	inside := []lineKind{served, otherSampler, setupRequest, debugSample}
	rows := 0
	for _, kind := range inside {
		rows += c.lines[kind]
	}
	unexplained := c.failed[transaction] > 0 && !slices.ContainsFunc(inside, func(kind lineKind) bool { return c.failed[kind] > 0 })
	if c.isLeftOut(transaction) && (unexplained || c.lines[transaction] > deepestNesting*rows) {
		run.remark(results.Event{Kind: results.FellShort, Code: "requests-missing",
			Message: "JMeter's transactions hold requests or failures that have no rows of their own, and so are not " +
				"counted. To count them, " + saveSubResults})
	}
}
