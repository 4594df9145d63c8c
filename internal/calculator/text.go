package calculator

import (
	"fmt"
	"math"
	"strconv"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

func (a *Steady) headline() string {
	at := text.Rate(a.Lambda)
	switch {
	case a.Overload != nil && a.Overload.Growth < 1e-9*a.Lambda:
		return fmt.Sprintf("No steady state: %s is the whole capacity, so the backlog drifts upward without bound.", at)
	case a.Overload != nil && a.Lambda-a.Overload.Growth < 0.999**a.Capacity:
		return fmt.Sprintf("No steady state: at %s every worker ends up busy, contention then holds throughput to %s, "+
			"and the backlog grows by %s a second.",
			at, text.Rate(a.Lambda-a.Overload.Growth), text.Number(a.Overload.Growth))
	case a.Overload != nil:
		return fmt.Sprintf("No steady state: %s is above the capacity of %s, and the backlog grows by %s a second.", at,
			text.Rate(*a.Capacity), text.Number(a.Overload.Growth))
	}
	sentence := "p95 is " + text.Millis(figure(a.LatencyMS.P95))
	if a.LatencyRangeMS != nil {
		sentence += " (" + spellRange(a.LatencyRangeMS.P95) + ")"
	}
	sentence += " at " + at + ", " + text.Percent(*a.Rho) + " of capacity"
	if figure(a.PBlock) > 0 {
		sentence += "; " + text.Percent(*a.PBlock) + " of requests are rejected"
	}
	return sentence + "."
}

func spellRange(ends [2]*float64) string {
	return text.MillisRange(figure(ends[0]), stat.Or(ends[1], math.Inf(1)))
}

// Brief implements Answer.
func (a *Steady) Brief() text.Brief {
	b := text.Brief{Headline: a.Headline}
	if a.Model == nil {
		return b
	}
	b.Add("Model", "%s: %s, %s a request (μ = %s/s), capacity %s.", *a.Model, text.Plural(*a.Servers, "worker"),
		text.Millis(1e3 / *a.Mu), text.Number(*a.Mu), text.Rate(*a.Capacity))
	if a.Overload != nil {
		b.Table = a.Overload.table()
	} else if a.LatencyMS.Mean != nil {
		b.Table = a.latencyTable()
	}
	if a.PWait != nil {
		b.Add("Waiting", "%s of requests wait. The mean wait is %s, with %s in the queue and %s in the system.",
			text.Percent(*a.PWait), text.Millis(figure(a.MeanWaitMS)), text.Number(figure(a.MeanQueueLength)),
			text.Number(figure(a.MeanInSystem)))
	}
	if figure(a.PBlock) > 0 {
		b.Add("Goodput", "%s. Latencies cover the requests that are served.", text.Rate(figure(a.Goodput)))
	}
	if a.Scaling != nil {
		b.Add("Scaling", "%s", a.Scaling.sentence())
	}
	if a.ShortcutP95MS != nil {
		b.Add("Shortcut", "The rule of thumb 3·Wq + 1/μ puts p95 at %s. It leaves out the spread of service times: do "+
			"not plan by it.", text.Millis(*a.ShortcutP95MS))
	}
	if a.basis != "" {
		b.Add("Method", "%s", a.basis)
	}
	for n, p := range a.States {
		b.Add("P("+strconv.Itoa(n)+")", "%.6g", p)
	}
	return b
}

func (a *Steady) latencyTable() [][]string {
	table := [][]string{{""}, {"latency"}}
	table[0] = append(table[0], latencyNames...)
	for _, ms := range a.LatencyMS.list() {
		table[1] = append(table[1], text.Millis(figure(ms)))
	}
	if a.LatencyRangeMS == nil {
		return table
	}
	ranges := []string{"95% range"}
	for _, ends := range a.LatencyRangeMS.list() {
		ranges = append(ranges, spellRange(ends))
	}
	return append(table, ranges)
}
