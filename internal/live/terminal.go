package live

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/charmbracelet/x/ansi"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Source is a run that is under way: an [analysis.Analyzer].
type Source interface {
	Live() analysis.Live
	Interim() *analysis.Report
}

// Display shows a run's progress: redrawn in place on a terminal, and as a
// plain line each second anywhere else. What is written to it appears above.
type Display struct {
	source Source
	plan   Plan
	stop   func()

	mu      sync.Mutex
	w       io.Writer
	screen  text.Screen
	panel   []string // the lines that are on the terminal now
	pending []byte   // a line that has been written in part
	events  int      // how many have been shown
	stopped bool
}

// Watch starts a Display. Stop it before writing anything else to w.
func Watch(w io.Writer, source Source, plan Plan) *Display {
	d := &Display{source: source, plan: plan, w: w, screen: text.ScreenOf(w)}
	quit, done := make(chan struct{}), make(chan struct{})
	d.stop = sync.OnceFunc(func() {
		close(quit)
		<-done
		d.finish()
	})
	go func() {
		defer close(done)
		d.follow(quit)
	}()
	return d
}

// Stop erases the progress from a terminal. It may be called again.
func (d *Display) Stop() { d.stop() }

func (d *Display) follow(quit <-chan struct{}) {
	// Looking more often than a line is due has the estimate ready in time.
	const looksPerSecond = 4
	ticker := time.NewTicker(time.Second / looksPerSecond)
	defer ticker.Stop()
	for looks := 1; ; looks++ {
		select {
		case <-quit:
			return
		case <-ticker.C:
			d.show(newStatus(d.source.Live(), d.plan), looks%looksPerSecond == 0)
		}
	}
}

func (d *Display) show(s status, lineDue bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	news := d.newEvents(s.Events)
	switch {
	case s.Stages == 0:
		d.replace(news, nil)
	case d.screen.Interactive():
		d.replace(news, d.draw(s))
	case lineDue:
		d.replace(news+joined(s.timing(), s.stage(), s.queue(), s.latency(), s.trouble())+"\n", nil)
	default:
		d.replace(news, nil)
	}
}

func (d *Display) newEvents(events []results.Event) string {
	var lines strings.Builder
	for _, e := range events[d.events:] {
		label := ""
		if e.Kind == results.Warned || e.Kind == results.FellShort {
			label = d.screen.Paint(text.Yellow, "warning: ")
		}
		fmt.Fprintf(&lines, "%s  %s%s\n", text.Clock(e.At), label, text.Line(analysis.NewEvent(e).Message))
	}
	d.events = len(events)
	return lines.String()
}

func (d *Display) draw(s status) []string {
	const barWidth = 24
	bar := ""
	if done := s.done(); !math.IsNaN(done) {
		filled := int(done * barWidth)
		bar = d.screen.Paint(text.Cyan, strings.Repeat("━", filled)) + d.screen.Paint(text.Faint,
			strings.Repeat("─", barWidth-filled))
	}
	lines := []string{
		joined(bar, s.timing()),
		joined(d.screen.Paint(text.Bold, s.stage()), text.Count(s.Run.Sent)+" sent", d.screen.Paint(text.Red, s.trouble())),
		joined(s.queue(), s.latency()),
	}
	// A line that wrapped would throw off the count of lines to erase.
	for i, line := range lines {
		lines[i] = ansi.Truncate(line, d.screen.Columns()-1, "")
	}
	return lines
}

// Lines are erased one by one: tmux takes erasing to the end of the screen, from
// its top, as a reason to copy the screen into its history.
const (
	lineUp    = "\x1b[A"
	eraseLine = "\x1b[2K"
)

// replace erases the panel, writes text that stays, and draws a new panel, all
// in one write so that nothing flickers.
func (d *Display) replace(text string, panel []string) {
	if len(d.panel) > 0 {
		text = "\r" + eraseLine + strings.Repeat(lineUp+eraseLine, len(d.panel)) + text
	}
	for _, line := range panel {
		text += line + "\n"
	}
	if d.panel = panel; text != "" {
		fmt.Fprint(d.w, text)
	}
}

// Write shows whole lines above the progress.
func (d *Display) Write(text []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopped {
		return d.w.Write(text)
	}
	d.pending = append(d.pending, text...)
	if end := bytes.LastIndexByte(d.pending, '\n') + 1; end > 0 {
		d.replace(string(d.pending[:end]), d.panel)
		d.pending = d.pending[end:]
	}
	return len(text), nil
}

// finish shows no more events: the report that follows lists them all.
func (d *Display) finish() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.replace(string(d.pending), nil)
	d.stopped = true
}
