package loadgen

import (
	"cmp"
	"fmt"
	"net/http"
	"time"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

const (
	collapseWindow   = 5 * time.Second
	collapseEvidence = 10 // finished requests
)

// answers counts finished requests by what they say of the service's health.
type answers struct {
	finished, ok int
	missing      int    // no whole response, or a gateway's word that it got none
	unavailable  int    // 503: shedding while others succeed, an outage when none do
	cause        string // of the latest that is missing
	refusal      string // the name of the latest that is unavailable
}

func (a *answers) add(r *results.Record) {
	a.finished++
	switch {
	case r.Outcome == results.OK:
		a.ok++
	case r.Outcome == results.Broken && status.IsRedirect(r.Status):
		// The service answered every request of a redirect loop.
	case a.ok == 0 && status.IsUnended(*r):
		// No response has ever ended, so these are streams.
	case r.Outcome == results.TimedOut, r.Outcome == results.Broken, status.IsGatewayFailure(r.Status):
		a.missing++
		if a.cause = r.Error; a.cause == "" {
			a.cause = http.StatusText(r.Status)
		}
	case status.IsUnavailable(r.Status):
		a.unavailable++
		a.refusal = cmp.Or(r.Error, "503")
	}
}

func (a answers) since(b answers) answers {
	return answers{a.finished - b.finished, a.ok - b.ok, a.missing - b.missing, a.unavailable - b.unavailable, a.cause, a.refusal}
}

// collapse describes a collapse, or returns "" if these answers show none.
func (a answers) collapse(rate float64, span string) string {
	if a.finished < collapseEvidence || 2*a.missing <= a.finished {
		return ""
	}
	return fmt.Sprintf("at %.6g req/s, %d of %d requests %s got no whole answer; the last: %s",
		rate, a.missing, a.finished, span, a.cause)
}

// collapseWatch applies the stop rule to a sliding window of one series of stages.
type collapseWatch struct {
	header results.Header
	marks  []mark
}

type mark struct {
	at time.Duration
	answers
}

func (w *collapseWatch) observe(p Progress, total answers) string {
	if len(w.marks) == 0 {
		w.marks = append(w.marks, mark{at: p.Stage.Start})
	}
	if last := &w.marks[len(w.marks)-1]; last.answers == total && len(w.marks) > 1 {
		last.at = p.now()
	} else {
		w.marks = append(w.marks, mark{p.now(), total})
	}
	// At low rates the window reaches back until it holds enough requests.
	spans := func(m mark) bool {
		return p.now()-m.at >= collapseWindow && total.finished-m.finished >= collapseEvidence
	}
	for spans(w.marks[1]) {
		w.marks = w.marks[1:]
	}
	if !spans(w.marks[0]) {
		return ""
	}
	recent := total.since(w.marks[0].answers)
	rate := w.header.RequestRate(p.Stage.Rate)
	span := fmt.Sprintf("in the last %.0f s", (p.now() - w.marks[0].at).Seconds())
	if recent.unavailable > 0 && recent.unavailable+recent.missing == recent.finished {
		return fmt.Sprintf("at %.6g req/s, none of %d requests %s succeeded, and %d got %s",
			rate, recent.finished, span, recent.unavailable, recent.refusal)
	}
	return recent.collapse(rate, span)
}
