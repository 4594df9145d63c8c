package capacity

import (
	"cmp"
	"fmt"
	"math"

	"sigs.k8s.io/yaml"

	"github.com/loadfit/loadfit/results"
)

// placeholder names the workload when neither the user nor the run does.
const placeholder = "my-service"

// The part of autoscaling/v2 that a plan sets. The API's own types would also
// write an empty status.
type (
	hpaObject struct {
		APIVersion string    `json:"apiVersion"`
		Kind       string    `json:"kind"`
		Metadata   reference `json:"metadata"`
		Spec       hpaSpec   `json:"spec"`
	}
	hpaSpec struct {
		ScaleTargetRef reference `json:"scaleTargetRef"`
		MinReplicas    int       `json:"minReplicas"`
		MaxReplicas    int       `json:"maxReplicas"`
		Metrics        []metric  `json:"metrics"`
	}
	reference struct {
		APIVersion string `json:"apiVersion,omitempty"`
		Kind       string `json:"kind,omitempty"`
		Name       string `json:"name"`
		Namespace  string `json:"namespace,omitempty"`
	}
	metric struct {
		Type     string       `json:"type"`
		Pods     metricSource `json:"pods,omitzero"`
		Resource metricSource `json:"resource,omitzero"`
	}
	metricSource struct {
		Name   string       `json:"name,omitempty"`
		Metric reference    `json:"metric,omitzero"`
		Target metricTarget `json:"target"`
	}
	metricTarget struct {
		Type               string `json:"type"`
		AverageValue       string `json:"averageValue,omitempty"`
		AverageUtilization int    `json:"averageUtilization,omitempty"`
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
	text, err := yaml.Marshal(hpaObject{
		APIVersion: "autoscaling/v2", Kind: "HorizontalPodAutoscaler", Metadata: metadata,
		Spec: hpaSpec{ScaleTargetRef: target, MinReplicas: h.MinPods, MaxReplicas: h.MaxPods, Metrics: []metric{m}},
	})
	if err != nil {
		return "", fmt.Errorf("writing the HPA: %w; give its workload with --name and --namespace", err)
	}
	return string(text), nil
}
