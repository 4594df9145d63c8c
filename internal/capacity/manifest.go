package capacity

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/results"
)

// placeholder names the workload when neither the user nor the run does.
const placeholder = "my-service"

// The part of autoscaling/v2 that a plan sets, with keys in kubectl's order. The
// API's own types would also write an empty status, and bring Kubernetes into the Go API.
type (
	hpaObject struct {
		APIVersion string `yaml:"apiVersion"`
		Kind       string
		Metadata   reference
		Spec       hpaSpec
	}
	hpaSpec struct {
		MaxReplicas    int `yaml:"maxReplicas"`
		Metrics        []metric
		MinReplicas    int       `yaml:"minReplicas"`
		ScaleTargetRef reference `yaml:"scaleTargetRef"`
	}
	reference struct {
		APIVersion string `yaml:"apiVersion,omitempty"`
		Kind       string `yaml:",omitempty"`
		Name       string
		Namespace  string `yaml:",omitempty"`
	}
	metric struct {
		Pods, Resource metricSource `yaml:",omitempty"`
		Type           string
	}
	metricSource struct {
		Metric reference `yaml:",omitempty"`
		Name   string    `yaml:",omitempty"`
		Target metricTarget
	}
	metricTarget struct {
		AverageUtilization int    `yaml:"averageUtilization,omitempty"`
		AverageValue       string `yaml:"averageValue,omitempty"`
		Type               string
	}
)

func manifest(h *HPA, scaling Scaling, workload results.Workload) (string, error) {
	if scaling.Name != "" && scaling.Name != workload.Name {
		workload = results.Workload{Name: scaling.Name, Namespace: workload.Namespace}
	}
	target := reference{APIVersion: "apps/v1", Kind: cmp.Or(workload.Kind, "Deployment"), Name: cmp.Or(workload.Name, workload.Service, placeholder)}
	if target.Kind == "Rollout" {
		target.APIVersion = "argoproj.io/v1alpha1"
	}
	metadata := reference{Name: target.Name, Namespace: cmp.Or(scaling.Namespace, workload.Namespace)}
	if workload.Autoscaler != nil {
		// Under another name, two autoscalers would fight over the workload.
		metadata.Name = cmp.Or(workload.Autoscaler.Name, target.Name)
	}
	milli := func(n int) metricTarget {
		return metricTarget{Type: "AverageValue", AverageValue: fmt.Sprintf("%dm", n)}
	}
	m := metric{Type: "Pods", Pods: metricSource{Metric: reference{Name: h.Metric}, Target: milli(int(math.Round(1e3 * h.TargetRate)))}}
	switch {
	case h.CPUPercent != nil:
		m = metric{Type: "Resource", Resource: metricSource{Name: "cpu", Target: metricTarget{Type: "Utilization", AverageUtilization: *h.CPUPercent}}}
	case h.CPUMillicores != nil:
		m = metric{Type: "Resource", Resource: metricSource{Name: "cpu", Target: milli(*h.CPUMillicores)}}
	}
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	encoder.CompactSeqIndent()
	err := encoder.Encode(hpaObject{
		APIVersion: "autoscaling/v2", Kind: "HorizontalPodAutoscaler", Metadata: metadata,
		Spec: hpaSpec{ScaleTargetRef: target, MinReplicas: h.MinPods, MaxReplicas: h.MaxPods, Metrics: []metric{m}},
	})
	return text.String(), cmp.Or(err, encoder.Close())
}
