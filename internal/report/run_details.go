package report

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// mostRows keeps a list readable. JSON and CSV have every row.
const mostRows = 30

// shortened keeps the first rows of a table, and says how many it left out.
func shortened(t table) table {
	if extra := len(t.Rows) - mostRows; extra > 1 {
		last := make([]cell, len(t.Columns))
		last[slices.IndexFunc(t.Columns, func(c column) bool {
			return c.Words
		})].Text = fmt.Sprintf("and %s more, in the JSON", text.Count(extra))
		t.Rows = append(t.Rows[:mostRows], last)
	}
	return t.withoutBlanks()
}

func endpointSection(r *analysis.Report) section {
	if len(r.Endpoints) < 2 {
		return section{}
	}
	t := table{Columns: []column{
		{Title: "endpoint", Words: true}, {Title: "sent"}, {Title: "failed"},
		{Title: "mean", Spare: 2}, {Title: "p50"}, {Title: "p95"}, {Title: "p99"}, {Title: "max", Spare: 1},
		{Title: "size", Spare: 3}, {Title: "redirected", Words: true},
	}}
	endpoints := slices.Clone(r.Endpoints)
	if len(endpoints) > mostRows {
		slices.SortStableFunc(endpoints, func(a, b analysis.Endpoint) int { return cmp.Compare(b.Sent, a.Sent) })
	}
	for _, e := range endpoints {
		l := e.Latency
		t.Rows = append(t.Rows, append(append(cells(e.Name, text.Count(e.Sent)), failures(e.Requests, r.Total.Failed > 0)),
			cells(millis(l.Mean), millis(l.P50), millis(l.P95), millis(l.P99), millis(l.Max), sizeOf(e.Responses),
				redirectsOf(e.Responses, e.Sent))...))
	}
	return section{Title: "Endpoints, over all stages", Rank: secondary, Table: shortened(t)}
}

// sizeOf is empty where no response had a body.
func sizeOf(r analysis.Responses) string { return when(r.Bytes > 0, text.Bytes(float64(r.Bytes))) }

// redirectsOf is such as "80% to /login, 2% to /help".
func redirectsOf(r analysis.Responses, sent int64) string {
	const most = 3
	var parts []string
	for _, to := range r.Redirects[:min(len(r.Redirects), most)] {
		parts = append(parts, text.Percent(float64(to.Count)/float64(sent))+" to "+to.Path)
	}
	return strings.Join(parts, ", ")
}

func podSection(r *analysis.Report) section {
	t := table{Columns: []column{
		{Title: "pod", Words: true}, {Title: "sent", Spare: 3}, {Title: "share"}, {Title: "failed"},
		{Title: "p50", Spare: 2}, {Title: "p95"},
		{Title: "c"}, {Title: "μ, per s"}, {Title: "capacity", Spare: 1}, {Words: true},
	}}
	mark := func(p analysis.Pod) string { return joined(", ", when(p.Slow, "slow"), when(p.Uneven, "uneven")) }
	pods := slices.Clone(r.Pods)
	slices.SortStableFunc(pods, func(a, b analysis.Pod) int { return cmp.Compare(len(mark(b)), len(mark(a))) })
	for _, p := range pods {
		t.Rows = append(t.Rows, slices.Concat(
			cells(p.Name, text.Count(p.Sent), share(p.Share)), []cell{failures(p.Requests, r.Total.Failed > 0)},
			cells(millis(p.Latency.P50), millis(p.Latency.P95), workers(p.Fit), number(p.Fit.Mu), capacityOf(p.Fit)),
			[]cell{{Text: mark(p), Tone: bad}}))
	}
	return section{
		Title: "Pods, over all stages", Rank: secondary, Table: shortened(t),
		Note: when(slices.ContainsFunc(pods, func(p analysis.Pod) bool { return p.Fit.Mu.Known() }),
			"c, μ and capacity are fitted to each pod's own requests."),
	}
}

func errorSection(r *analysis.Report) section {
	if r.Total.Failed == 0 && len(r.Total.Errors) == 0 && len(r.Total.Statuses) < 2 {
		return section{}
	}
	t := table{Columns: []column{{Title: "outcome", Words: true}, {Title: "requests"}, {Title: "share"}}}
	add := func(outcome string, count int64) {
		t.Rows = append(t.Rows, cells(outcome, text.Count(count), text.Percent(float64(count)/float64(r.Total.Scheduled))))
	}
	for _, code := range slices.Sorted(maps.Keys(r.Total.Statuses)) {
		name := joined(" ", strconv.Itoa(code), http.StatusText(code))
		if r.Run.Engine == status.GRPCEngine {
			name = status.GRPCName(code)
		}
		add(name, r.Total.Statuses[code])
	}
	for _, e := range r.Total.Errors {
		add(e.Message, e.Count)
	}
	return section{Title: "Statuses and errors", Rank: supporting, Table: shortened(t)}
}

func timeSection(r *analysis.Report) section {
	t := table{Columns: []column{{Title: "event", Words: true}, {Title: "at"}}}
	events := slices.Clone(r.Events)
	for _, in := range r.Incidents {
		events = append(events, analysis.Event{At: in.Start, Message: in.Message})
	}
	slices.SortStableFunc(events, func(a, b analysis.Event) int { return cmp.Compare(a.At, b.At) })
	for _, e := range events {
		if onTimeline(e) {
			t.Rows = append(t.Rows, cells(e.Message, clock(e.At)))
		}
	}
	return section{Title: "Timeline", Rank: supporting, Table: shortened(t), Figures: func() []figure { return timeFigures(r) }}
}

// onTimeline leaves out the events that are warnings about the whole run.
func onTimeline(e analysis.Event) bool { return e.Kind != string(results.Warned) }

func serviceSection(r *analysis.Report) section {
	return section{Title: "Inside the service", Figures: func() []figure { return []figure{completionFigure(r), serviceFigure(r)} }}
}

func workloadSection(r *analysis.Report) section {
	w := r.Run.Workload
	if w == nil {
		return section{}
	}
	pods := text.Plural(w.Pods, "ready pod")
	for _, e := range slices.Backward(r.Events) {
		if e.Pods != nil {
			pods += " at the start, " + text.Count(*e.Pods) + " at the end"
			break
		}
	}
	var autoscaler string
	if a := w.Autoscaler; a != nil {
		autoscaler = fmt.Sprintf("%s, %d to %d pods%s", a.Name, a.MinPods, a.MaxPods,
			when(a.CPUTarget.Known(), ", CPU target "+number(a.CPUTarget)+"%"))
	}
	return section{Title: "Kubernetes", Rank: supporting, Facts: facts(
		fact{Label: "Service", Text: w.Namespace + "/" + w.Service},
		fact{Label: "Pods", Text: joined(": ", joined(" ", string(w.Kind), string(w.Name)), pods)},
		fact{Label: "Images", Text: strings.Join(w.Images, ", ")},
		fact{Label: "Each asks for", Text: joined(", ", when(w.CPURequest.Known(), number(w.CPURequest)+" CPU"),
			when(w.MemoryRequest.Known(), number(w.MemoryRequest/(1<<20))+" MiB"))},
		fact{Label: "Autoscaler", Text: autoscaler},
	)}
}

func aboutSection(r *analysis.Report) section {
	run, total := r.Run, r.Total
	return section{Title: "Run", Rank: supporting, Facts: facts(
		fact{Label: "Target", Text: string(run.Target)},
		fact{Label: "Labels", Text: labelList(run.Labels)},
		fact{Label: "Load", Text: joined(", ",
			text.Plural(total.Sent, "request")+" measured in "+clock(run.Duration),
			when(total.WarmupSent > 0, text.Count(total.WarmupSent)+" more in warm-up"+when(r.Saturation != nil,
				" and saturation")),
			when(total.Dropped > 0, text.Count(total.Dropped)+" dropped"),
			cmp.Or(when(total.Failed > 0, text.Count(total.Failed)+" failed"), "none failed"))},
		fact{Label: "Responses", Text: when(total.Bytes > 0, sizeOf(total.Responses)+" on average")},
		fact{Label: "Redirected", Text: redirectsOf(total.Responses, total.Sent)},
		fact{Label: "Generator", Text: joined(", ",
			joined(" ", string(run.Tool), string(run.Version)), when(run.Engine != "", string(run.Engine)+" engine"),
			when(run.Seed != "", "seed "+string(run.Seed)), when(run.Timeout.Known(), "timeout "+millis(run.Timeout)))},
	)}
}
