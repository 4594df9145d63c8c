package browser

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// writeResults simulates four workers and saves what vegeta would have seen.
// Real load would make the charts depend on how busy the machine is.
func writeResults(t *testing.T, path string, meanService float64) {
	t.Helper()
	var lines bytes.Buffer
	rng, now := rand.New(rand.NewPCG(1, 2)), 0.0
	for _, rate := range []float64{50, 100, 130, 160} {
		free := make([]float64, 4)
		for seq := range 3000 {
			now += rng.ExpFloat64() / rate
			worker := slices.Index(free, slices.Min(free))
			free[worker] = max(now, free[worker]) + meanService*rng.ExpFloat64()
			result := map[string]any{
				"attack": fmt.Sprint("rate-", rate), "seq": seq, "code": 200, "error": "", "method": "GET",
				"url": "http://127.0.0.1/", "bytes_in": 2, "bytes_out": 0,
				"timestamp": time.Unix(1_800_000_000, int64(now*1e9)).UTC(), "latency": int64((free[worker] - now) * 1e9),
			}
			if seq == 1500 {
				result["code"], result["error"] = 0, markup
			}
			if err := json.NewEncoder(&lines).Encode(result); err != nil {
				t.Fatal(err)
			}
		}
		now += 2
	}
	if err := os.WriteFile(path, lines.Bytes(), 0o666); err != nil {
		t.Fatal(err)
	}
}

func fileURL(path string) string { return (&url.URL{Scheme: "file", Path: path}).String() }

func TestReports(t *testing.T) {
	const markedName = "<img id=injected src=x>.json"
	folder := t.TempDir()
	writeResults(t, filepath.Join(folder, "base.json"), 0.018)
	writeResults(t, filepath.Join(folder, markedName), 0.022)

	for _, c := range []struct {
		name        string
		args        []string
		axes, texts []string
	}{{
		"run", []string{"report", "base.json", "--slo", "p95<200ms"},
		[]string{"p95 (ms)", "against percentile", "latency (ms) against time", "in flight (requests) against time",
			"completions (req/s)", "service time (ms"},
		[]string{"SLO 200 ms", "M/M/4", markup},
	}, {
		"compare", []string{"compare", "base.json", markedName},
		[]string{"p95 (ms", "against percentile", "completions (req/s)", "service time (ms"},
		[]string{"Regression", markedName},
	}, {
		"plan", []string{"plan", "--mu", "20", "--rate", "100", "--slo", "p95<200ms"},
		[]string{"μ (req/s) against rate, λ (req/s)"},
		[]string{"20 pods meet", "HorizontalPodAutoscaler"},
	}} {
		t.Run(c.name, func(t *testing.T) {
			path := filepath.Join(os.Getenv("E2E_OUT"), c.name+".html")
			os.Remove(path)
			loadfit(t, folder, append(c.args, "--report", path)...)
			p := openTab(t, fileURL(path))
			for _, text := range c.texts {
				if !strings.Contains(p.text(), text) {
					t.Errorf("the page does not say %q:\n%s", text, p.text())
				}
			}
			if top := evaluate[float64](p, `document.querySelector("h1").getBoundingClientRect().top`); top > 200 {
				t.Errorf("the verdict is %v pixels down the page", top)
			}
			p.checkCharts(c.name, c.axes...)
			if err := os.WriteFile(strings.TrimSuffix(path, "html")+"pdf", do(p, chromedp.PrintToPDF()), 0o666); err != nil {
				t.Fatal(err)
			}
			p.checkQuiet(fileURL(path))
		})
	}
}
