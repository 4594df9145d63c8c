package incident

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Clause says what happened and when: "every request failed from 0:10 to 0:14 (4 s), with status 500".
func (in Incident) Clause() string {
	if in.Kind == Latency {
		return fmt.Sprintf("requests took up to %s %s, against a usual p95 of %s",
			text.Millis(1e3*in.Slowest), in.when(), text.Millis(1e3*in.UsualP95))
	}
	who := text.Percent(float64(in.Failed)/float64(in.Sent)) + " of requests"
	if in.total {
		who = "every request"
	}
	how := "with "
	if top := in.Causes[0]; top.Count < in.Failed {
		how = "most often with "
	}
	return fmt.Sprintf("%s failed %s, %s%s", who, in.when(), how, CauseText(in.Causes[0].Cause))
}

// Sentences gives the clause as a sentence, and then the hint.
func (in Incident) Sentences() string {
	clause := in.Clause()
	return strings.TrimSpace(strings.ToUpper(clause[:1]) + clause[1:] + ". " + in.hint())
}

// when is "from 0:10 to 0:14 (4 s)", or "from 0:20 to the end (20 s)".
func (in Incident) when() string {
	from, until := text.Clock(in.From), text.Clock(in.Until)
	length := in.Until - in.From
	if length > 3*time.Second {
		length = length.Round(time.Second)
	}
	lasted := text.Millis(float64(length.Round(100 * time.Millisecond).Milliseconds()))
	switch {
	case in.Lasting:
		until = "the end"
	case from == until:
		return "at " + from
	}
	return fmt.Sprintf("from %s to %s (%s)", from, until, lasted)
}

// CauseText is an error in quotes, or "status 500".
func CauseText(c measure.Cause) string {
	switch {
	case c.Error != "":
		return strconv.Quote(c.Error)
	case c.Status == 0:
		return "no status"
	}
	return "status " + strconv.Itoa(c.Status)
}

// hint is a sentence that links the incident to what else is known, or is empty.
func (in Incident) hint() string {
	switch e := in.Event; {
	case e != nil && e.Kind == results.Restarted:
		return "A container restarted at " + text.Clock(e.At) + "."
	case e != nil:
		return fmt.Sprintf("The service went to %s at %s.", text.Plural(e.Pods, "ready pod"), text.Clock(e.At))
	case in.Kind == Errors && in.Lasting && status.IsDenial(in.Causes[0].Status):
		return "Credentials that work and then stop have probably expired: --token-command renews a token during the run."
	}
	return ""
}
