package capacity

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	autoscaling "k8s.io/api/autoscaling/v2"
	"sigs.k8s.io/yaml"

	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// presentManifest has a metric of every type.
const presentManifest = `{"metadata": {"labels": {"team": "123"}, "annotations": {"adapter/query": ""}}, "spec": {
"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}, "minReplicas": 30, "maxReplicas": 40,
"behavior": {"scaleDown": {"stabilizationWindowSeconds": 0, "policies": [{"type": "Pods", "value": 1, "periodSeconds": 60}]}},
"metrics": [
  {"type": "Resource", "resource": {"name": "cpu", "target": {"type": "Utilization", "averageUtilization": 60}}},
  {"type": "ContainerResource", "containerResource": {"name": "cpu", "container": "proxy", "target": {"type": "AverageValue", "averageValue": "1"}}},
  {"type": "Pods", "pods": {"metric": {"name": "queue"}, "target": {"type": "AverageValue", "averageValue": "5"}}},
  {"type": "Object", "object": {"describedObject": {"kind": "Ingress", "name": "in"}, "metric": {"name": "hits"}, "target": {"type": "Value", "value": "2k"}}},
  {"type": "External", "external": {"metric": {"name": "rps", "selector": {"matchLabels": {"a": "no"}}}, "target": {"type": "AverageValue", "averageValue": "9"}}}
]}}`

// autoscaledRun is of pods that meet p95<200ms up to 4.72 req/s at the bad end of a forecast, which makes the target 4.29.
func autoscaledRun() fitted.Run {
	run := measured(3, 1, 20)
	run.Workload = &results.Workload{
		Namespace: "shop", Service: "front", Kind: "Deployment", Name: "web", Pods: 3, CPURequest: 0.25,
		Autoscaler: &results.Autoscaler{Name: "web-hpa", MinPods: 30, MaxPods: 40, CPUTarget: 60, Manifest: presentManifest},
	}
	return run
}

func planWith(t *testing.T, run fitted.Run, scaling Scaling) (*Plan, autoscaling.HorizontalPodAutoscaler) {
	t.Helper()
	r := request(100, "p95<200ms")
	r.Scaling = scaling
	p := mustPlan(t, Measured(run), r)
	var hpa autoscaling.HorizontalPodAutoscaler
	if err := yaml.UnmarshalStrict([]byte(p.HPA.Manifest), &hpa); err != nil {
		t.Fatalf("%v in\n%s", err, p.HPA.Manifest)
	}
	return p, hpa
}

func TestPresentHPAIsKeptButForOneTarget(t *testing.T) {
	var present autoscaling.HorizontalPodAutoscaler
	if err := yaml.UnmarshalStrict([]byte(presentManifest), &present); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		scaling Scaling
		changed int // the index of the one metric that may differ
		change  string
	}{
		{Scaling{}, -1, "the Resource metric cpu stays at 60%"},
		{Scaling{CPUPerRequest: 0.02}, 0, "the Resource metric cpu goes from 60% to 34%"},
		{Scaling{Metric: "rps"}, 4, "the External metric rps goes from 9 to 42"},
		{Scaling{Metric: "new"}, 5, "the Pods metric new is added, at 42"},
	} {
		p, hpa := planWith(t, autoscaledRun(), c.scaling)
		for i, m := range present.Spec.Metrics {
			if same := reflect.DeepEqual(m, hpa.Spec.Metrics[i]); same == (i == c.changed) {
				t.Errorf("%+v: metric %d is now %+v", c.scaling, i, hpa.Spec.Metrics[i])
			}
		}
		if len(hpa.Spec.Metrics) != max(5, c.changed+1) ||
			!reflect.DeepEqual(hpa.Spec.Behavior, present.Spec.Behavior) || *hpa.Spec.MinReplicas != 30 ||
			hpa.Labels["team"] != "123" || hpa.Annotations != nil ||
			hpa.Spec.Metrics[4].External.Metric.Selector.MatchLabels["a"] != "no" ||
			!warned(p, "hpa-annotations") || warned(p, "hpa-target-kept") != (c.changed < 0) ||
			!slices.ContainsFunc(p.HPA.Changes, func(s string) bool { return strings.HasPrefix(s, c.change) }) {
			t.Errorf("%+v gave\n%s\n%s", c.scaling, p.Text(), p.HPA.Manifest)
		}
	}
}

func TestOlderRunKeepsItsCPUTargetAndWarns(t *testing.T) {
	run := autoscaledRun()
	run.Workload.Autoscaler.Manifest = ""
	p, hpa := planWith(t, run, Scaling{})
	if len(hpa.Spec.Metrics) != 1 || *hpa.Spec.Metrics[0].Resource.Target.AverageUtilization != 60 || !warned(p, "hpa-unrecorded") {
		t.Errorf("got\n%s", p.HPA.Manifest)
	}
}

func TestGKEMetricsHaveTheirOwnTypes(t *testing.T) {
	run := autoscaledRun()
	run.Workload.Autoscaler = nil
	const ingress, gateway, rule = "loadbalancing.googleapis.com|https|request_count",
		"autoscaling.googleapis.com|gclb-capacity-fullness", "resource.labels.forwarding_rule_name"
	within := func(target autoscaling.MetricTarget, want float64) bool {
		got := target.AverageValue.AsApproximateFloat64()
		return target.Type == autoscaling.AverageValueMetricType && got <= want && got > 0.99*want
	}

	p, hpa := planWith(t, run, Scaling{Metric: ingress, MetricLabels: map[string]string{rule: "fr"}})
	if m := hpa.Spec.Metrics[0]; m.Type != "External" || m.External.Metric.Selector.MatchLabels[rule] != "fr" ||
		!within(m.External.Target, 4.3) || warned(p, "metric-unselected") {
		t.Errorf("got\n%s", p.HPA.Manifest)
	}
	if p, _ := planWith(t, run, Scaling{Metric: ingress}); !warned(p, "metric-unselected") {
		t.Error("a metric of every load balancer in the project passed without a warning")
	}
	p, hpa = planWith(t, run, Scaling{Metric: gateway, MaxRatePerEndpoint: 10})
	if m := hpa.Spec.Metrics[0]; m.Type != "Object" || m.Object.DescribedObject.Kind != "Service" ||
		m.Object.DescribedObject.Name != "front" || !within(m.Object.Target, 43) {
		t.Errorf("got\n%s", p.HPA.Manifest)
	}
	if p, hpa := planWith(t, run, Scaling{Metric: gateway}); !within(hpa.Spec.Metrics[0].Object.Target,
		100*p.HPA.TargetRate/math.Ceil(p.HPA.LimitRate)) || !warned(p, "gateway-rate") {
		t.Errorf("got\n%s", p.HPA.Manifest)
	}
	if _, hpa := planWith(t, run, Scaling{Metric: "prometheus.googleapis.com|rps|gauge"}); hpa.Spec.Metrics[0].Type != "Pods" {
		t.Errorf("a metric that pods export is %s", hpa.Spec.Metrics[0].Type)
	}
}

func TestMeasuredCPUSteersOnlyIfItRisesWithLoad(t *testing.T) {
	run := autoscaledRun()
	run.Workload.Autoscaler = nil
	run.CPUPerRequest, run.IdleCPU = stat.Interval{Value: 0.021, Low: 0.02, High: 0.022}, 0.03
	// The HPA acts at 1.1 times its target, which must not exceed 0.03 + 4.72 × 0.02 = 0.124 cores, or 49.8%.
	if p, _ := planWith(t, run, Scaling{}); p.HPA.CPUPercent == nil || *p.HPA.CPUPercent != 45 {
		t.Errorf("got\n%s", p.Text())
	}
	run.IdleCPU = 0.15
	if p, _ := planWith(t, run, Scaling{}); p.HPA.CPUPercent != nil || !warned(p, weakCPU) {
		t.Errorf("got\n%s", p.Text())
	}
}

func TestSurgeFollowsFromTheTimeThatPodsTook(t *testing.T) {
	steady, spike := measured(3, 1, 20), autoscaledRun()
	spike.Rescaled, spike.ScaleUp, spike.Model = true, time.Minute, nil
	r := request(100, "p95<200ms")
	r.Scaling.Doubling = 30 * time.Second
	if p := mustPlan(t, Compared([]fitted.Run{steady, spike}), r); p.HPA.Surge != 3 || len(p.HPA.Changes) == 0 {
		t.Errorf("load doubles twice in a minute, but got\n%s", p.Text())
	}
	if _, err := New(Measured(steady), r); err == nil || !strings.Contains(err.Error(), "--scale-up-time") {
		t.Errorf("the error is %v", err)
	}
}
