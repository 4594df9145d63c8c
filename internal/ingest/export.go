package ingest

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	vegeta "github.com/tsenart/vegeta/v12/lib"

	"github.com/loadfit/loadfit/results"
)

// VegetaWriter is a Sink that writes vegeta's JSON results, an attack for each
// stage. So that vegeta reports the same figures, it leaves out warm-ups and
// requests that were never sent, and times each request from its schedule.
type VegetaWriter struct {
	out     *bufio.Writer
	encoder vegeta.Encoder
	header  results.Header
	origin  string
	attacks []exportedAttack
}

type exportedAttack struct {
	results.Stage
	name    string
	written uint64
}

// NewVegetaWriter returns a VegetaWriter whose output is whole after End.
func NewVegetaWriter(w io.Writer) *VegetaWriter {
	out := bufio.NewWriterSize(w, bufferSize)
	return &VegetaWriter{out: out, encoder: vegeta.NewJSONEncoder(out)}
}

// Begin notes the start and the target. A run without a wall clock starts in 1970.
func (w *VegetaWriter) Begin(h results.Header) error {
	if h.Start.IsZero() {
		h.Start = time.Unix(0, 0)
	}
	if strings.Contains(h.Target, "://") {
		w.origin, _ = splitURL(h.Target)
	}
	w.header = h
	return nil
}

// Stage names an attack. The names differ, since vegeta tells attacks by them.
func (w *VegetaWriter) Stage(s results.Stage) error {
	if s.Index < len(w.attacks) {
		return nil
	}
	name := s.Name
	if name == "" && s.Rate > 0 {
		name = fmt.Sprintf("%.6grps", s.Rate)
	}
	if name == "" || slices.ContainsFunc(w.attacks, func(a exportedAttack) bool { return a.name == name }) {
		name = fmt.Sprintf("%s-%d", cmp.Or(name, "stage"), s.Index+1)
	}
	w.attacks = append(w.attacks, exportedAttack{Stage: s, name: name})
	return nil
}

// Record writes one result.
func (w *VegetaWriter) Record(r results.Record) error {
	attack := &w.attacks[r.Stage]
	if !r.Outcome.WasSent() || attack.Warmup > 0 && r.Scheduled < attack.Start+attack.Warmup {
		return nil
	}
	result := vegeta.Result{
		Attack: attack.name, Seq: attack.written,
		Timestamp: w.header.Start.Add(r.Scheduled).UTC(), Latency: r.Latency(),
		BytesIn: uint64(r.BytesIn), BytesOut: uint64(r.BytesOut), URL: r.Endpoint,
	}
	attack.written++
	if method, path, _ := strings.Cut(r.Endpoint, " "); strings.HasPrefix(path, "/") {
		result.Method, result.URL = method, w.origin+path
	}
	switch r.Outcome {
	case results.OK:
		result.Code = uint16(cmp.Or(r.Status, http.StatusOK))
	case results.BadStatus:
		result.Code, result.Error = uint16(r.Status), strings.TrimSpace(fmt.Sprint(r.Status, " ", http.StatusText(r.Status)))
	case results.TimedOut:
		result.Latency, result.Error = max(result.Latency, w.header.Timeout), cmp.Or(r.Error, "timeout")
	default:
		result.Error = cmp.Or(r.Error, "no response")
	}
	return w.encoder.Encode(&result)
}

// Event does nothing: vegeta's results have no place for one.
func (w *VegetaWriter) Event(results.Event) error { return nil }

// End flushes the output.
func (w *VegetaWriter) End(results.Ending) error { return w.out.Flush() }
