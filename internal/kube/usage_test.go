package kube

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

func TestUsageOfServingPodsIsRecorded(t *testing.T) {
	l := newLiveRun(t)
	l.api.set("GET pods", listOf(strings.Replace(fmt.Sprintf(shopPod, 3), "resources: {", "resources: {limits: {cpu: 500m}, ", 1)))
	const metrics = `{metadata: {name: %s}, timestamp: "2020-01-01T00:00:00Z", window: 15s, containers: [
  {name: web, usage: {cpu: 250000000n, memory: 1Mi}}, {name: proxy, usage: {cpu: 50m, memory: 1024Ki}}]}`
	l.api.set("GET metrics", listOf(fmt.Sprintf(metrics, "unready"), fmt.Sprintf(metrics, "a")))
	l.start(t, Options{}, "/")

	e := receive(t, l.events)
	u := e.Usage
	if u == nil || e.At >= 0 || u.Pod != "a" || u.Window != 15*time.Second || u.Memory != 2<<20 ||
		math.Abs(u.CPU-4.5)+math.Abs(u.Cores-0.6) > 1e-9 {
		t.Errorf("the event is %+v, with %+v", e, u)
	}
}

func TestMissingFiguresCostOnlyANote(t *testing.T) {
	limited := strings.NewReplacer("resources: {", "resources: {limits: {cpu: 1}, ", "spec: {",
		"spec: {nodeName: node, ").Replace(fmt.Sprintf(shopPod, 3))
	for _, c := range []struct{ call, answer, want string }{
		{"GET metrics", refused(404, "NotFound", ""), "no metrics-server"},
		{"GET metrics", refused(403, "Forbidden", ""), "deploy/rbac.yaml"},
		{"GET cadvisor", refused(403, "Forbidden", ""), "deploy/rbac-kubelet.yaml"},
	} {
		t.Run(c.want, func(t *testing.T) {
			l := newLiveRun(t)
			l.api.set("GET pods", listOf(limited))
			l.api.set(c.call, c.answer)
			l.start(t, Options{}, "/")
			if e := receive(t, l.events); e.Kind != results.Warned || !strings.Contains(e.Message, c.want) {
				t.Errorf("the event is %+v", e)
			}
			receive(t, l.requests)
		})
	}
}

func TestKubeletCountersBecomeWindows(t *testing.T) {
	read := func(scale float64) podCounters {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			for _, labels := range []string{`container="web",namespace="staging"`, `container="",namespace="staging"`,
				`container="web",namespace="other"`} {
				for metric, each := range map[string]float64{usedMetric: 4, periodsMetric: 100, throttledMetric: 30} {
					fmt.Fprintf(w, "%s{%s,pod=\"a\"} %g %d\n", metric, labels, scale*each, int64(scale*10_000))
				}
			}
		}))
		defer server.Close()
		c, err := connect(newAPIServer(t, "1").access, "1.0")
		check(t, err)
		c.config.Host = server.URL
		check(t, c.addGroups(server.Client()))
		pods, err := c.readKubelet(t.Context(), "node", "staging")
		check(t, err)
		return pods["a"]
	}
	first, second := read(1), read(2)
	if first.renews(first) || !second.renews(first) {
		t.Error("a reading must count once")
	}
	got, at := second.since(first, "a", placement{limits: map[string]float64{"web": 0.5}})
	want := results.Usage{Source: results.Kubelet, Pod: "a", Window: 10 * time.Second, CPU: 4, Cores: 0.5, Periods: 100,
		Throttled: 30}
	if got == nil || *got != want || at.Unix() != 20 {
		t.Errorf("got %+v at %v", got, at)
	}
	if got, _ := first.since(second, "a", placement{}); got != nil {
		t.Errorf("across a restart, got %+v", got)
	}
}
