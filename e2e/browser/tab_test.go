// Package browser tests loadfit's pages in a real Chromium.
package browser

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// markup would fetch, run a script and add an element if it were not escaped.
// Its address is relative, so even then nothing would leave the machine.
const markup = `</title></text></svg><img id=injected src=injected.png onerror=console.error(1)><script>console.error(2)</script>`

// patience bounds every wait. No test depends on anything being quick.
const patience = 3 * time.Minute

func TestMain(m *testing.M) {
	if os.Getenv("LOADFIT") == "" || os.Getenv("E2E_OUT") == "" {
		fmt.Fprintln(os.Stderr, "start these tests with e2e/run browser")
		os.Exit(2)
	}
	os.Exit(m.Run())
}

// loadfit runs a command to its end, and accepts any verdict.
func loadfit(t *testing.T, folder string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Getenv("LOADFIT"), args...)
	cmd.Dir = folder
	output, err := cmd.CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); err != nil && (!ok || exit.ExitCode() != 1 && exit.ExitCode() != 3) {
		t.Fatalf("loadfit %v: %v\n%s", args, err, output)
	}
}

// tab is a page in a browser of its own, with all that it asked for and logged.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu       sync.Mutex
	requests []string
	logged   []string
}

func openTab(t *testing.T, url string) *tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.WSURLReadTimeout(patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // Chromium will not start as root otherwise
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	p := &tab{t: t}
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(p.note))
	t.Cleanup(closeTab)
	p.ctx = ctx
	if _, err := chromedp.Call(ctx, network.Enable, network.EnableParams{}); err != nil {
		t.Fatalf("starting Chromium: %v", err)
	}
	do(p, chromedp.Steps(chromedp.EmulateViewport(1100, 900), chromedp.Navigate(url)))
	return p
}

func (p *tab) note(event any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		p.requests = append(p.requests, e.Request.URL)
	case *runtime.EventConsoleAPICalled:
		p.logged = append(p.logged, fmt.Sprint("console.", e.Type))
	case *runtime.EventExceptionThrown:
		p.logged = append(p.logged, e.ExceptionDetails.Text)
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" {
			p.logged = append(p.logged, e.Entry.Text)
		}
	}
}

func do[T any](p *tab, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		p.t.Fatal(err)
	}
	return result
}

func evaluate[T any](p *tab, script string) T {
	p.t.Helper()
	return do(p, chromedp.Evaluate[T](script))
}

func (p *tab) text() string { return evaluate[string](p, "document.body.innerText") }

func (p *tab) waitUntil(condition string) {
	p.t.Helper()
	for deadline := time.Now().Add(patience); !evaluate[bool](p, "Boolean("+condition+")"); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("never true: %s\nThe page says:\n%s", condition, p.text())
		}
	}
}

func (p *tab) screenshot(name string) {
	p.t.Helper()
	if err := os.WriteFile(filepath.Join(os.Getenv("E2E_OUT"), name+".png"), do(p, chromedp.FullScreenshot(100)),
		0o666); err != nil {
		p.t.Fatal(err)
	}
}

// checkQuiet fails if the page logged an error, asked for anything outside
// own, or let markup through.
func (p *tab) checkQuiet(own string) {
	p.t.Helper()
	if evaluate[bool](p, `document.querySelector("#injected, main script, main img") !== null`) {
		p.t.Error("markup became part of the page")
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !slices.Contains(p.requests, own) {
		p.t.Errorf("the request for %s itself was not seen among %v", own, p.requests)
	}
	for _, url := range p.requests {
		if !strings.HasPrefix(url, own) && url != "data:," {
			p.t.Errorf("the page asked for %s", url)
		}
	}
	for _, message := range p.logged {
		p.t.Errorf("the console has: %s", message)
	}
}

// drawnChart is a chart as the browser laid it out.
type drawnChart struct {
	Label, Reading string
	Marks          int     // paths that take up room, other than axes and grid
	LabelHeight    float64 // of the shortest label, in pixels
}

const listCharts = `[...document.querySelectorAll(".chart")].filter(c => c.offsetWidth > 0).map(c => ({
	Label: c.getAttribute("aria-label"),
	Reading: c.closest("figure").querySelector("figcaption").innerText,
	Marks: [...c.querySelectorAll("path")].filter(p => p.getTotalLength() > 1 && !/--line|--muted/.test(p.getAttribute("style"))).length,
	LabelHeight: Math.min(...[...c.querySelectorAll("text")].map(t => parseFloat(getComputedStyle(t).fontSize) * Math.hypot(t.getScreenCTM().a, t.getScreenCTM().b))),
}))`

// checkCharts looks at the page on a desktop and on a phone. It must have a
// chart with each of the given axes, and every chart must be legible.
func (p *tab) checkCharts(name string, axes ...string) {
	p.t.Helper()
	for device, width := range map[string]int64{"desktop": 1100, "phone": 375} {
		do(p, chromedp.EmulateViewport(width, 900))
		charts := evaluate[[]drawnChart](p, listCharts)
		for _, axis := range axes {
			if !slices.ContainsFunc(charts, func(c drawnChart) bool { return strings.Contains(c.Label, axis) }) {
				p.t.Errorf("%s: no chart of %s among %v", device, axis, charts)
			}
		}
		for _, c := range charts {
			if c.Marks == 0 || c.LabelHeight < 9 || c.Reading == "" {
				p.t.Errorf("%s: empty, illegible or unexplained: %+v", device, c)
			}
		}
		if evaluate[bool](p, "document.documentElement.scrollWidth > window.innerWidth") {
			p.t.Errorf("%s: the page scrolls sideways", device)
		}
		p.screenshot(name + "-" + device)
	}
}
