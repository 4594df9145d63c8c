package results

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// calls is a Sink that keeps what it receives, in order.
type calls []any

func (c *calls) add(v any) error       { *c = append(*c, v); return nil }
func (c *calls) Begin(h Header) error  { return c.add(h) }
func (c *calls) Stage(s Stage) error   { return c.add(s) }
func (c *calls) Record(r Record) error { return c.add(r) }
func (c *calls) Event(e Event) error   { return c.add(e) }
func (c *calls) End(e Ending) error    { return c.add(e) }

// flush, among calls, stands for a call of Writer.Flush.
type flush struct{}

type fataler interface{ Fatalf(string, ...any) }

func (c calls) encode(t fataler) []byte {
	var file bytes.Buffer
	w := NewWriter(&file)
	for _, call := range c {
		var err error
		switch v := call.(type) {
		case Header:
			err = w.Begin(v)
		case Stage:
			err = w.Stage(v)
		case Record:
			err = w.Record(v)
		case Event:
			err = w.Event(v)
		case Ending:
			err = w.End(v)
		case flush:
			err = w.Flush()
		}
		if err != nil {
			t.Fatalf("writing %+v: %v", call, err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatalf("Close: %v", err)
	}
	return file.Bytes()
}

func (c calls) withoutFlushes() calls {
	return slices.DeleteFunc(slices.Clone(c), func(v any) bool { _, is := v.(flush); return is })
}

func decode(t fataler, file []byte) calls {
	var got calls
	if err := Read(bytes.NewReader(file), &got); err != nil {
		t.Fatalf("Read: %v", err)
	}
	return got
}

// version1 is what testdata/version1.run holds. Neither may ever change.
func version1() calls {
	const us, ms = time.Microsecond, time.Millisecond
	return calls{
		Header{
			Start: time.Date(2026, 12, 20, 6, 0, 0, 123456000, time.UTC), Tool: "loadfit", Version: "0.1.0",
			Engine: "fast", Target: "http://shop.test/", Seed: math.MaxUint64, Timeout: 30 * time.Second,
			MaxInFlight: 1000, Labels: map[string]string{"version": "1.4"},
			Workload: &Workload{
				Namespace: "staging", Service: "shop", Kind: "Deployment", Name: "shop", Pods: 3,
				Images: []string{"shop:1.4"}, CPURequest: 0.5, MemoryRequest: 1 << 28,
				Autoscaler: &Autoscaler{Name: "shop", MinPods: 2, MaxPods: 9, CPUTarget: 70},
			},
			Caveats: Caveats{TimeStep: ms, LatencyStep: 100 * us, NoSchedule: true, ClosedLoop: true, Sampled: true,
				OmitsFailures: true},
		},
		Stage{Index: 0, Name: "low", Rate: 50, Warmup: time.Second, Duration: 20 * time.Second},
		Record{Scheduled: 10 * ms, Sent: 10*ms + 41*us, Finished: 31 * ms, Status: 200, BytesIn: 512, Endpoint: "GET /",
			Backend: "shop-a"},
		Record{Scheduled: 12 * ms, Sent: 12*ms + 7*us, Finished: 14 * ms, Outcome: BadStatus, Status: 503, BytesOut: 90,
			Endpoint: "POST /café", Backend: "shop-b"},
		flush{},
		Record{Scheduled: 40 * ms, Sent: 41 * ms, Finished: 30041 * ms, Outcome: TimedOut, Endpoint: "GET /", Error: "timeout"},
		Event{At: 5 * time.Second, Kind: Scaled, Code: "scaled", Message: "3 to 4 pods", Pods: 4},
		Stage{Index: 1, Rate: 100.5, Start: 31 * time.Second, Duration: 20 * time.Second},
		Record{Stage: 1, Scheduled: 31001 * ms, Sent: 31001 * ms, Finished: 31002 * ms, Outcome: Broken, Error: "connection reset"},
		Record{Stage: 1, Scheduled: 31003 * ms, Sent: 31003 * ms, Finished: 31003 * ms, Outcome: Dropped},
		Record{Stage: 1, Scheduled: 31004 * ms, Sent: 31004 * ms, Finished: 31004 * ms, Outcome: Unsent,
			Error: "too many open files"},
		Record{Stage: 1, Scheduled: 31005 * ms, Sent: 31006 * ms, Finished: 32000 * ms, Outcome: Abandoned},
		Stage{Index: 1, Rate: 100.5, Start: 31 * time.Second, Duration: time.Second},
		Ending{At: 32 * time.Second, Reason: Interrupted, Message: "stopped by a signal"},
	}
}

func TestVersion1StaysReadable(t *testing.T) {
	file, err := os.ReadFile("testdata/version1.run")
	if err != nil {
		t.Fatal(err)
	}
	if got, want := decode(t, file), version1().withoutFlushes(); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestRoundTrip(t *testing.T) {
	text := rapid.OneOf(rapid.SampledFrom([]string{"", "GET /", "\xff\x00"}), rapid.StringN(0, 40, -1))
	rapid.Check(t, func(t *rapid.T) {
		run := calls{Header{Tool: "loadfit"}, Stage{}, Stage{Index: 1}}
		for range rapid.IntRange(0, 60).Draw(t, "records") {
			times := rapid.SliceOfN(rapid.Int64Range(-maxMicros, maxMicros), 3, 3).Draw(t, "times")
			slices.Sort(times)
			run = append(run, Record{
				Stage:     rapid.IntRange(0, 1).Draw(t, "stage"),
				Scheduled: time.Duration(times[0] * 1000), Sent: time.Duration(times[1] * 1000),
				Finished: time.Duration(times[2] * 1000),
				Outcome:  Outcome(rapid.IntRange(0, int(Unsent)).Draw(t, "outcome")),
				Status:   rapid.IntRange(0, 999).Draw(t, "status"),
				BytesIn:  rapid.Int64Min(0).Draw(t, "in"), BytesOut: rapid.Int64Min(0).Draw(t, "out"),
				Endpoint: text.Draw(t, "endpoint"), Backend: text.Draw(t, "backend"), Error: text.Draw(t, "error"),
				RedirectedTo: text.Draw(t, "redirect"), EndsFlow: text.Draw(t, "flow"),
				FirstByte: time.Duration(1000 * rapid.Int64Range(0, times[2]-times[0]).Draw(t, "first byte")),
				FlowAge:   time.Duration(1000 * rapid.Int64Range(0, maxMicros).Draw(t, "age")),
			})
			if rapid.IntRange(0, 9).Draw(t, "flush") == 9 {
				run = append(run, flush{})
			}
		}
		run = append(run, Ending{Reason: Completed})
		if got := decode(t, run.encode(t)); !reflect.DeepEqual(got, run.withoutFlushes()) {
			t.Fatalf("got %+v", got)
		}
	})
}

func TestColumnRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.Uint64(), 1, 200).Draw(t, "values")
		got := make([]uint64, len(values))
		rest, err := readColumn(append(appendColumn(nil, values), "rest"...), got)
		if err != nil || string(rest) != "rest" || !slices.Equal(got, values) {
			t.Fatalf("got %v, rest %q, error %v", got, rest, err)
		}
	})
}

// requirePrefix checks that got is the start of want followed by a Truncated
// ending, and returns the length of that start.
func requirePrefix(t *testing.T, what string, got, want calls) int {
	t.Helper()
	last := len(got) - 1
	if end, _ := got[last].(Ending); end.Reason != Truncated {
		t.Fatalf("%s: ends with %+v", what, got[last])
	}
	if reflect.DeepEqual(got[:last], calls{Header{Tool: "loadfit"}}) {
		return 0
	}
	if !reflect.DeepEqual(got[:last], want[:last]) {
		t.Fatalf("%s: misread as %+v", what, got)
	}
	return last
}

func TestCutAtAnyByteKeepsWhatWasFlushed(t *testing.T) {
	run := version1()
	file, want := run.encode(t), run.withoutFlushes()
	delivered := map[int]int{}
	for length := 1; length < len(file); length++ {
		delivered[length] = requirePrefix(t, fmt.Sprint("cut at ", length), decode(t, file[:length]), want)
		if delivered[length] < delivered[length-1] {
			t.Fatalf("%d bytes gave less than %d did", length, length-1)
		}
	}
	if flushed := len(run[:5].encode(t)); delivered[flushed] != 4 {
		t.Errorf("got %d calls up to the first flush, want 4", delivered[flushed])
	}
}

func TestAnyFlippedBitIsDetected(t *testing.T) {
	file, want := version1().encode(t), version1().withoutFlushes()
	for i := range file {
		damaged := slices.Clone(file)
		damaged[i] ^= 1 << (i % 8)
		var got calls
		if err := Read(bytes.NewReader(damaged), &got); (err != nil) != (i <= len(signature)) {
			t.Fatalf("byte %d: error %v", i, err)
		} else if err == nil {
			requirePrefix(t, fmt.Sprint("byte ", i), got, want)
		}
	}
}

func TestLostFrameIsDetected(t *testing.T) {
	run := version1()
	file := run.encode(t)
	from, to := len(run[:6].encode(t)), len(run[:7].encode(t)) // the event
	got := decode(t, slices.Delete(file, from, to))
	if n := requirePrefix(t, "lost frame", got, run.withoutFlushes()); n != 5 {
		t.Errorf("got %d calls, want 5", n)
	}
}

func fileOf(frames ...string) []byte {
	w := frameWriter{buffer: append([]byte(signature), formatVersion)}
	for _, frame := range frames {
		w.add(frame[0], []byte(frame[1:]))
	}
	return w.buffer
}

func TestLaterAdditionsAreSkipped(t *testing.T) {
	// One record with a constant status of 100, and a forty-first column.
	got := decode(t, fileOf(`H{"tool":"loadfit","new":1}`, "xanything", `S{}`,
		"R\x01\x00\xa0\x80\x80\x80\x80\x20\x64\xff\x07\xff", `E{"reason":"completed"}`))
	want := calls{Header{Tool: "loadfit"}, Stage{}, Record{Status: 100}, Ending{Reason: Completed}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestRefusals(t *testing.T) {
	for want, file := range map[string]string{
		"empty":                  "",
		"not a loadfit run file": "timestamp,latency\n",
		"copied as text":         strings.ReplaceAll(signature, "\r\n", "\n") + "\x01H",
		"version 2":              signature + "\x02",
		"kind 'X'":               string(fileOf("H{}", "X")),
	} {
		if err := Read(strings.NewReader(file), new(calls)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}

func TestHostileFramesEndTheRun(t *testing.T) {
	for name, frame := range map[string]string{
		"oversized payload":  "x" + strings.Repeat("x", maxPayload+1),
		"too many records":   "R\xff\xff\xff\xff\x0f\x00\x00",
		"unknown stage":      "R\x01\x00\x08\x01\xff",
		"unknown text":       "R\x01\x00\x80\x02\x01\xff",
		"time out of range":  "R\x01\xfe\xff\xff\xff\xff\xff\xff\xff\x7f\x00",
		"text past the end":  "T\x01\xff\x01a",
		"stage out of order": `S{"index":2000000000}`,
		"second header":      "H{}",
	} {
		got := decode(t, fileOf("H{}", "S{}", frame, `E{"reason":"completed"}`))
		if n := requirePrefix(t, name, got, calls{Header{}, Stage{}, nil}); n != 2 {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

// positioned notes how much of the file was unread at each record.
type positioned struct {
	calls
	file   *bytes.Reader
	unread []int
}

func (p *positioned) Record(Record) error { p.unread = append(p.unread, p.file.Len()); return nil }

func TestReadDoesNotReadAhead(t *testing.T) {
	run := version1()
	file := append(run.encode(t), "after"...)
	sink := &positioned{file: bytes.NewReader(file)}
	if err := Read(sink.file, sink); err != nil {
		t.Fatal(err)
	}
	if want := len(file) - len(run[:5].encode(t)); sink.unread[0] != want || sink.file.Len() != len("after") {
		t.Errorf("%d bytes unread at the first record, want %d; %d at the end", sink.unread[0], want, sink.file.Len())
	}
}

func TestDistinctTextsStayBoundedAndExact(t *testing.T) {
	run := calls{Header{}, Stage{}}
	for i := range maxTexts + 100 {
		run = append(run, Record{Endpoint: "GET /", Error: fmt.Sprint("error ", i)})
	}
	for i := range 5000 {
		run = append(run, Record{Error: fmt.Sprintf("%2000d", i)})
	}
	run = append(run, Ending{Reason: Completed})
	if got := decode(t, run.encode(t)); !slices.Equal(got[1:], run[1:]) {
		t.Errorf("got %d calls, ending in %+v", len(got), got[len(got)-1])
	}
}

// traffic makes Poisson requests to eight endpoints on four pods, with bodies
// of varied size and a failure in a hundred.
func traffic(rate float64, count int) []Record {
	random := rand.New(rand.NewPCG(1, 2))
	exp := func(mean float64) time.Duration { return time.Duration(random.ExpFloat64() * mean * 1e9) }
	records := make([]Record, count)
	var at time.Duration
	for i := range records {
		at += exp(1 / rate)
		r := Record{Scheduled: at, Sent: at + exp(60e-6), Status: 200, BytesIn: 2000 + random.Int64N(20000), BytesOut: 300}
		r.Finished = r.Sent + exp(0.1)
		r.Endpoint, r.Backend = fmt.Sprint("GET /", random.IntN(8)), fmt.Sprint("pod-", random.IntN(4))
		if random.IntN(100) == 0 {
			r.Outcome, r.Status, r.Error, r.Finished = TimedOut, 0, "timeout", r.Sent+30*time.Second
		}
		records[i] = r
	}
	slices.SortFunc(records, func(a, b Record) int { return int(min(max(a.Finished-b.Finished, -1), 1)) })
	return records
}

func TestAtMostTwelveBytesARequest(t *testing.T) {
	for _, rate := range []float64{20, 200, 5000, 50000} {
		run := calls{version1()[0], Stage{}}
		records := traffic(rate, int(min(60*rate, 50000)))
		for i, r := range records {
			if i > 0 && r.Finished/time.Second != records[i-1].Finished/time.Second {
				run = append(run, flush{})
			}
			run = append(run, r)
		}
		size := float64(len(run.encode(t))) / float64(len(records))
		if t.Logf("%g/s: %.1f bytes a request", rate, size); size > 12 {
			t.Errorf("%g/s: over 12 bytes a request", rate)
		}
	}
}

func begun(t fataler, out io.Writer) *Writer {
	w := NewWriter(out)
	if err := errors.Join(w.Begin(Header{}), w.Stage(Stage{})); err != nil {
		t.Fatalf("%v", err)
	}
	return w
}

func TestRecordDoesNotAllocate(t *testing.T) {
	w, records := begun(t, io.Discard), traffic(5000, 2*maxBlock)
	if allocations := testing.AllocsPerRun(5, func() {
		for _, r := range records {
			_ = w.Record(r)
		}
	}); allocations > 0 {
		t.Errorf("%g allocations", allocations)
	}
}

type fullDisk struct{ writes int }

func (d *fullDisk) Write(p []byte) (int, error) {
	if d.writes++; d.writes == 3 {
		return 1, io.ErrShortWrite
	}
	return len(p), nil
}

func TestNothingFollowsAFailedWrite(t *testing.T) {
	disk := new(fullDisk)
	w := begun(t, disk)
	_ = w.Record(Record{})
	for _, err := range []error{w.Flush(), w.Record(Record{}), w.End(Ending{}), w.Close()} {
		if !errors.Is(err, io.ErrShortWrite) || disk.writes != 3 {
			t.Errorf("error %v after %d writes", err, disk.writes)
		}
	}
}

func TestWriterRefusesWhatCannotBeRead(t *testing.T) {
	w := begun(t, io.Discard)
	for i, err := range []error{
		NewWriter(io.Discard).Event(Event{}), w.Begin(Header{}), w.Stage(Stage{Index: 2}),
		w.Record(Record{Stage: 1}), w.Record(Record{Outcome: 99}), w.Event(Event{Message: strings.Repeat("x", maxPayload)}),
	} {
		if err == nil {
			t.Errorf("call %d was accepted", i)
		}
	}
}

// FuzzRead puts its input behind valid checksums, which would otherwise stop
// nearly every mutation at the door.
func FuzzRead(f *testing.F) {
	var b block
	for _, r := range traffic(100, 20) {
		b.add(&r, 1, 0, 0, 0, 0)
	}
	f.Add("T\x01\x01a", "R"+string(b.encode(nil)), version1().encode(f))
	f.Fuzz(func(t *testing.T, first, second string, raw []byte) {
		for _, file := range [][]byte{fileOf("H{}", "S{}", first+"x", second+"x"), raw} {
			var got calls
			if Read(bytes.NewReader(file), &got) != nil {
				continue
			}
			if _, ended := got[len(got)-1].(Ending); !ended {
				t.Fatalf("no ending in %+v", got)
			}
			for _, call := range got {
				if r, is := call.(Record); is && (r.Sent < r.Scheduled || r.Finished < r.Sent || r.Latency() < 0) {
					t.Fatalf("times out of order in %+v", r)
				}
			}
		}
	})
}

func BenchmarkWrite(b *testing.B) {
	w, records := begun(b, io.Discard), traffic(5000, 1<<16)
	for i := 0; b.Loop(); i++ {
		_ = w.Record(records[i%len(records)])
	}
}

type discard struct{ calls }

func (*discard) Record(Record) error { return nil }

func BenchmarkRead(b *testing.B) {
	const count = 1 << 18
	run := calls{Header{}, Stage{}}
	for _, r := range traffic(5000, count) {
		run = append(run, r)
	}
	file := run.encode(b)
	for b.Loop() {
		_ = Read(bytes.NewReader(file), new(discard))
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*count), "ns/record")
}
