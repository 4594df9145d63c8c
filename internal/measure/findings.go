package measure

import (
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/human"
	"github.com/loadfit/loadfit/results"
)

// Warning is something that a reader of the figures should know.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	// Invalid says that the run does not show the service under the load
	// that was asked for, so that nothing may pass on the strength of it.
	Invalid bool `json:"-"`
}

// Invalid returns the warnings that keep the run from passing anything.
func (s *Summary) Invalid() []Warning {
	return slices.DeleteFunc(slices.Clone(s.Warnings), func(w Warning) bool { return !w.Invalid })
}

// FellShort reports whether load that was asked for was not sent or not recorded.
func (s *Summary) FellShort() bool {
	return slices.ContainsFunc(s.Stages, func(st Stage) bool { return st.Short }) ||
		slices.ContainsFunc(s.Events, func(e results.Event) bool { return e.Kind == results.FellShort })
}

func (s *Summary) findings(clamped int64) []Warning {
	shortfalls, events := s.shortfalls(s.eventWarnings())
	warnings := slices.Concat(s.completeness(), shortfalls, s.refusals(), events, s.caveats(), s.backendWarnings())
	if rates := s.ratesWhere(func(st Stage) bool { return st.Latency.Climbing && !st.Plan.Probe }); rates != "" {
		warnings = append(warnings, Warning{Code: "climbing", Message: fmt.Sprintf(
			"Latency was still climbing when the load ended at %s, so the figures there depend on how long it ran. The service is past its capacity, or close to it.", rates)})
	}
	if clamped > 0 {
		warnings = append(warnings, Warning{Code: "clamped", Message: fmt.Sprintf(
			"%d latencies were negative or over an hour, and count as 0 or as an hour. Check the file's units and clocks.", clamped)})
	}
	return warnings
}

func (s *Summary) completeness() []Warning {
	var warnings []Warning
	if !s.Complete {
		message := "The run has not ended, or its end was never recorded"
		if s.Ending != nil {
			message = map[results.EndReason]string{
				results.Interrupted: "The run was interrupted",
				results.Collapsed:   "The run was stopped because the service failed",
				results.Aborted:     "The generator could not finish the run",
				results.Truncated:   "The file stops before the end of the run",
			}[s.Ending.Reason]
			if message == "" {
				message = "The run ended early"
			}
			if detail := strings.TrimSuffix(s.Ending.Message, "."); detail != "" {
				message += " (" + detail + ")"
			}
		}
		warnings = append(warnings, Warning{"incomplete", message + ". The figures cover only what was recorded.", true})
	}
	switch {
	case s.Total.Sent == 0 && s.Warmup.Sent > 0:
		warnings = append(warnings, Warning{"no-samples", "Every request fell in a warm-up, so none was measured. Run with a longer --duration.", true})
	case s.Total.Sent == 0:
		warnings = append(warnings, Warning{"no-samples", "No request was measured.", true})
	}
	return warnings
}

// isRedirect leaves out 304, which is the service's own answer.
func isRedirect(status int) bool { return status/100 == 3 && status != http.StatusNotModified }

func isDenial(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusProxyAuthRequired
}

// TurnedAway reports whether the requests got next to nothing but redirects and
// 401s, and so measured a login page rather than the service.
func (g Group) TurnedAway() bool { return g.Sent > 0 && float64(g.Refused) >= 0.99*float64(g.Sent) }

func (s *Summary) refusals() []Warning {
	if !s.Total.TurnedAway() {
		if s.Total.Sent > 0 && s.Total.OK == 0 {
			return []Warning{{Code: "no-successes", Message: fmt.Sprintf("All %d requests failed, so the latencies are those of errors.", s.Total.Sent)}}
		}
		return nil
	}
	denials := s.Statuses[http.StatusUnauthorized] + s.Statuses[http.StatusProxyAuthRequired]
	if 2*denials > s.Total.Refused {
		return []Warning{{"only-unauthorized", fmt.Sprintf(
			"%d of %d requests were refused as unauthorized (401 or 407), so the run measured the refusal and not the service. Send valid credentials.", denials, s.Total.Sent), true}}
	}
	return []Warning{{"only-redirects", fmt.Sprintf(
		"%d of %d responses were redirects, so the run measured the redirect and not the service. If they lead to a login page, send credentials; otherwise test the URL that they lead to.", s.Total.Refused-denials, s.Total.Sent), true}}
}

// lagged reports whether requests left so late that the load was not the one
// asked for. The floors are above what a merely busy machine adds.
func (s Stage) lagged() bool {
	return !s.Plan.Probe &&
		(s.SendLag.P50 > max(0.010, 0.1*s.Latency.P50) || s.Sent >= 100 && s.SendLag.P99 > max(0.250, 0.25*s.Latency.P99))
}

// thin reports whether far fewer requests were scheduled than chance allows.
func (s Stage) thin() bool {
	expected := s.Plan.Rate * s.Length.Seconds()
	return !s.Plan.Probe && expected-float64(s.Scheduled) > max(6*math.Sqrt(expected), 0.05*expected)
}

// shortfalls says where the generator fell short. Where it left an event that
// gives the cause, that is worked in, and left out of the events returned.
func (s *Summary) shortfalls(events []Warning) (warnings, otherEvents []Warning) {
	blame := func(code string, in func(Stage) bool, cause string, eventCodes ...string) {
		rates := s.ratesWhere(func(st Stage) bool { return st.Short && in(st) })
		if rates == "" {
			return
		}
		if i := slices.IndexFunc(events, func(w Warning) bool { return slices.Contains(eventCodes, w.Code) }); i >= 0 {
			cause = events[i].Message
			events = slices.Delete(events, i, i+1)
		}
		all := s.Total.Counts
		warnings = append(warnings, Warning{code, fmt.Sprintf("The generator fell short at %s: in all, %s scheduled, %s sent, %s dropped. %s",
			rates, human.Count(all.Scheduled), human.Count(all.Sent), human.Count(all.Scheduled-all.Sent), cause), true})
	}
	limit := ""
	if s.Header.MaxInFlight > 0 {
		limit = fmt.Sprintf(" of %d", s.Header.MaxInFlight)
	}
	blame("generator-dropped", func(st Stage) bool { return st.Dropped > 0 },
		"It reached its limit"+limit+" on requests in flight. Raise --max-in-flight, or lower the rate or --timeout.", "max-in-flight", "cpu")
	blame("generator-unsent", func(st Stage) bool { return st.Unsent > 0 },
		"It lacked file descriptors, ports or a credential. Raise the descriptor limit (ulimit -n), widen the range of local ports, check the token's source, or spread the load with --shards.", "descriptors", "ports", "token", "cpu")
	var worst float64
	for _, st := range s.Stages {
		if st.lagged() {
			worst = max(worst, st.SendLag.P99)
		}
	}
	blame("generator-lag", Stage.lagged,
		"It sent requests late (p99 send lag "+human.Millis(1e3*worst)+"), which adds to their latency. Give it more CPU, lower the rate, or spread the load with --shards.")
	blame("generator-thin", func(st Stage) bool { return st.Dropped+st.Unsent == 0 && !st.lagged() },
		"Far fewer requests were recorded than that rate calls for. Check that every shard ran to the end, and give the generator more CPU.")

	noticeable := func(st Stage) bool {
		return !st.Plan.Probe && !st.lagged() && st.SendLag.P95 > max(0.002, 0.2*st.Latency.P95)
	}
	if rates := s.ratesWhere(noticeable); rates != "" {
		warnings = append(warnings, Warning{Code: "send-lag", Message: fmt.Sprintf(
			"At %s the generator's own delay in sending is over a fifth of p95. Run it on a quieter machine for sharper figures.", rates)})
	}
	return warnings, events
}

// ratesWhere lists the rates of the stages that match, or is empty.
func (s *Summary) ratesWhere(match func(Stage) bool) string {
	const most = 4
	var rates []string
	for _, st := range s.Stages {
		if match(st) {
			rates = append(rates, human.Number(st.Rate))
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

func (s *Summary) eventWarnings() []Warning {
	const mostOfAKind = 5
	var warnings []Warning
	seen := map[string]int{}
	restarts := 0
	for _, e := range s.Events {
		if e.Kind == results.Restarted {
			restarts++
		}
		if e.Kind != results.Warned && e.Kind != results.FellShort {
			continue
		}
		w := Warning{e.Code, sentence(e.Message), e.Kind == results.FellShort}
		if w.Code == "" {
			w.Code = string(e.Kind)
		}
		if w.Message == "" && w.Invalid {
			w.Message = "Some of the load was not sent or not recorded."
		}
		if kind := string(e.Kind) + w.Code; seen[kind] < mostOfAKind && !slices.Contains(warnings, w) {
			seen[kind]++
			warnings = append(warnings, w)
		}
	}
	if restarts > 0 {
		warnings = append(warnings, Warning{Code: "restarted", Message: fmt.Sprintf("Containers of the service restarted during the run (%d in all). Check their logs and memory limits.", restarts)})
	}
	return warnings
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

func (s *Summary) caveats() []Warning {
	var warnings []Warning
	add := func(applies bool, code, message string) {
		if applies && !slices.ContainsFunc(s.Events, func(e results.Event) bool { return e.Code == code }) {
			warnings = append(warnings, Warning{Code: code, Message: message})
		}
	}
	c := s.Header.Caveats
	add(c.ClosedLoop, "closed-loop", "The load was closed-loop: it slowed down whenever the service did. Counts and latencies are valid for that many callers, but understate what independent users would see at the same rate.")
	add(c.Sampled, "sampled", "Only a sample of the requests was logged. Latencies and error shares are valid; rates and requests in flight are too low.")
	add(c.OmitsFailures, "omits-failures", "This format leaves out requests that got no response, timeouts included. Errors are undercounted, and the slowest requests may be missing.")
	add(c.TimeStep.Seconds() > s.Total.Latency.P50/2, "coarse-timestamps", fmt.Sprintf("Timestamps are rounded to %s. Latencies and counts are valid; requests in flight over time are rough.", human.Millis(1e3*c.TimeStep.Seconds())))
	add(c.LatencyStep.Seconds() > s.Total.Latency.P50/10, "coarse-latency", fmt.Sprintf("Latencies are rounded to %s, so a percentile may be off by that much.", human.Millis(1e3*c.LatencyStep.Seconds())))
	return warnings
}

func (s *Summary) backendWarnings() []Warning {
	var uneven, slow *Backend
	for i := range s.Backends {
		b := &s.Backends[i]
		if b.Uneven && (uneven == nil || math.Abs(math.Log(b.Load)) > math.Abs(math.Log(uneven.Load))) {
			uneven = b
		}
		if b.Slow && (slow == nil || b.Slowness > slow.Slowness) {
			slow = b
		}
	}
	var warnings []Warning
	if uneven != nil {
		warnings = append(warnings, Warning{Code: "backend-imbalance", Message: fmt.Sprintf(
			"Load is uneven: %s got %.2f times as many requests as the other pods did on average. The busiest pod saturates first. Use more connections, or balance each request, and check for session affinity.", uneven.Name, uneven.Load)})
	}
	if slow != nil {
		advice := "Check its node, CPU throttling and version."
		if slow.Uneven && slow.Load > 1 {
			advice = "It also got more of the load, which may be the reason."
		}
		warnings = append(warnings, Warning{Code: "backend-slow", Message: fmt.Sprintf(
			"%s is slow: its mean latency was %.1f times that of the other pods at the same moments. %s", slow.Name, slow.Slowness, advice)})
	}
	if w := s.Header.Workload; w != nil && len(s.Backends) > 0 && len(s.Backends) < w.Pods && s.Total.Sent > 30*int64(w.Pods) && len(s.Backends) < maxBackends {
		warnings = append(warnings, Warning{Code: "backend-idle", Message: fmt.Sprintf(
			"Only %d of the %d ready pods answered any request. Use more connections, and check for session affinity.", len(s.Backends), w.Pods)})
	}
	return warnings
}
