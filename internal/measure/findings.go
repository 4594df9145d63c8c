package measure

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// invalidate gives a warning that keeps the run from passing anything.
func (s *Summary) invalidate(code, format string, args ...any) {
	s.Warnings.Add(code, format, args...)
	s.Invalid.Add(code, format, args...)
}

// FellShort reports whether load that was asked for was not sent or not recorded.
func (s *Summary) FellShort() bool {
	return slices.ContainsFunc(s.Stages, func(st Stage) bool { return st.Short }) ||
		slices.ContainsFunc(s.Events, func(e results.Event) bool { return e.Kind == results.FellShort })
}

// warn fills in the warnings, the gravest first.
func (s *Summary) warn(clamped int64) {
	s.warnOfIncompleteness()
	events := s.warnOfShortfalls(s.warningEvents())
	s.warnOfRefusals()
	s.warnOfStreams()
	s.warnOfTrailingFlows()
	s.warnOfFailedFlows()
	s.warnOfEvents(events)
	s.warnOfCaveats()
	s.warnOfPods()
	if rates := s.ratesWhere(func(st Stage) bool {
		return st.Latency.Climbing && !st.Plan.Probe && st.Plan.Rise == 0
	}); rates != "" {
		s.Warnings.Add("climbing", "Latency was still climbing when the load ended at %s, so the figures there depend "+
			"on how long it ran. The service is past its capacity, or close to it.", rates)
	}
	if clamped > 0 {
		s.Warnings.Add("clamped", "%d latencies were negative or over an hour, and count as 0 or as an hour. Check the "+
			"file's units and clocks.", clamped)
	}
}

var earlyEndings = map[results.EndReason]string{
	results.Interrupted: "The run was interrupted",
	results.Collapsed:   "The run was stopped because the service failed",
	results.SLOFailed:   "The run was stopped by --abort-on-fail",
	results.Aborted:     "The generator could not finish the run",
	results.Truncated:   "The file stops before the end of the run",
}

func (s *Summary) warnOfIncompleteness() {
	if !s.Complete {
		message := "The run has not ended, or its end was never recorded"
		if s.Ending != nil {
			message = cmp.Or(earlyEndings[s.Ending.Reason], "The run ended early")
			if detail := strings.TrimSuffix(s.Ending.Message, "."); detail != "" {
				message += " (" + detail + ")"
			}
		}
		s.invalidate("incomplete", "%s. The figures cover only what was recorded.", message)
	}
	switch {
	case s.Total.Sent == 0 && s.Warmup.Sent > 0:
		s.invalidate("no-samples", "Every request fell in a warm-up, so none was measured. Run with a longer --duration.")
	case s.Total.Sent == 0:
		s.invalidate("no-samples", "No request was measured.")
	}
}

// lagged reports whether requests left so late that the load was not the one
// asked for. The floors are above what a merely busy machine adds.
func (s Stage) lagged() bool {
	return !s.Plan.Probe &&
		(s.SendLag.P50 > max(0.010, 0.1*s.Latency.P50) || s.Sent >= 100 && s.SendLag.P99 > max(0.250, 0.25*s.Latency.P99))
}

// thin reports whether far fewer arrivals were scheduled than chance allows.
func (s Stage) thin() bool {
	expected := s.Plan.Rate * s.Length.Seconds()
	return !s.Plan.Probe && expected-float64(s.flows.begun) > max(6*math.Sqrt(expected), 0.05*expected)
}

// warnOfShortfalls says where the generator fell short. Where it left an event that
// gives the cause, that is worked in, and left out of the events returned.
func (s *Summary) warnOfShortfalls(events []results.Event) []results.Event {
	blame := func(code string, in func(Stage) bool, cause string, eventCodes ...string) {
		rates := s.ratesWhere(func(st Stage) bool { return st.Short && in(st) })
		if rates == "" {
			return
		}
		if i := slices.IndexFunc(events, func(e results.Event) bool { return slices.Contains(eventCodes, e.Code) }); i >= 0 {
			cause = events[i].Message
			events = slices.Delete(events, i, i+1)
		}
		all := s.Total.Counts
		s.invalidate(code, "The generator fell short at %s: in all, %s scheduled, %s sent, %s dropped. %s",
			rates, text.Count(all.Scheduled), text.Count(all.Sent), text.Count(all.Scheduled-all.Sent), cause)
	}
	limit := ""
	if s.Header.MaxInFlight > 0 {
		limit = fmt.Sprintf(" of %d", s.Header.MaxInFlight)
	}
	blame("generator-dropped", func(st Stage) bool { return st.Dropped > 0 },
		"It reached its limit"+limit+" on requests in flight. Raise --max-in-flight, or lower the rate or --timeout.",
		"max-in-flight", "cpu")
	blame("generator-unsent", func(st Stage) bool { return st.Unsent > 0 },
		"It lacked file descriptors, ports or a credential. Raise the descriptor limit (ulimit -n), widen the range of "+
			"local ports, check the token's source, or spread the load with --shards.", "descriptors", "ports", "token", "cpu")
	var worst float64
	for _, st := range s.Stages {
		if st.lagged() {
			worst = max(worst, st.SendLag.P99)
		}
	}
	blame("generator-lag", Stage.lagged,
		"It sent requests late (p99 send lag "+text.Millis(1e3*worst)+
			"), which adds to their latency. Give it more CPU, lower the rate, or spread the load with --shards.")
	blame("generator-thin", func(st Stage) bool { return st.Dropped+st.Unsent == 0 && !st.lagged() },
		"Far fewer requests were recorded than that rate calls for. Check that every shard ran to the end, and give the "+
			"generator more CPU.")

	noticeable := func(st Stage) bool {
		return !st.Plan.Probe && !st.lagged() && st.SendLag.P95 > max(0.002, 0.2*st.Latency.P95)
	}
	if rates := s.ratesWhere(noticeable); rates != "" {
		s.Warnings.Add("send-lag", "At %s the generator's own delay in sending is over a fifth of p95. Run it on a "+
			"quieter machine for more precise figures.", rates)
	}
	return events
}

// ratesWhere lists the rates of the stages that match, or is empty.
func (s *Summary) ratesWhere(match func(Stage) bool) string {
	const most = 4
	var rates []string
	for _, st := range s.Stages {
		if match(st) {
			rates = append(rates, text.Number(st.Rate))
		}
	}
	switch {
	case len(rates) == 0:
		return ""
	case len(rates) > most:
		return fmt.Sprintf("%s req/s and %d more stages", strings.Join(rates[:most-1], ", "), len(rates)-most+1)
	}
	return strings.Join(rates, ", ") + " req/s"
}

// warningEvents returns the distinct events that call for a warning, each with a code and a whole sentence.
func (s *Summary) warningEvents() []results.Event {
	const mostOfAKind = 5
	var events []results.Event
	seen := map[string]int{}
	for _, e := range s.Events {
		if e.Kind != results.Warned && e.Kind != results.FellShort {
			continue
		}
		e = results.Event{Kind: e.Kind, Code: cmp.Or(e.Code, string(e.Kind)), Message: sentence(e.Message)}
		if e.Kind == results.FellShort {
			e.Message = cmp.Or(e.Message, "Some of the load was not sent or not recorded.")
		}
		if kind := string(e.Kind) + e.Code; seen[kind] < mostOfAKind && !slices.Contains(events, e) {
			seen[kind]++
			events = append(events, e)
		}
	}
	return events
}

func (s *Summary) warnOfEvents(events []results.Event) {
	for _, e := range events {
		if e.Kind == results.FellShort {
			s.invalidate(e.Code, "%s", e.Message)
		} else {
			s.Warnings.Add(e.Code, "%s", e.Message)
		}
	}
	restarts := slices.DeleteFunc(slices.Clone(s.Events), func(e results.Event) bool { return e.Kind != results.Restarted })
	if len(restarts) > 0 {
		s.Warnings.Add("restarted", "Containers of the service restarted during the run (%d in all). Check their logs "+
			"and memory limits.", len(restarts))
	}
}

// sentence gives a message a capital and a full stop, unless it starts with a
// name such as a file's, which must stay as it is.
func sentence(text string) string {
	word, _, _ := strings.Cut(text, " ")
	if word != "" && strings.Trim(word, "abcdefghijklmnopqrstuvwxyz") == "" {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	if text == "" || strings.ContainsAny(text[len(text)-1:], ".?!") {
		return text
	}
	return text + "."
}

func (s *Summary) warnOfCaveats() {
	add := func(applies bool, code, message string) {
		if applies && !slices.ContainsFunc(s.Events, func(e results.Event) bool { return e.Code == code }) {
			s.Warnings.Add(code, "%s", message)
		}
	}
	c := s.Header.Caveats
	add(c.ClosedLoop, "closed-loop", "The load was closed-loop: it slowed down whenever the service did. Counts and "+
		"latencies are valid for that many callers, but understate what independent users would see at the same rate.")
	add(c.Sampled, "sampled", "Only a sample of the requests was logged. Latencies and error shares are valid; rates "+
		"and requests in flight are too low.")
	add(c.OmitsFailures, "omits-failures", "This format leaves out requests that got no response, timeouts included. "+
		"Errors are undercounted, and the slowest requests may be missing.")
	add(c.TimeStep.Seconds() > s.Total.Latency.P50/2, "coarse-timestamps",
		fmt.Sprintf("Timestamps are rounded to %s. Latencies and counts are valid; requests in flight over "+
			"time are rough.", text.Millis(1e3*c.TimeStep.Seconds())))
	add(c.LatencyStep.Seconds() > s.Total.Latency.P50/10, "coarse-latency",
		fmt.Sprintf("Latencies are rounded to %s, so a percentile may be off by that much.",
			text.Millis(1e3*c.LatencyStep.Seconds())))
}

func (s *Summary) warnOfPods() {
	var uneven, slow *Pod
	for i := range s.Pods {
		b := &s.Pods[i]
		if b.Uneven && (uneven == nil || math.Abs(math.Log(b.Load)) > math.Abs(math.Log(uneven.Load))) {
			uneven = b
		}
		if b.Slow && (slow == nil || b.Slowness > slow.Slowness) {
			slow = b
		}
	}
	if uneven != nil {
		s.Warnings.Add("backend-imbalance", "Load is uneven: %s got %.2f times as many requests as the other pods did "+
			"on average. The busiest pod saturates first. Use more connections, or balance each request, and check for "+
			"session affinity.", uneven.Name, uneven.Load)
	}
	if slow != nil {
		advice := "Check its node, CPU throttling and version."
		if slow.Uneven && slow.Load > 1 {
			advice = "It also got more of the load, which may be the reason."
		}
		s.Warnings.Add("backend-slow", "%s is slow: its mean latency was %.1f times that of the other pods at the "+
			"same moments. %s", slow.Name, slow.Slowness, advice)
	}
	if w := s.Header.Workload; w != nil && len(s.Pods) > 0 && len(s.Pods) < w.Pods && s.Total.Sent > 30*int64(w.Pods) &&
		len(s.Pods) < maxPods {
		s.Warnings.Add("backend-idle", "Only %d of the %d ready pods answered any request. Use more connections, and "+
			"check for session affinity.", len(s.Pods), w.Pods)
	}
}
