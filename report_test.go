package loadfit_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/loadfit/loadfit"
	"github.com/loadfit/loadfit/fit"
)

// Both are simulated M/M/4 queues at 60, 100 and 130 req/s, with mean service times of 20 and 26 ms.
const oldRun, newRun = "testdata/old.run", "testdata/new.run"

func analyze(t *testing.T, path string, slos ...string) *loadfit.Report {
	t.Helper()
	report, err := loadfit.Analyze(t.Context(), loadfit.Analysis{Files: []string{path}, SLOs: slos})
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func write(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "results")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func wantSchema(t *testing.T, path string, value json.Marshaler) {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile(path)
	if err != nil {
		t.Fatal(err)
	}
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(marshal(t, value)))
	if err != nil {
		t.Fatal(err)
	}
	if err := schema.Validate(document); err != nil {
		t.Error(err)
	}
}

func TestFiguresOfAKnownQueue(t *testing.T) {
	report := analyze(t, oldRun, "p95<500ms")
	wantSchema(t, "docs/report.schema.json", report)
	if rate, low, high := report.Capacity(); !(low <= 200 && 200 <= high && math.Abs(rate/200-1) < 0.1) {
		t.Errorf("capacity %g (%g to %g), want 200", rate, low, high)
	}
	if report.Cause() != fit.None || !strings.Contains(report.String(), "M/M/4") {
		t.Errorf("cause %q\n%v", report.Cause(), report)
	}
	stages := report.Stages()
	if len(stages) != 3 || stages[0].Rate != 60 || stages[2].Rate != 130 {
		t.Fatalf("stages %+v", stages)
	}
	// Hardly a request waits at 30% load, so latency is the exponential service time.
	for p, got := range map[float64]time.Duration{0.5: stages[0].P50, 0.95: stages[0].P95, 0.99: stages[0].P99} {
		if want := -0.020 * math.Log(1-p); math.Abs(got.Seconds()/want-1) > 0.15 {
			t.Errorf("quantile %g is %v, want about %.3f s", p, got, want)
		}
	}
}

func TestUnknownCapacityMeetsNoRequirement(t *testing.T) {
	report := analyze(t, write(t, "start_ms,latency_ms\n1000,5\n2100,6\n2900,5\n"))
	if rate, low, high := report.Capacity(); rate != 0 || !(low >= 0) || !math.IsInf(high, 1) || report.Cause() != "" {
		t.Errorf("capacity %g (%g to %g), cause %q", rate, low, high, report.Cause())
	}
}

func TestFileThatIsCutShortNeverPasses(t *testing.T) {
	whole := read(t, oldRun)
	cut := write(t, whole[:len(whole)-1])
	for _, slos := range [][]string{nil, {"p95<500ms"}} {
		if report := analyze(t, cut, slos...); report.Verdict() != loadfit.Inconclusive {
			t.Error(report)
		}
	}
	comparison, err := loadfit.Compare(loadfit.Releases{Base: []*loadfit.Report{analyze(t, oldRun)}, Candidate: analyze(t, cut)})
	if err != nil || comparison.Verdict() != loadfit.Inconclusive {
		t.Error(comparison, err)
	}
}

func TestAnalyzeStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if report, err := loadfit.Analyze(ctx, loadfit.Analysis{Files: []string{oldRun}}); report != nil ||
		!errors.Is(err, context.Canceled) {
		t.Error(report, err)
	}
}

func TestCompare(t *testing.T) {
	fast, slow := analyze(t, oldRun), analyze(t, newRun)
	for _, c := range []struct {
		base, candidate *loadfit.Report
		tolerance, text string
		want            loadfit.Verdict
	}{
		{fast, slow, "", newRun + " is worse than " + oldRun, loadfit.Fail},
		{fast, slow, "1000%", "No regression", loadfit.Pass},
		{slow, fast, "", "No regression", loadfit.Pass},
	} {
		comparison, err := loadfit.Compare(loadfit.Releases{Base: []*loadfit.Report{c.base}, Candidate: c.candidate,
			Tolerance: c.tolerance})
		if err != nil {
			t.Fatal(err)
		}
		if comparison.Verdict() != c.want || comparison.Passed() != (c.want == loadfit.Pass) ||
			!strings.Contains(comparison.String(), c.text) {
			t.Errorf("want %s and %q:\n%v", c.want, c.text, comparison)
		}
		wantSchema(t, "docs/compare.schema.json", comparison)
	}
}

func TestNothingDoesNotPass(t *testing.T) {
	for _, report := range []*loadfit.Report{nil, {}} {
		rate, low, _ := report.Capacity()
		if report.Verdict() != loadfit.Inconclusive || report.Passed() || rate+low != 0 || report.Stages() != nil ||
			report.Cause() != "" {
			t.Error(report)
		}
	}
	for _, comparison := range []*loadfit.Comparison{nil, {}} {
		if comparison.Verdict() != loadfit.Inconclusive || comparison.Passed() {
			t.Error(comparison)
		}
	}
}
