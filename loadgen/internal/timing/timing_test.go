package timing

import (
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

const ms = time.Millisecond

func TestHeadersAreRead(t *testing.T) {
	type durations = map[string]time.Duration
	for _, test := range []struct {
		timing, envoy string // of a response that took 100 ms; | starts another header
		parts         durations
		inside        time.Duration
	}{
		// The example of the W3C's specification.
		{`miss, db;dur=53, app;dur=47.2|customView, dc;desc=atl|cache;desc="Cache Read";dur=23.2`, "",
			durations{"db": 53 * ms, "app": 47200 * time.Microsecond, "cache": 23200 * time.Microsecond}, 53 * ms},
		{`db;desc="a, b;dur=9 \" c";dur=5 , db ; DUR = "7";dur=1`, "", durations{"db": 12 * ms}, 12 * ms},
		{`db;dur=30, Total;dur=40`, "", durations{"db": 30 * ms, "Total": 40 * ms}, 40 * ms},
		{`db;dur=30`, "80", durations{"db": 30 * ms, upstream: 80500 * time.Microsecond}, 80500 * time.Microsecond},
		{`total;dur=500`, "", durations{"total": 500 * ms}, 100 * ms},
		{`a;dur=NaN, b;dur=-1, c;dur=1e99, <d>;dur=1, ;dur=1, e;dur=, f;dur=1`, "soon", durations{"f": ms}, ms},
	} {
		var got *results.Timings
		s := NewSampler(1, func(e results.Event) { got = e.Timings })
		s.Add(&results.Record{Finished: 100 * ms}, http.Header{"Server-Timing": strings.Split(test.timing, "|"),
			"X-Envoy-Upstream-Service-Time": {test.envoy}})
		s.Flush()
		if got == nil || !maps.Equal(got.Parts, test.parts) || got.Inside != test.inside || got.Latency != 100*ms {
			t.Errorf("%s: got %+v", test.timing, got)
		}
	}
}

func TestSamplingIsBoundedAndStopsWithoutHeaders(t *testing.T) {
	for timing, want := range map[string][2]int{"db;dur=1": {1800, 2200}, "miss": {patience, patience}} {
		s, wanted := NewSampler(10_000, func(results.Event) {}), 0
		for seq := range uint64(100_000) {
			if s.Wants(seq) {
				wanted++
				s.Add(&results.Record{}, http.Header{"Server-Timing": {timing}})
			}
		}
		if wanted < want[0] || wanted > want[1] {
			t.Errorf("%s: sampled %d responses in 10 s, want %v", timing, wanted, want)
		}
	}
}

func FuzzHeaders(f *testing.F) {
	f.Add(`db;desc="a,\"b";dur=5.5, total;dur=9`, "12")
	f.Add(`a;dur="\`, "-1")
	f.Fuzz(func(t *testing.T, timing, envoy string) {
		s := NewSampler(1, func(e results.Event) {
			if b := e.Timings; b.Inside < 0 || b.Inside > b.Latency || len(b.Parts) > mostParts {
				t.Errorf("got %+v", b)
			}
			for name, length := range e.Timings.Parts {
				if name == "" || len(name) > longestName || length < 0 ||
					strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
					t.Errorf("got part %q of %v", name, length)
				}
			}
		})
		s.Add(&results.Record{Finished: time.Second},
			http.Header{"Server-Timing": {timing}, "X-Envoy-Upstream-Service-Time": {envoy}})
		s.Flush()
	})
}
