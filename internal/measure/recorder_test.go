package measure

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line may still override it
	os.Exit(m.Run())
}

const ms = time.Millisecond

// script is a run of one stage, with requests at even intervals.
type script struct {
	options  Options
	header   results.Header
	stage    results.Stage
	requests int
	request  func(i int, r *results.Record) // alters a 10 ms success
	events   []results.Event
	ending   results.EndReason
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s script) record(t testing.TB) *Recorder {
	t.Helper()
	if s.stage.Duration == 0 {
		s.stage.Duration = 10 * time.Second
	}
	r := New(s.options)
	must(t, r.Begin(s.header))
	must(t, r.Stage(s.stage))
	for i := range s.requests {
		at := (s.stage.Warmup + s.stage.Duration) * time.Duration(i) / time.Duration(s.requests)
		record := results.Record{Scheduled: at, Sent: at, Finished: at + 10*ms, Status: http.StatusOK, Endpoint: "GET /"}
		if s.request != nil {
			s.request(i, &record)
		}
		must(t, r.Record(record))
	}
	for _, e := range s.events {
		must(t, r.Event(e))
	}
	if s.ending == "" {
		s.ending = results.Completed
	}
	must(t, r.End(results.Ending{Reason: s.ending}))
	return r
}

func (s script) summary(t testing.TB) *Summary {
	t.Helper()
	return s.record(t).Summary()
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %g, want %g ± %g", what, got, want, tolerance)
	}
}

func TestPercentilesAreThoseOfTheHDRHistogram(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		micros := rapid.SliceOfN(rapid.Int64Range(0, longest.Microseconds()), 1, 300).Draw(rt, "micros")
		p := rapid.Float64Range(0, 1).Draw(rt, "p")
		var direct results.Histogram
		var packed tally
		for _, v := range micros {
			direct.Record(time.Duration(v) * time.Microsecond)
			packed.add(v)
		}
		d := newDistribution(&packed)
		for q, got := range map[float64]float64{0.5: d.P50, 0.9: d.P90, 0.95: d.P95, 0.99: d.P99, 0.999: d.P999, p: d.Quantile(p)} {
			if want := direct.Quantile(q).Seconds(); math.Abs(got-want) > 1e-9 {
				rt.Fatalf("quantile %g = %g, want %g", q, got, want)
			}
		}
		slices.Sort(micros)
		if exact := secondsOf(micros[(len(micros)-1)/2]); d.P50 < exact || d.P50 > exact*1.001 {
			rt.Fatalf("median = %g, exactly %g", d.P50, exact)
		}
	})
}

func TestLatencyRunsFromTheScheduleAndCoversFailures(t *testing.T) {
	s := script{header: results.Header{Timeout: time.Second}, requests: 1000, request: func(i int, r *results.Record) {
		r.Sent += 2 * ms
		if i%10 == 0 {
			r.Outcome, r.Status, r.Error, r.Finished = results.TimedOut, 0, "timeout", r.Scheduled+999*ms
		}
	}}.summary(t)
	if want := (Counts{Scheduled: 1000, Sent: 1000, OK: 900, Failed: 100, TimedOut: 100}); s.Total.Counts != want {
		t.Errorf("counts = %+v, want %+v", s.Total.Counts, want)
	}
	near(t, "p95", s.Total.Latency.P95, 1, 0)
	near(t, "mean", s.Total.Latency.Mean, 0.109, 1e-9)
	near(t, "p95 of successes", s.Total.OKLatency.P95, 0.010, 0)
	near(t, "send lag", s.Stages[0].SendLag.P50, 0.002, 0)
	near(t, "in flight", s.Stages[0].InFlight, 100*0.107, 1e-9)
	if want := []ErrorCount{{"timeout", 100}}; !slices.Equal(s.Errors, want) || s.Statuses[http.StatusOK] != 900 {
		t.Errorf("errors = %v, statuses = %v", s.Errors, s.Statuses)
	}
	if in := s.Stages[0].Latency.QuantileInterval(0.95, Confidence); in.Low < 0.99 || !math.IsInf(in.High, 1) {
		t.Errorf("p95 interval = %v, want from the timeout up", in)
	}
}

func TestWarmupIsRecordedButNotMeasured(t *testing.T) {
	s := script{stage: results.Stage{Warmup: 2 * time.Second, Duration: 8 * time.Second}, requests: 1000,
		request: func(i int, r *results.Record) {
			if i < 200 {
				r.Finished += time.Second
			}
		}}.summary(t)
	if s.Total.Sent != 800 || s.Warmup.Sent != 200 {
		t.Errorf("measured %d and warm-up %d, want 800 and 200", s.Total.Sent, s.Warmup.Sent)
	}
	near(t, "max", s.Total.Latency.Max, 0.010, 0)
	near(t, "rate of a stage that states none", s.Stages[0].Rate, 100, 1e-9)
	near(t, "first point's p95", s.Timeline[0].P95, 1.010, 0.002)
	var logged int64
	for slice := range s.Slices() {
		logged += slice.Latency.Count
	}
	if logged != 800 {
		t.Errorf("the interval log holds %d requests, want 800", logged)
	}
}

func TestRateOfAStageThatEndsEarly(t *testing.T) {
	planned := results.Stage{Rate: 100, Duration: time.Minute}
	tenSeconds := func(i int, r *results.Record) {
		r.Scheduled = time.Duration(i) * 10 * ms
		r.Sent, r.Finished = r.Scheduled, r.Scheduled+ms
	}
	cut := script{stage: planned, requests: 1000, request: tenSeconds, ending: results.Truncated}.summary(t)
	near(t, "λ of a cut file", cut.Stages[0].Lambda, 100, 0.2)

	r := script{stage: planned, requests: 1000, request: tenSeconds}.record(t)
	planned.Duration = 10 * time.Second
	must(t, r.Stage(planned))
	s := r.Summary()
	near(t, "λ of a stage announced again", s.Stages[0].Lambda, 100, 0)
	if cut.FellShort() || s.FellShort() {
		t.Error("the generator was blamed for a stage that ended early")
	}
}

func TestFocusMeasuresAnEndpointInEachStage(t *testing.T) {
	names := []string{"GET /a", "POST /a", "GET /b", "GET /b"}
	s := script{options: Options{Focus: []string{"/a", "POST /a", "/c"}}, requests: 400, request: func(i int, r *results.Record) {
		r.Endpoint = names[i%4]
	}}.summary(t)
	for selector, want := range map[string]int64{"/a": 200, "POST /a": 100, "/c": 0} {
		if got := s.Stages[0].Focus[selector].Sent; got != want {
			t.Errorf("%s has %d requests, want %d", selector, got, want)
		}
	}
	if len(s.Endpoints) != 3 || s.Endpoints[1].Name != "GET /b" || s.Endpoints[1].Sent != 200 {
		t.Errorf("endpoints = %+v", s.Endpoints)
	}
}

func TestEndpointInFocusIsMeasuredPastTheLimitOnNames(t *testing.T) {
	s := script{options: Options{Focus: []string{"/late"}}, requests: 2000, request: func(i int, r *results.Record) {
		if r.Endpoint = fmt.Sprint("GET /", i); i >= 1900 {
			r.Endpoint = "GET /late"
		}
	}}.summary(t)
	if got := s.Stages[0].Focus["/late"].Sent; got != 100 {
		t.Errorf("the endpoint has %d requests, want 100", got)
	}
}

func TestTimelineIntegratesRequestsInFlight(t *testing.T) {
	s := script{requests: 1000, request: func(_ int, r *results.Record) { r.Finished = r.Sent + 3*time.Second }}.summary(t)
	area := 0.0
	for _, p := range s.Timeline {
		area += p.InFlight * p.Length.Seconds()
		if p.Start >= 3*time.Second && p.Start+p.Length <= 10*time.Second {
			near(t, "in flight", p.InFlight, 300, 1e-9)
			near(t, "rate", p.Sent, 100, 1e-9)
		}
	}
	near(t, "request-seconds", area, 3000, 1e-6)
}

func randomRecords(n int, seed uint64) []results.Record {
	rng := rand.New(rand.NewPCG(seed, 0))
	records := make([]results.Record, n)
	var at time.Duration
	for i := range records {
		at += time.Duration(rng.ExpFloat64()*1e5) * time.Microsecond
		records[i] = results.Record{
			Scheduled: at, Sent: at, Finished: at + time.Duration(rng.ExpFloat64()*2e4)*time.Microsecond,
			Outcome: results.Outcome(rng.IntN(20) / 19), Endpoint: "GET /", Backend: string(rune('a' + rng.IntN(3))),
		}
	}
	return records
}

func recordAll(t testing.TB, r *Recorder, records []results.Record) *Recorder {
	t.Helper()
	must(t, r.Stage(results.Stage{Duration: time.Minute}))
	for _, record := range records {
		must(t, r.Record(record))
	}
	return r
}

// figures prints what a summary reports, since NaN defeats a direct comparison.
func figures(s *Summary) string {
	st := s.Stages[0]
	text := fmt.Sprint(s.Total.Counts, s.Timeline, s.Warnings, s.Endpoints[0].Latency.P99,
		st.Latency.QuantileInterval(0.95, Confidence),
		st.OKLatency.MeanInterval(Confidence), st.ErrorInterval(Confidence))
	for _, b := range s.Pods {
		text += fmt.Sprint(b.Counts, b.Load, b.Slowness, b.Latency.P95)
	}
	return text
}

func TestOrderOfRecordsDoesNotMatter(t *testing.T) {
	records := randomRecords(3000, 1)
	want := figures(recordAll(t, new(Recorder), records).Summary())
	rand.New(rand.NewPCG(2, 0)).Shuffle(len(records), reflect.Swapper(records))
	if got := figures(recordAll(t, new(Recorder), records).Summary()); got != want {
		t.Errorf("shuffled:\n%s\nin order:\n%s", got, want)
	}
}

func TestSnapshotsStandStillWhileRecordingGoesOn(t *testing.T) {
	records := randomRecords(3000, 3)
	r := new(Recorder)
	var snapshots []*Recorder
	for chunk := range slices.Chunk(records, 1000) {
		snapshots = append(snapshots, recordAll(t, r, chunk).Snapshot())
	}
	for i, snapshot := range snapshots {
		want := figures(recordAll(t, new(Recorder), records[:1000*(i+1)]).Summary())
		if got := figures(snapshot.Summary()); got != want {
			t.Errorf("snapshot %d:\n%s\nwant:\n%s", i, got, want)
		}
	}
	if p := r.Progress(); p.Run.Sent != 3000 || p.P95 != r.Summary().Total.Latency.P95 {
		t.Errorf("progress = %+v", p)
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	r, rng, sent := new(Recorder), rand.New(rand.NewPCG(4, 0)), 0
	must(t, r.Stage(results.Stage{Duration: time.Hour}))
	heapAfter := func(requests int) float64 {
		for ; sent < requests; sent++ {
			at, name := time.Duration(sent)*ms, fmt.Sprint(sent)
			must(t, r.Record(results.Record{
				Scheduled: at, Sent: at, Finished: at + time.Duration(rng.ExpFloat64()*2e7),
				Outcome: results.Broken, Endpoint: name, Backend: name, Error: name,
			}))
			must(t, r.Event(results.Event{Kind: results.Warned, Message: name}))
		}
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / 1e6
	}
	if early, late := heapAfter(125_000), heapAfter(1_000_000); late > early+5 {
		t.Errorf("the heap grew from %.1f MB to %.1f MB", early, late)
	}
	s := r.Summary()
	if s.Total.Failed != 1_000_000 || len(s.Endpoints) != maxEndpoints+1 || s.Errors[0].Text != Other ||
		len(s.Timeline) > maxSpans {
		t.Errorf("%d failures, %d endpoints, %d points, errors led by %v", s.Total.Failed, len(s.Endpoints),
			len(s.Timeline), s.Errors[0])
	}
}

func TestBrokenStreamsAreRefused(t *testing.T) {
	r := new(Recorder)
	if r.Record(results.Record{}) == nil || r.Stage(results.Stage{Index: 3}) == nil {
		t.Error("a stage that was never announced was accepted")
	}
	must(t, r.Stage(results.Stage{}))
	if r.Record(results.Record{Outcome: 99}) == nil {
		t.Error("an unknown outcome was accepted")
	}
}

func TestWildTimesAreCountedAndNothingPanics(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		when := rapid.Map(rapid.Int64Range(-1<<61, 1<<61), func(n int64) time.Duration { return time.Duration(n) })
		r := new(Recorder)
		must(t, r.Stage(results.Stage{Start: when.Draw(rt, "start"), Duration: when.Draw(rt, "duration")}))
		n := rapid.IntRange(0, 20).Draw(rt, "n")
		for range n {
			must(t, r.Record(results.Record{
				Scheduled: when.Draw(rt, "scheduled"), Sent: when.Draw(rt, "sent"), Finished: when.Draw(rt, "finished"),
				Outcome: results.Outcome(rapid.IntRange(0, int(results.Unsent)).Draw(rt, "outcome")),
				Status:  rapid.Int().Draw(rt, "status"), Backend: "a",
			}))
		}
		st := r.Snapshot().Summary().Stages[0]
		if st.Scheduled != int64(n) {
			rt.Fatalf("counted %d of %d", st.Scheduled, n)
		}
		for _, in := range []stat.Interval{st.Latency.QuantileInterval(0.5, Confidence),
			st.Latency.MeanInterval(Confidence), st.ErrorInterval(Confidence)} {
			if st.Sent > 0 && !(in.Low <= in.Value && in.Value <= in.High) {
				rt.Fatalf("interval %v", in)
			}
		}
	})
}

func BenchmarkRecord(b *testing.B) {
	records := randomRecords(1<<14, 5)
	r := recordAll(b, new(Recorder), records)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		_ = r.Record(records[i%len(records)])
	}
}

func BenchmarkSnapshot(b *testing.B) {
	records := randomRecords(1<<17, 5)
	r := recordAll(b, new(Recorder), records)
	for b.Loop() {
		_ = r.Record(records[0])
		r.Snapshot()
	}
}

func BenchmarkSummary(b *testing.B) {
	r := recordAll(b, new(Recorder), randomRecords(20_000, 5))
	for b.Loop() {
		r.Summary()
	}
}
