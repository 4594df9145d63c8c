package capacity

import (
	"math"
	"testing"

	autoscaling "k8s.io/api/autoscaling/v2"
	"pgregory.net/rapid"
	"sigs.k8s.io/yaml"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/results"
)

// decode reads a manifest into the API's own type, refusing unknown fields.
func decode(t rapid.TB, p *Plan) autoscaling.HorizontalPodAutoscaler {
	t.Helper()
	var hpa autoscaling.HorizontalPodAutoscaler
	if err := yaml.UnmarshalStrict([]byte(p.HPA.Manifest), &hpa); err != nil || hpa.APIVersion != "autoscaling/v2" ||
		len(hpa.Spec.Metrics) != 1 {
		t.Fatalf("%v in\n%s", err, p.HPA.Manifest)
	}
	return hpa
}

func TestSLOHoldsAtTheWorstTheHPAAllows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		workers := rapid.IntRange(1, 8).Draw(t, "workers")
		r := request(rapid.Float64Range(10, 5000).Draw(t, "rate"), "p95<200ms")
		r.Scaling.Surge = rapid.Float64Range(0, 1).Draw(t, "surge")
		r.Spares = Spares{Pods: rapid.IntRange(0, 2).Draw(t, "spare"), Zones: rapid.SampledFrom([]int{0, 2, 3}).Draw(t, "zones")}
		spec := decode(t, mustPlan(t, typed(20, workers, 1), r)).Spec
		pods := rapid.IntRange(int(*spec.MinReplicas), int(spec.MaxReplicas)).Draw(t, "pods")

		// Load rests 10% above the target, then surges just as pods are lost.
		rate := float64(pods) * spec.Metrics[0].Pods.Target.AverageValue.AsApproximateFloat64() * 1.1 * (1 + r.Scaling.Surge)
		if r.Spares.Zones > 0 {
			pods -= int(math.Ceil(float64(pods) / float64(r.Spares.Zones)))
		}
		pods -= r.Spares.Pods
		if p95 := (queue.MMC{Lambda: rate / float64(pods), Mu: 20, Servers: workers}).Quantile(0.95); p95 >= 0.2 {
			t.Fatalf("p95 is %v", p95)
		}
	})
}

func TestTargets(t *testing.T) {
	// A pod may take 20 − ln(20)/0.2 = 5.021 a second, and 5.021/1.1/1.2 = 3.804.
	r := request(100, "p95<200ms")
	r.Scaling = Scaling{Surge: 0.2, CPURequest: 0.25}
	p := mustPlan(t, typed(20, 1, 1), r)
	if h := p.HPA; h.TargetRate > 3.804 || h.TargetRate < 3.78 || h.MinPods != 20 || h.PodsAtRate != 27 ||
		h.CPUPercent != nil || decode(t, p).Spec.Metrics[0].Resource != nil {
		t.Errorf("without CPU per request: %+v", h)
	}
	r.Scaling.CPUPerRequest = 0.01
	p = mustPlan(t, typed(20, 1, 1), r)
	if got := *decode(t, p).Spec.Metrics[0].Resource.Target.AverageUtilization; got != 15 || warned(p, "cpu-above-request") {
		t.Errorf("38m of 250m is 15%%, not %d%%", got)
	}
	r.Scaling.CPURequest = 0
	if got := decode(t, mustPlan(t, typed(20, 1, 1),
		r)).Spec.Metrics[0].Resource.Target.AverageValue.MilliValue(); got < 37 || got > 38 {
		t.Errorf("the target is %dm, want 38m", got)
	}
}

func TestWorkloadIsUsedUnasked(t *testing.T) {
	run := measured(3, 1, 20)
	run.Workload = &results.Workload{
		Namespace: "shop", Service: "front", Kind: "StatefulSet", Name: "web", Pods: 3, CPURequest: 0.04,
		Autoscaler: &results.Autoscaler{Name: "web-hpa", MinPods: 2, MaxPods: 10},
	}
	r := request(100, "p95<200ms")
	r.Scaling.CPUPerRequest = 0.01
	p := mustPlan(t, Measured(run), r)
	hpa := decode(t, p)
	want := autoscaling.CrossVersionObjectReference{APIVersion: "apps/v1", Kind: "StatefulSet", Name: "web"}
	if hpa.Name != "web-hpa" || hpa.Namespace != "shop" || hpa.Spec.ScaleTargetRef != want || p.HPA.CPUPercent == nil ||
		!warned(p, "hpa-too-small") || !warned(p, "cpu-above-request") {
		t.Errorf("got\n%s\n%s", p.Text(), p.HPA.Manifest)
	}
}

func TestNamesStayText(t *testing.T) {
	for _, name := range []string{"123", "no", "1e3", "null", "0x1f", "2024-01-01", "a: b", "x\nkind: Pod", "#", "'\"", "\x1b[2J"} {
		run := measured(1, 1, 20)
		run.Workload = &results.Workload{Namespace: name, Name: name}
		p := mustPlan(t, Measured(run), request(100, "p95<200ms"))
		// Decoding into a typed struct would turn a bare 123 into a string.
		var loose struct{ Metadata map[string]any }
		if err := yaml.Unmarshal([]byte(p.HPA.Manifest), &loose); err != nil || loose.Metadata["name"] != name ||
			decode(t, p).Namespace != name {
			t.Errorf("%q: %v in\n%s", name, err, p.HPA.Manifest)
		}
	}
}
