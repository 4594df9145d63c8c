package kube

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// liveRun is a run against staging/shop that goes on until the test ends.
type liveRun struct {
	api      *apiServer
	port     string
	requests chan string // the first, as host and path
	headers  chan results.Header
	records  chan results.Record // the first
	events   chan results.Event
}

func (l *liveRun) Begin(h results.Header) error { l.headers <- h; return nil }
func (l *liveRun) Stage(results.Stage) error    { return nil }
func (l *liveRun) End(results.Ending) error     { return nil }

func (l *liveRun) Record(r results.Record) error {
	offer(l.records, r)
	return nil
}

func (l *liveRun) Event(e results.Event) error {
	if e.Kind != results.FellShort { // as a busy machine may
		l.events <- e
	}
	return nil
}

func offer[T any](c chan T, value T) {
	select {
	case c <- value:
	default:
	}
}

func receive[T any](t *testing.T, c chan T) T {
	t.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(time.Minute):
		t.Fatalf("no %T came", *new(T))
		panic("unreachable")
	}
}

func newLiveRun(t *testing.T) *liveRun {
	l := &liveRun{requests: make(chan string, 1), headers: make(chan results.Header, 1),
		records: make(chan results.Record, 1), events: make(chan results.Event, 100)}
	pod := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter,
		r *http.Request) {
		offer(l.requests, r.Host+r.URL.Path)
	}))
	t.Cleanup(pod.Close)
	address, err := url.Parse(pod.URL)
	check(t, err)
	l.port = address.Port()
	l.api = newAPIServer(t, l.port)
	return l
}

func loadOf(url string) request.Options {
	return request.Options{Requests: []loadgen.Request{{URL: url}}, Seed: 1}
}

func (l *liveRun) start(t *testing.T, o Options, target string) {
	o.Service, o.Access = "staging/shop", l.api.access
	run, err := Open(t.Context(), o, loadOf(o.URL(target)), "1.0", io.Discard)
	check(t, err)
	planner, err := loadgen.Fixed([]float64{50}, 0, 5*time.Minute)
	check(t, err)
	done := make(chan error, 1)
	go func() {
		_, err := loadgen.Run(t.Context(), run, planner, l)
		done <- err
	}()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
		check(t, run.Close())
	})
}

func TestRunRecordsAndWatchesTheWorkload(t *testing.T) {
	l := newLiveRun(t)
	l.start(t, Options{}, "/orders")

	want := results.Workload{
		Namespace: "staging", Service: "shop", Kind: "Deployment", Name: "shop-web", Pods: 1, Images: []string{"shop:1"},
		CPURequest: 0.25, MemoryRequest: 1 << 20, Autoscaler: &results.Autoscaler{Name: "shop-hpa", MinPods: 1,
			MaxPods: 9, CPUTarget: 60},
	}
	h := receive(t, l.headers)
	if manifest := h.Workload.Autoscaler.Manifest; !strings.Contains(manifest, `"stabilizationWindowSeconds":600`) ||
		!strings.Contains(manifest, "adapter/token") || strings.Contains(manifest, "hunter2") {
		t.Errorf("the autoscaler is recorded as %s", manifest)
	}
	want.Autoscaler.Manifest = h.Workload.Autoscaler.Manifest
	if !reflect.DeepEqual(*h.Workload, want) || h.Version != "1.0" {
		t.Errorf("the header is %+v, with %+v", h, *h.Workload)
	}
	if got := receive(t, l.requests); got != "shop.staging.svc:"+l.port+"/orders" {
		t.Errorf("the request was for %s", got)
	}

	slice := func(pods ...string) string { return fmt.Sprintf(shopSlice, l.port, endpointsOf(pods...)) }
	wantEvent := func(kind results.EventKind, pods int, phrase string) {
		t.Helper()
		if e := receive(t, l.events); e.Kind != kind || e.Pods != pods || !strings.Contains(e.Message, phrase) || e.At <= 0 {
			t.Errorf("the event is %+v, want %s with %q", e, kind, phrase)
		}
	}
	l.api.watches["endpointslices"] <- slice("a") // no change
	l.api.watches["endpointslices"] <- slice("a", "b", "c")
	wantEvent(results.Scaled, 3, "staging/shop went from 1 to 3 ready pods")
	l.api.watches["pods"] <- fmt.Sprintf(shopPod, 4)
	wantEvent(results.Restarted, 0, "web of pod a restarted (OOMKilled, exit status 137)")
	l.api.watches["pods"] <- strings.Replace(fmt.Sprintf(shopPod, 4), "shop:1", "shop:2", 1)
	wantEvent(results.Warned, 0, "runs shop:2")

	// What happens while a watch is down is caught up with, and a long outage is reported.
	l.api.set("GET endpointslices", refused(500, "InternalError", "etcd is down"))
	l.api.watches["endpointslices"] <- ""
	wantEvent(results.Warned, 0, "etcd is down")
	l.api.set("GET endpointslices", listOf(slice("a", "b")))
	l.api.watches["endpointslices"] <- ""
	wantEvent(results.Scaled, 2, "from 3 to 2")
}

func TestToPodsKeepsTheHostAndNamesThePod(t *testing.T) {
	l := newLiveRun(t)
	l.api.set("GET horizontalpodautoscalers", refused(403, "Forbidden", "not for you"))
	l.start(t, Options{ToPods: true}, "http://shop.example/cart")
	if got := receive(t, l.requests); got != "shop.example/cart" {
		t.Errorf("the request was for %s", got)
	}
	for r := receive(t, l.records); r.Backend != "a"; r = receive(t, l.records) {
		if r.Outcome.WasSent() {
			t.Fatalf("the record is %+v", r)
		}
	}
	if e := receive(t, l.events); e.Code != "autoscaler-unknown" {
		t.Errorf("the event is %+v", e)
	}
}

func TestUnreachableClusterAddressSuggestsShards(t *testing.T) {
	o := Options{Service: "staging/shop", Access: newAPIServer(t, "1").access}
	run, err := Open(t.Context(), o, loadOf(o.URL("")), "1.0", io.Discard)
	check(t, err)
	defer run.Close()
	wantError(t, run.Begin(t.Context(), nil), "add --shards 1")
}

func TestServiceFailures(t *testing.T) {
	for _, c := range []struct{ call, answer, want string }{
		{"GET services", refused(404, "NotFound", ""), `namespace mine at http://127.0.0.1`},
		{"GET services", refused(401, "Unauthorized", "Unauthorized"), "sign in again"},
		{"GET services", "{spec: {type: ExternalName, externalName: shop.example}}", "another name for shop.example"},
		{"GET endpointslices", listOf(), "no ready pods"},
		{"GET pods", refused(403, "Forbidden", `User "x" cannot list resource "pods"`), "deploy/rbac.yaml"},
	} {
		api := newAPIServer(t, "1")
		api.set(c.call, c.answer)
		o := Options{Service: "shop", Access: api.access}
		_, err := Open(t.Context(), o, loadOf(o.URL("")), "1.0", io.Discard)
		wantError(t, err, c.want)
	}
}

func TestShardsThatCannotStartLeaveNothing(t *testing.T) {
	pod := func(status string) string { return listOf("{metadata: {name: p}, status: " + status + "}") }
	state := func(state string) string { return pod("{containerStatuses: [{name: shard, state: " + state + "}]}") }
	const all = "POST jobs, POST secrets, DELETE jobs"
	for _, c := range []struct{ call, answer, want, calls string }{
		{"POST selfsubjectaccessreviews", "{status: {allowed: false}}", "may not create jobs, patch jobs, delete jobs", ""},
		{"POST secrets", refused(403, "Forbidden", "exceeded quota: secrets"), "exceeded quota", all},
		{"GET events", listOf(`{message: "Error creating: pods is forbidden: exceeded quota: cpu"}`),
			"exceeded quota: cpu; use fewer --shards", all},
		{"GET pods", state("{waiting: {reason: ErrImagePull, message: not found}}"), "ErrImagePull: not found; check --image", all},
		{"GET pods", state(`{terminated: {exitCode: 2, message: "unknown command"}}`), "status 2: unknown command", all},
		{"GET pods", state("{terminated: {reason: OOMKilled}}"), "raise --shard-memory", all},
		{"GET pods", pod("{phase: Failed, reason: Evicted, message: no disk}"), "Evicted: no disk", all},
	} {
		api := newAPIServer(t, "1")
		api.set("GET pods", listOf())
		api.set(c.call, c.answer)
		load := loadOf("http://shop.example/")
		load.Requests[0].Header = http.Header{"X-Key": {"hunter2"}}
		_, err := Open(t.Context(), sharded(api.access), load, "1.0", io.Discard)
		wantError(t, err, c.want)

		var calls []string
		for _, call := range api.calls {
			words := strings.SplitN(call, " ", 3)
			calls = append(calls, words[0]+" "+words[1])
			if strings.Contains(call, "hunter2") || words[1] == "secrets" && !strings.Contains(call, `"uid":"job-uid"`) {
				t.Errorf("a credential is in the open, or the Secret has no owner: %s", call)
			}
		}
		if got := strings.Join(calls, ", "); got != c.calls {
			t.Errorf("for %q the calls were %q", c.want, got)
		}
	}
}

// interrupter cancels a context when a phrase is written to it.
type interrupter struct {
	phrase string
	cancel context.CancelFunc
}

func (i interrupter) Write(p []byte) (int, error) {
	if strings.Contains(string(p), i.phrase) {
		i.cancel()
	}
	return len(p), nil
}

func TestWaitingForANodeIsNoFailureAndCanBeInterrupted(t *testing.T) {
	api := newAPIServer(t, "1")
	api.set("GET pods", listOf("{status: {conditions: [{type: PodScheduled, reason: Unschedulable, message: Insufficient cpu}]}}"))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Open(ctx, sharded(api.access), loadOf("http://shop.example/"), "1.0",
		interrupter{"Waiting for a node: Insufficient cpu", cancel})
	wantError(t, err, context.Canceled.Error())
	if last := api.calls[len(api.calls)-1]; !strings.HasPrefix(last, "DELETE jobs") || !strings.Contains(last, "Background") {
		t.Errorf("the last call was %s", last)
	}
}

func TestAGRPCURLWithoutAHostIsAimedAtTheService(t *testing.T) {
	o := Options{Service: "staging/shop", Access: newAPIServer(t, "1").access}
	load := loadOf(o.URL("grpcs:///shop.Stock/Check"))
	run, err := Open(t.Context(), o, load, "1.0", io.Discard)
	check(t, err)
	defer run.Close()
	run.aim(&load, o)
	if got := load.Requests[0].URL; got != "grpcs://shop.staging.svc:1/shop.Stock/Check" ||
		load.Resolve["shop.staging.svc:1"] == nil {
		t.Errorf("calls go to %s, by way of %v", got, load.Resolve)
	}
}
