package live

import (
	"encoding/json"
	"fmt"
	"html/template"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/stat"
)

// pages draws the report of a run in progress. However many are looking, it
// draws one at a time and rests in between; with nobody looking it draws none.
type pages struct {
	source Source
	plan   Plan

	drawing sync.Mutex
	due     time.Time // guarded by drawing
	latest  atomic.Pointer[template.HTML]

	watchers atomic.Int32
	ended    chan struct{}
	final    template.HTML // set before ended closes; empty without a report
}

func newPages(source Source, plan Plan) *pages {
	p := &pages{source: source, plan: plan, ended: make(chan struct{})}
	p.latest.Store(new(template.HTML))
	return p
}

func (p *pages) status() status { return newStatus(p.source.Live(), p.plan) }

func render(r *analysis.Report) template.HTML {
	content, err := report.Content(report.Run(r))
	if err != nil {
		return template.HTML(template.HTMLEscapeString("The page could not be drawn: " + err.Error()))
	}
	return content
}

// content waits for a fresh drawing if one is due.
func (p *pages) content() template.HTML {
	p.drawing.Lock()
	defer p.drawing.Unlock()
	p.redraw()
	return *p.latest.Load()
}

// refresh starts a fresh drawing if one is due, and does not wait for it.
func (p *pages) refresh() {
	if p.drawing.TryLock() {
		go func() {
			defer p.drawing.Unlock()
			p.redraw()
		}()
	}
}

func (p *pages) redraw() {
	if time.Now().Before(p.due) {
		return
	}
	took := analysis.Yielding(func() { p.latest.Store(new(render(p.source.Interim()))) })
	p.due = time.Now().Add(max(analysis.Rest*took, time.Second))
}

func (p *pages) end(final *analysis.Report) {
	var content template.HTML
	if final != nil && p.watchers.Load() > 0 {
		content = render(final)
	}
	p.final = content
	close(p.ended)
}

// update is one message to an open page.
type update struct {
	Status  string        `json:"status"`
	Done    stat.Number   `json:"done"`
	Content template.HTML `json:"content,omitempty"` // only when it has changed
	Ended   bool          `json:"ended,omitempty"`
}

// stream sends server-sent events until the run ends or the visitor leaves.
func (p *pages) stream(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	if r.Method == http.MethodHead {
		return
	}
	p.watchers.Add(1)
	defer p.watchers.Add(-1)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var shown *template.HTML
	for {
		p.refresh()
		s := p.status()
		next := update{Status: joined(s.timing(), s.stage(), s.trouble()) + "\n" + joined(s.queue(), s.latency()),
			Done: stat.Number(s.done())}
		if latest := p.latest.Load(); latest != shown {
			next.Content, shown = *latest, latest
		}
		if send(w, next) != nil {
			return
		}
		select {
		case <-r.Context().Done():
			return
		case <-p.ended:
			last := update{Status: "The run has ended. This is its final report.", Done: 1, Content: p.final, Ended: true}
			if p.final == "" {
				last.Status = "The run has ended. This page is not its final report."
			}
			_ = send(w, last) // there is nothing more to tell a visitor who has left
			return
		case <-ticker.C:
		}
	}
}

func send(w http.ResponseWriter, u update) error {
	const patience = 30 * time.Second
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(patience)) // a writer without deadlines still works
	fmt.Fprint(w, "data: ")
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(u); err != nil {
		return err
	}
	fmt.Fprint(w, "\n")
	return control.Flush()
}
