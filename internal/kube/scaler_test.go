package kube

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	toTwo    = `PATCH deployments {"metadata":{"annotations":{"loadfit/original-replicas":"1"}},"spec":{"replicas":2}}`
	restored = `PATCH deployments {"metadata":{"annotations":{"loadfit/original-replicas":null}},"spec":{"replicas":1}}`
)

func scalable(t *testing.T) (*liveRun, Options) {
	l := newLiveRun(t)
	l.api.set("GET horizontalpodautoscalers", listOf())
	return l, Options{Service: "staging/shop", Replicas: []int{2}, StartTimeout: time.Minute, Access: l.api.access}
}

func (a *apiServer) changes() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.calls)
}

func (a *apiServer) awaitChanges(count int) {
	for began := time.Now(); len(a.changes()) < count && time.Since(began) < time.Minute; {
		time.Sleep(10 * time.Millisecond)
	}
}

// sendToTwo starts a stage at two pods, and gives its outcome.
func (l *liveRun) sendToTwo(ctx context.Context, t *testing.T, o Options, progress io.Writer) (*Run, chan error) {
	run, err := Open(ctx, o, loadOf(o.URL("")), "1.0", progress)
	check(t, err)
	check(t, run.Begin(ctx, l))
	if calls := l.api.changes(); len(calls) > 0 {
		t.Errorf("before any stage there were the calls %q", calls)
	}
	done := make(chan error, 1)
	l.api.set("GET deployments", shopDeployment(2, ""))
	go func() { done <- run.Send(ctx, results.Stage{Pods: 2, Rate: 200, Duration: time.Hour}, nil) }()
	return run, done
}

func TestLoadWaitsForThePodsAndAnInterruptionRestoresAtOnce(t *testing.T) {
	l, o := scalable(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var said strings.Builder
	run, done := l.sendToTwo(ctx, t, o, &said)
	l.api.awaitChanges(1)
	time.Sleep(2 * startPoll)
	if len(l.requests) > 0 {
		t.Error("load was sent before the pods were ready")
	}
	l.api.watches["endpointslices"] <- fmt.Sprintf(shopSlice, l.port, endpointsOf("a", "b"))
	receive(t, l.requests)
	interrupt()
	l.api.awaitChanges(2)
	check(t, receive(t, done))
	check(t, run.Close())
	if calls := l.api.changes(); !slices.Equal(calls, []string{toTwo, restored}) || len(l.events) > 0 {
		t.Errorf("the calls were %q, with %d events", calls, len(l.events))
	}
	for _, phrase := range []string{"sets the replicas of Deployment staging/shop-web to 2, and then back to 1",
		"is set back to 1 replica"} {
		if !strings.Contains(said.String(), phrase) {
			t.Errorf("%q lacks %q", &said, phrase)
		}
	}
}

func TestCountIsRestoredWhenPodsDoNotCome(t *testing.T) {
	for want, deployment := range map[string]string{
		"had 1 ready after --start-timeout 2s: " +
			"exceeded quota": `{spec: {replicas: 2}, status: {conditions: [{type: ReplicaFailure, status: "True", message: exceeded quota}]}}`,
		"something else set Deployment staging/shop-web to 7": shopDeployment(7, ""),
	} {
		l, o := scalable(t)
		o.StartTimeout = 2 * time.Second
		run, err := Open(t.Context(), o, loadOf(o.URL("")), "1.0", io.Discard)
		check(t, err)
		l.api.set("GET deployments", deployment)
		wantError(t, run.Send(t.Context(), results.Stage{Pods: 2}, nil), want)
		l.api.set("PATCH deployments", refused(401, "Unauthorized", "Unauthorized"))
		wantError(t, run.Close(), "was not set back to 1 replica: Unauthorized; run kubectl patch deployment -n staging shop-web")
		if calls := l.api.changes(); !slices.Equal(calls, []string{toTwo, restored}) {
			t.Errorf("the calls were %q", calls)
		}
	}
}

func TestRefusalsToScaleChangeNothing(t *testing.T) {
	for _, c := range []struct{ call, answer, want string }{
		{"GET horizontalpodautoscalers", listOf(shopAutoscaler), "HorizontalPodAutoscaler shop-hpa sets the count"},
		{"GET horizontalpodautoscalers", refused(403, "Forbidden", "no"), "checking that no autoscaler owns"},
		{"POST selfsubjectaccessreviews", "{status: {allowed: false}}", "may not get deployments, patch deployments"},
		{"GET pods", listOf(strings.Replace(fmt.Sprintf(shopPod, 0), "ReplicaSet", "StatefulSet", 1)), "belong to StatefulSet"},
		{"GET deployments", shopDeployment(4, `loadfit/original-replicas: "1"`), "-n staging shop-web -p '" +
			strings.SplitN(restored, " ", 3)[2]},
	} {
		l, o := scalable(t)
		l.api.set(c.call, c.answer)
		_, err := Open(t.Context(), o, loadOf(o.URL("")), "1.0", io.Discard)
		wantError(t, err, c.want)
		if calls := l.api.changes(); len(calls) > 0 {
			t.Errorf("for %q the calls were %q", c.want, calls)
		}
	}
}

func TestAnyRunPointsOutACountThatWasLeftBehind(t *testing.T) {
	l := newLiveRun(t)
	l.api.set("GET deployments", shopDeployment(4, `loadfit/original-replicas: "3"`))
	l.start(t, Options{}, "/")
	if e := receive(t, l.events); e.Code != "left-scaled" || !strings.Contains(e.Message, `"replicas":3`) ||
		len(l.api.changes()) > 0 {
		t.Errorf("the event is %+v, and the calls were %q", e, l.api.changes())
	}
}
