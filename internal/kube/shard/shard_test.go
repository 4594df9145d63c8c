package shard

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

const ms = time.Millisecond

func twoShards() (a, b *testShard) {
	a, b = new(testShard), new(testShard)
	a.latency, a.age = 10*ms, 3*time.Hour
	b.latency, b.age = 10*ms, 7*ms
	return a, b
}

func (r *run) wantAll(t *testing.T, shards ...*testShard) {
	t.Helper()
	var sent int64
	for _, s := range shards {
		sent += s.sent.Load()
	}
	if sent == 0 || int64(len(r.records)) != sent {
		t.Errorf("%d records arrived of %d requests sent", len(r.records), sent)
	}
}

// worstTiming compares the merged timeline with the true times of sending.
func (r *run) worstTiming() (worst time.Duration) {
	for _, record := range r.records {
		worst = max(worst, r.header.Start.Add(record.Sent).Sub(time.UnixMicro(record.BytesIn)).Abs())
	}
	return worst
}

func TestShardsMergeIntoOneTimeline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		b.out, b.back = 200*time.Microsecond, 200*time.Microsecond
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, 5*time.Second, 100, 200), a.launch(t), b.launch(t))

		if r.ending.Reason != results.Completed || len(r.events) > 0 || len(r.stages) != 2 {
			t.Fatalf("ending %+v, events %+v, stages %+v", r.ending, r.events, r.stages)
		}
		if a.sent.Load() != 750 || b.sent.Load() != 750 || r.stages[1].Rate != 200 {
			t.Errorf("the shards sent %d and %d in stages %+v, want half each", a.sent.Load(), b.sent.Load(), r.stages)
		}
		if b.config.Shard != 1 || b.config.Shards != 2 || b.config.MaxInFlight != 51 {
			t.Errorf("the second shard's part is %+v", b.config)
		}
		r.wantAll(t, a, b)
		if worst := r.worstTiming(); worst > time.Microsecond {
			t.Errorf("a record is %v off its true time", worst)
		}
		if first := r.records[:2]; first[0].Sent != r.stages[0].Start || first[1].Sent != first[0].Sent {
			t.Errorf("the stage began at %v, and the shards at %v and %v", r.stages[0].Start, first[0].Sent, first[1].Sent)
		}
		if !slices.IsSortedFunc(r.records, func(x, y results.Record) int { return cmp.Compare(x.Finished, y.Finished) }) {
			t.Error("the records are not in the order that they finished")
		}
		<-a.exited
		if a.exit != nil {
			t.Errorf("a dismissed shard exits with %v", a.exit)
		}
	})
}

// The mean of these shards' p95s is 109 ms.
func TestPercentilesComeFromMergedRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var remotes []Remote
		for i := range 10 {
			s := new(testShard)
			if s.latency = 10 * ms; i == 0 {
				s.latency = time.Second
			}
			remotes = append(remotes, s.launch(t))
		}
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Second, 1000), remotes...)
		var latencies results.Histogram
		for _, record := range r.records {
			latencies.Record(record.Latency())
		}
		if p95 := latencies.Quantile(0.95); len(r.records) != 1000 || (p95-time.Second).Abs() > ms {
			t.Errorf("%d records have a p95 of %v, want 1000 and 1s", len(r.records), p95)
		}
	})
}

func TestRecordsSurviveBrokenConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		a.budget = 6000 // some connection breaks every few seconds, anywhere in an answer
		time.AfterFunc(3*time.Second, func() { b.down.Store(true) })
		time.AfterFunc(7*time.Second, func() { b.down.Store(false) })
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, 20*time.Second, 400), a.launch(t), b.launch(t))
		if r.ending.Reason != results.Completed || len(r.records) != 8000 {
			t.Errorf("%d records, ending %+v", len(r.records), r.ending)
		}
		r.wantAll(t, a, b)
	})
}

func TestShardStopsWhenTheCoordinatorVanishes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := twoShards()
		vanished := time.Now().Add(3 * time.Second)
		time.AfterFunc(time.Until(vanished), func() { a.down.Store(true) })
		exitedAfter := make(chan time.Duration, 1)
		remote := a.launch(t)
		go func() { <-a.exited; exitedAfter <- time.Since(vanished) }()
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Hour, 100), remote)

		if sending := time.UnixMicro(a.lastSent.Load()).Sub(vanished); sending > 8*time.Second {
			t.Errorf("the shard went on sending for %v", sending)
		}
		if after := <-exitedAfter; after > 20*time.Second || !errors.Is(a.exit, errSilence) {
			t.Errorf("the shard exited after %v with %v", after, a.exit)
		}
		if lost := r.event("shard-lost"); lost.Kind != results.FellShort || r.ending.Reason != results.Aborted ||
			len(r.records) < 200 {
			t.Errorf("%d records, events %+v, ending %+v", len(r.records), r.events, r.ending)
		}
	})
}

func TestShardNeverResumesAfterItsLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		back := time.Now().Add(13 * time.Second)
		time.AfterFunc(3*time.Second, func() { b.down.Store(true) })
		time.AfterFunc(time.Until(back), func() { b.down.Store(false) })
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Minute, 100, 100), a.launch(t), b.launch(t))

		if time.UnixMicro(b.lastSent.Load()).After(back) {
			t.Error("the shard sent again once the coordinator was back")
		}
		if lost := r.event("shard-lost"); !strings.Contains(lost.Message, "nothing from the coordinator for 8s") {
			t.Errorf("events %+v", r.events)
		}
		r.wantAll(t, a, b)
	})
}

func TestLostShardEndsTheRunAndKeepsItsRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		remotes := []Remote{a.launch(t), b.launch(t)}
		time.AfterFunc(4*time.Second, b.terminate)
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Minute, 100, 200), remotes...)

		lost := r.event("shard-lost")
		if lost.Kind != results.FellShort || !strings.Contains(lost.Message,
			"Shard 1 (pod) was lost: its pod was deleted") || r.ending.Reason != results.Aborted {
			t.Errorf("events %+v, ending %+v", r.events, r.ending)
		}
		r.wantAll(t, a, b)
		if last := r.stages[len(r.stages)-1]; last.Index != 0 || (last.End()-4*time.Second).Abs() > 200*ms {
			t.Errorf("the stages are %+v, want one that ends at 4s", r.stages)
		}
		if extra := a.sent.Load() - b.sent.Load(); extra > 10 {
			t.Errorf("the other shard sent %d more requests", extra)
		}
	})
}

func TestKnownLossSavesWaitingForADeadShard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		doomed := b.launch(t)
		doomed.Gone = func(context.Context) error { return errors.New("it ran out of memory") }
		time.AfterFunc(2*time.Second, func() { b.down.Store(true) })
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Minute, 100), a.launch(t), doomed)
		if r.err == nil || !strings.Contains(r.err.Error(), "out of memory") || r.ending.At > 6*time.Second {
			t.Errorf("the run ended at %v with %v", r.ending.At, r.err)
		}
	})
}

func TestFullSpoolStopsTheShard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := twoShards()
		a.spoolLimit = 1500
		time.AfterFunc(2*time.Second, func() { a.down.Store(true) })
		time.AfterFunc(5*time.Second, func() { a.down.Store(false) })
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Minute, 100), a.launch(t))
		if !errors.Is(r.err, errSpoolFull) || a.sent.Load() > 500 || len(r.records) < 100 {
			t.Errorf("%d sent, %d recorded, error %v", a.sent.Load(), len(r.records), r.err)
		}
	})
}

func TestInterruptionKeepsEveryRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		ctx, interrupt := context.WithTimeout(t.Context(), 3*time.Second)
		defer interrupt()
		r := coordinate(ctx, t, loadgen.Config{}, fixed(t, time.Minute, 100), a.launch(t), b.launch(t))
		if r.ending.Reason != results.Interrupted || r.err != nil || len(r.events) > 0 || r.ending.At > 3100*ms {
			t.Errorf("ending %+v, error %v, events %+v", r.ending, r.err, r.events)
		}
		r.wantAll(t, a, b)
	})
}

// impatient ends each stage after two seconds.
type impatient struct {
	loadgen.Planner
	inFlight int
}

func (p *impatient) Continue(progress loadgen.Progress) bool {
	p.inFlight = progress.InFlight
	return progress.Elapsed < 2*time.Second
}

func TestPlannerEndsStagesEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		a.latency, b.latency = time.Second, time.Second
		planner := &impatient{Planner: fixed(t, time.Minute, 100, 100)}
		r := coordinate(t.Context(), t, loadgen.Config{}, planner, a.launch(t), b.launch(t))
		if r.ending.Reason != results.Completed || len(r.stages) != 4 {
			t.Fatalf("ending %+v, stages %+v", r.ending, r.stages)
		}
		for _, again := range []results.Stage{r.stages[1], r.stages[3]} {
			if again.Duration < 2*time.Second || again.Duration > 2300*ms {
				t.Errorf("a stage was announced again as %+v", again)
			}
		}
		if planner.inFlight < 98 || planner.inFlight > 102 {
			t.Errorf("the planner saw %d in flight; Little's law says 100", planner.inFlight)
		}
		r.wantAll(t, a, b)
	})
}

func TestTokensAndRoutesKeepReachingShards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := twoShards()
		began := time.Now()
		era := func() int { return int(time.Since(began) / (5 * time.Second)) }
		load := loadgen.Config{
			Token: func(context.Context) (string, time.Time, error) {
				if era() == 2 {
					return "", time.Time{}, errors.New("the command printed a secret")
				}
				return fmt.Sprint("token", era()), time.Time{}, nil
			},
			Backends: func() []loadgen.Backend { return []loadgen.Backend{{Name: fmt.Sprint("pod", era())}} },
		}
		r := coordinate(t.Context(), t, load, fixed(t, 18*time.Second, 10), a.launch(t))
		var tokens, pods []string
		for _, record := range r.records {
			tokens, pods = append(tokens, record.Endpoint), append(pods, record.Backend)
		}
		if got := fmt.Sprint(slices.Compact(tokens), slices.Compact(pods)); got != "[token0 token1 token3] [pod0 pod1 pod2 pod3]" {
			t.Errorf("the shard used %s", got)
		}
		if len(r.events) != 1 || r.events[0].Code != "token-refresh" || strings.Contains(r.events[0].Message, "secret") {
			t.Errorf("events %+v", r.events)
		}
	})
}

func TestDoubtfulClocksAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		b.out, b.back = 2*ms, 18*ms
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Second, 100, 100), a.launch(t), b.launch(t))
		if len(r.events) != 1 || !strings.Contains(r.events[0].Message, "within 10") {
			t.Errorf("events %+v, want one warning of half the round trip", r.events)
		}
		if worst := r.worstTiming(); worst != 8*ms {
			t.Errorf("the worst record is %v off; half the path's asymmetry is 8ms", worst)
		}
	})
}

func TestShardThatCannotBeginSaysWhy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoShards()
		b.failure = errors.New("cannot reach http://shop")
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Second, 100), a.launch(t), b.launch(t))
		if r.err == nil || r.err.Error() != "shard 1 (pod) could not begin: cannot reach http://shop" ||
			a.sent.Load() > 0 || !r.header.Start.IsZero() {
			t.Errorf("error %v, after %d requests", r.err, a.sent.Load())
		}
	})
}

func TestShardWaitsForASidecarButNotForEver(t *testing.T) {
	for starts, begins := range map[time.Duration]bool{8 * time.Second: true, time.Minute: false} {
		synctest.Test(t, func(t *testing.T) {
			a, b := twoShards()
			b.failure, b.mended = &net.OpError{Op: "dial", Err: errors.New("connection refused")}, time.Now().Add(starts)
			r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Second, 100), a.launch(t), b.launch(t))
			if (r.err == nil) != begins || (b.sent.Load() > 0) != begins {
				t.Errorf("a sidecar that starts after %v gave %d requests and the error %v", starts, b.sent.Load(), r.err)
			}
		})
	}
}

func TestPodThatIsNoShardIsNotTakenForAnEmptyRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hangsUp := Remote{Dial: func(context.Context) (net.Conn, error) { return nil, io.EOF }}
		r := coordinate(t.Context(), t, loadgen.Config{}, fixed(t, time.Second, 100), hangsUp)
		if !errors.Is(r.err, errNoAnswer) || !strings.Contains(r.err.Error(), "check that --image") {
			t.Errorf("the error is %v", r.err)
		}
	})
}

func TestShardObeysOnlyTheRunsKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := twoShards()
		remote := a.launch(t)
		for _, key := range []string{"", "another run's key", testKey + "!"} {
			l := newLink(t.Context(), remote, key, orders{})
			for method, path := range map[string]string{http.MethodPut: ordersPath, http.MethodGet: recordsPath + "?from=0"} {
				_, status, _ := l.try(t.Context(), method, path,
					[]byte(`{"serial":1,"shards":1,"stage":{"rate":100,"duration_ns":1000000000}}`))
				if status != http.StatusUnauthorized {
					t.Errorf("%s with key %q gets status %d", path, key, status)
				}
			}
			l.client.CloseIdleConnections()
		}
		<-a.exited
		if !errors.Is(a.exit, errNoContact) || a.sent.Load() > 0 {
			t.Errorf("the shard sent %d requests and exited with %v", a.sent.Load(), a.exit)
		}
	})
}

func TestRealGeneratorsOverLoopback(t *testing.T) {
	var mu sync.Mutex
	served := map[string]int{}
	service := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		served[r.URL.Path]++
	}))
	defer service.Close()
	load := loadgen.Config{Requests: []loadgen.Request{{URL: service.URL + "/{{seq}}"}}, Seed: 1}

	r := coordinate(t.Context(), t, load, fixed(t, 500*ms, 400), realShards(t, load)...)

	sent, moments := 0, map[time.Duration]bool{}
	for _, record := range r.records {
		moments[record.Scheduled] = true
		if record.Outcome.WasSent() {
			sent++
		}
	}
	mu.Lock()
	defer mu.Unlock()
	if r.ending.Reason != results.Completed || sent != len(served) {
		t.Errorf("%d requests were sent and %d distinct ones served; ending %+v", sent, len(served), r.ending)
	}
	// 200 are expected, give or take 14. Shards with one schedule would coincide.
	if n := len(r.records); n < 150 || n > 250 || len(moments) < n-5 {
		t.Errorf("%d arrivals at %d moments", n, len(moments))
	}
}

// realShards starts two on loopback.
func realShards(t *testing.T, load loadgen.Config) []Remote {
	t.Helper()
	var remotes []Remote
	var shards sync.WaitGroup
	t.Cleanup(shards.Wait)
	for range 2 {
		control, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		clocks, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		shards.Go(func() { _ = Serve(t.Context(), control, clocks, testKey, load) })
		remotes = append(remotes, Remote{ClockAddress: clocks.LocalAddr().String(),
			Dial: func(ctx context.Context) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, "tcp", control.Addr().String())
			}})
	}
	return remotes
}

func TestShardsRunAScenarioAndHandOverExamplesApartFromTheRun(t *testing.T) {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/login":
			fmt.Fprint(w, `{"token": "hunter2"}`)
		case "/pay":
			http.Error(w, "no funds for "+r.Header.Get("X-T"), http.StatusPaymentRequired)
		}
	}))
	defer service.Close()
	file, err := scenario.Parse("s.yaml", []byte(`
setup: [{post: /login, save: {t: {json: token}}}]
flows: [{name: buy, steps: [{get: /cart}, {think: 5ms}, {post: /pay, headers: {X-T: "{{t}}"}}]}]`), nil)
	if err != nil {
		t.Fatal(err)
	}
	// The shards get it as JSON.
	load := loadgen.Config{Requests: []loadgen.Request{{URL: service.URL}}, Seed: 1}
	if packed, err := json.Marshal(file); err != nil || json.Unmarshal(packed, &load.Scenario) != nil {
		t.Fatal(err)
	}
	r := coordinate(t.Context(), t, load, fixed(t, 300*ms, 100), realShards(t, load)...)
	if len(r.examples) != 1 || !strings.Contains(r.examples[0].Text, "no funds for ***") ||
		strings.Contains(fmt.Sprint(r.events), "funds") {
		t.Errorf("got examples %q and events %+v", r.examples, r.events)
	}
	paid := func(x results.Record) bool { return x.EndsFlow == "buy" && x.FlowAge >= 5*ms && x.FirstByte > 0 }
	if r.header.RequestsPerFlow != 2 || !slices.ContainsFunc(r.records, paid) {
		t.Errorf("got %+v and %+v", r.header, r.records)
	}
}
