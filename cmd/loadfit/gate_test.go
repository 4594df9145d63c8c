package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/results"
)

// quietService is four workers of the given time at 50 req/s, measured from 0:04 to 0:44.
func quietService(work sim.Time, seed uint64) sim.Sweep {
	return sim.Sweep{Service: sim.Serve(sim.Hold(&sim.Pool{Size: 4}, sim.Call(work))), Rates: []float64{50},
		Requests: 2000, Seed: seed}
}

func saveRun(t *testing.T, path string, sweep sim.Sweep, mishaps ...sim.Mishap) string {
	t.Helper()
	var file bytes.Buffer
	writer := results.NewWriter(&file)
	if err := errors.Join(sweep.WriteWith(writer, mishaps...), writer.Close(),
		os.WriteFile(path, file.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

// expect runs a command line, checks its exit code unless that is -1, and looks for each text, or for its absence after a !.
func expect(t *testing.T, code int, args []string, texts ...string) {
	t.Helper()
	var out bytes.Buffer
	got := execute(t.Context(), args, &out, &out)
	said := strings.Join(strings.Fields(out.String()), " ")
	if code >= 0 && got != code {
		t.Errorf("%v: exit code %d, want %d\n%s", args, got, code, &out)
	}
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(said, text) == absent {
			t.Errorf("%v: %q must be absent: %v\n%s", args, text, absent, &out)
		}
	}
}

var usualSLOs = []string{"--slo", "errors<1%", "--slo", "p95<200ms"}

func TestBrokenReleaseFailsBothGates(t *testing.T) {
	t.Parallel()
	const s = time.Second
	dir, work := t.TempDir(), sim.Exponential(20*time.Millisecond)
	base := saveRun(t, filepath.Join(dir, "base.run"), quietService(work, 1))
	for says, mishap := range map[string]sim.Mishap{
		"very request failed from 0:20 to the end": sim.During(20*s, time.Hour, sim.Answering(500)),
		"very request failed from 0:10 to 0:14":    sim.During(10*s, 14*s, sim.Answering(500)),
		"s from 0:10 to 0:1":                       sim.Stalling(10*s, 15*s, 0.25),
	} {
		broken := saveRun(t, filepath.Join(dir, "broken.run"), quietService(work, 2), mishap)
		// The fit must see the queue, and not the incident.
		expect(t, 1, append([]string{"report", broken}, usualSLOs...), says, "!times as long", "!unexplained", "!pauses")
		expect(t, 1, []string{"compare", base, broken}, says)
	}
}

func TestComparisonNamesTheEndpointAndTheSizes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	release := func(name string, seed uint64, usual, rare time.Duration, size int64) string {
		sweep := quietService(sim.Exponential(usual), seed)
		sweep.Service.Endpoints[0].Weight = 199
		sweep.Service.Endpoints = append(sweep.Service.Endpoints,
			sim.Endpoint{Name: "POST /pay", Weight: 1, Steps: []sim.Step{sim.Call(sim.Gamma(rare, 0.5))}})
		return saveRun(t, filepath.Join(dir, name), sweep, func(r *results.Record) { r.BytesIn = size })
	}
	const ms = time.Millisecond
	base, empty := release("base.run", 1, 20*ms, 12*ms, 5000), release("empty.run", 3, 2*ms, 2*ms, 46)
	expect(t, 1, []string{"compare", base, release("slow.run", 2, 20*ms, 200*ms, 5000)}, "latency of POST /pay rose")
	expect(t, 0, []string{"compare", base, empty}, "Responses shrank from 5 kB to 46 B", "noise between runs is unknown")
	expect(t, 0, []string{"report", empty}, "46 B")
}

func TestSeveralBaseRunsAllowForASlowDay(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	day := func(name string, micros uint64) string {
		work := sim.Gamma(time.Duration(micros)*time.Microsecond, 0.3)
		return saveRun(t, filepath.Join(dir, name), quietService(work, micros))
	}
	var days []string
	for i, micros := range []uint64{19_000, 20_800, 20_000, 21_200} {
		days = append(days, day(fmt.Sprint(i, ".run"), micros))
	}
	today := day("today.run", 21_700)
	expect(t, 1, []string{"compare", days[0], today})
	expect(t, 0, []string{"compare", "--base", dir, today}, "the 4 base runs", "History", "~", "!unknown, and a slow day")
	expect(t, 1, []string{"compare", "--base", days[0], "--base", days[1], "--base", days[2], "--base", days[3],
		day("slow.run", 28_000)})
	expect(t, 2, []string{"compare", "--base", days[0], "--base", days[0], today}, "the same run")
	expect(t, 2, []string{"compare", "--base", t.TempDir(), today}, "no .run file")
	expect(t, 2, []string{"compare", "--base", days[0]}, "name a candidate")
}

func TestNoAllClearBesideAFailure(t *testing.T) {
	t.Parallel()
	sweep := quietService(sim.Gamma(20*time.Millisecond, 0.05), 1)
	sweep.Rates = []float64{100, 160, 366}
	overloaded := saveRun(t, filepath.Join(t.TempDir(), "a.run"), sweep)
	expect(t, 1, append([]string{"report", overloaded}, usualSLOs...), "!Nothing needs fixing")
	sweep.Rates = sweep.Rates[:2]
	failing := saveRun(t, overloaded, sweep, sim.Striking(0.05, rand.New(rand.NewPCG(1, 1)), sim.Answering(500)))
	expect(t, 1, append([]string{"report", failing}, usualSLOs...), "!Nothing needs fixing")
}

func TestRunsAgainstAServer(t *testing.T) {
	routes := http.NewServeMux()
	routes.HandleFunc("/", func(http.ResponseWriter, *http.Request) {})
	routes.Handle("/account", http.RedirectHandler("/signin?next=hunter2", http.StatusFound))
	routes.Handle("/loop", http.RedirectHandler("/loop", http.StatusFound))
	routes.Handle("/slash", http.RedirectHandler("/slash/", http.StatusMovedPermanently))
	routes.HandleFunc("/cut", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "100") })
	routes.HandleFunc("/broken", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
	server := httptest.NewServer(routes)
	defer server.Close()
	run := func(path string, args ...string) []string {
		out := filepath.Join(t.TempDir(), "a.run")
		return append([]string{"run", server.URL + path, "--rates", "50", "--duration", "500ms", "--warmup", "0s",
			"--seed", "1", "--out", out}, args...)
	}
	const anyCode = -1 // a busy machine makes the generator fall short
	expect(t, 3, run("/account", "-L", "--slo", "p50<1m"), "100% of requests were redirected to /signin", "!hunter2")
	expect(t, anyCode, run("/account", "-L", "--expect-redirect", "/signin"), "100% to /signin", "!never reached")
	expect(t, anyCode, run("/slash", "-L"), "100% to /slash", "!never reached")
	expect(t, 3, run("/loop", "-L"), "round in a loop", "!stopped answering")
	expect(t, 3, run("/cut"), "response body cut short", "!200 OK")
	expect(t, 2, run("/", "--abort-on-fail"), "needs an SLO")
	expect(t, 2, run("/", "--expect-redirect", "/signin"), "add -L")
	// Without the abort, this would outlast the test's own time limit.
	expect(t, 1, run("/broken", "--slo", "errors<=0%", "--abort-on-fail", "--duration", "1h"), "errors<=0% had failed at 50 req/s")
}

func TestSuggestedCommandSaysThatItLacksTheQuery(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	path := filepath.Join(t.TempDir(), "a.run")
	expect(t, -1, []string{"run", server.URL + "/?q=shoes", "--rates", "20", "--duration", "500ms", "--warmup", "0s",
		"--seed", "1", "--out", path},
		"query, which was left out", "!shoes")
}
