package ingest

import (
	"bytes"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// generator is a shard that sends count requests, evenly, in each stage of ten
// seconds.
type generator struct {
	start   time.Duration
	seed    uint64
	latency time.Duration
	counts  []int
}

func (g generator) file(t *testing.T) string {
	t.Helper()
	const length = 10 * time.Second
	var stages []results.Stage
	for i, count := range g.counts {
		stages = append(stages, results.Stage{Index: i, Rate: float64(count) / 10, Start: time.Duration(i) * length,
			Duration: length})
	}
	var out bytes.Buffer
	w := results.NewWriter(&out)
	header := results.Header{Start: epoch.Add(g.start), Tool: "loadfit", Seed: g.seed,
		Labels: map[string]string{"version": "1", "latency": g.latency.String()}}
	err := perform(w, header, stages, nil, results.Ending{Reason: results.Completed}, func(emit func(results.Record) error) error {
		for _, stage := range stages {
			for i, count := 0, g.counts[stage.Index]; i < count; i++ {
				at := stage.Start + length*time.Duration(i)/time.Duration(count)
				if err := emit(results.Record{Stage: stage.Index, Scheduled: at, Sent: at, Finished: at + g.latency,
					Status: 200}); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestMergeJoinsRecordsAndNotPercentiles(t *testing.T) {
	c := mustFiles(t, generator{20 * ms, 1, time.Second, []int{40, 60}}.file(t), generator{0, 2, 10 * ms, []int{300, 600}}.file(t))
	var h results.Histogram
	for _, r := range c.records {
		h.Record(r.Latency())
	}
	if h.Count() != 1000 || h.Quantile(0.95) != time.Second || h.Mean() != 109*ms {
		t.Errorf("%d requests, p95 %v, mean %v", h.Count(), h.Quantile(0.95), h.Mean())
	}
	want := []results.Stage{{Rate: 34, Duration: 10020 * ms}, {Index: 1, Rate: 66, Start: 10 * time.Second, Duration: 10020 * ms}}
	if !slices.Equal(c.stages, want) || !slices.IsSortedFunc(c.records, byFinish) || c.codes() != "" ||
		c.ending.Reason != results.Completed {
		t.Errorf("stages %+v, events %q, ending %+v", c.stages, c.codes(), c.ending)
	}
	slow := slices.IndexFunc(c.records, func(r results.Record) bool { return r.Latency() == time.Second })
	if !c.header.Start.Equal(epoch) || c.records[slow].Sent != 20*ms || len(c.header.Labels) != 1 {
		t.Errorf("header %+v, first slow request %+v", c.header, c.records[slow])
	}
}

func TestMergeFlags(t *testing.T) {
	first := generator{0, 1, 10 * ms, []int{100, 200}}.file(t)
	for name, test := range map[string]struct {
		files    []string
		codes    string
		requests int
		rates    []float64
		reason   results.EndReason
	}{
		"a copy":     {[]string{first, gzipped(first)}, "duplicate-file", 300, []float64{10, 20}, results.Completed},
		"a cut copy": {[]string{first[:len(first)*2/3], first}, "duplicate-file", 300, []float64{10, 20}, results.Completed},
		"a copied table": {[]string{sample(t, "hey.csv"), sample(t, "hey.csv")}, "duplicate-file", 3, []float64{0},
			results.Completed},
		"another encoding": {[]string{sample(t, "vegeta.csv"), sample(t, "vegeta.json")}, "duplicate-file", 3,
			[]float64{0}, results.Completed},
		"the same seed": {[]string{first, generator{5 * ms, 1, 10 * ms, []int{100, 200}}.file(t)}, "same-seed", 600,
			[]float64{20, 40}, results.Completed},
		"another hour": {[]string{generator{time.Hour, 1, 10 * ms, []int{500}}.file(t), first}, "no-overlap", 800,
			[]float64{10, 20, 50}, results.Completed},
		"a late start": {[]string{first, generator{2500 * ms, 2, 10 * ms, []int{100, 200}}.file(t)},
			"shards-misaligned", 600, []float64{16, 32}, results.Completed},
		"a cut shard": {[]string{first[:len(first)-1], generator{0, 2, 20 * ms, []int{100, 200}}.file(t)}, "", 600,
			[]float64{20, 40}, results.Truncated},
		"no clock": {[]string{first, sample(t, "hey.csv")}, "no-wall-clock", 303, []float64{10, 20, 0}, results.Completed},
	} {
		c := mustFiles(t, test.files...)
		var rates []float64
		for _, stage := range c.stages {
			rates = append(rates, stage.Rate)
		}
		if c.codes() != test.codes || len(c.records) != test.requests || !slices.Equal(rates, test.rates) ||
			c.ending.Reason != test.reason {
			t.Errorf("%s: events %q, %d requests, rates %v, ending %+v", name, c.codes(), len(c.records), rates, c.ending)
		}
	}
}

func TestJoinedRunFilesAreRefused(t *testing.T) {
	file := generator{counts: []int{10}}.file(t)
	if _, err := tryText(file+file, Options{}); err == nil || !strings.Contains(err.Error(), "joined") {
		t.Errorf("error %v", err)
	}
}

func TestSpoolOverflowsToDiskAndLeavesNothing(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	t.Setenv("TMP", folder)
	var s spool
	for _, piece := range []string{"first", strings.Repeat(".", spoolMemory), "last"} {
		if _, err := io.WriteString(&s, piece); err != nil {
			t.Fatal(err)
		}
	}
	got, err := io.ReadAll(s.open(section{from: 1, to: s.size - 1}))
	if err != nil || s.file == nil || strings.ReplaceAll(string(got), ".", "") != "irstlas" {
		t.Errorf("read %d bytes, error %v", len(got), err)
	}
	s.close()
	if left, _ := os.ReadDir(folder); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}
