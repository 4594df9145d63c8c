package kube

import (
	"encoding/json"
	"slices"
	"strings"

	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/loadfit/loadfit/results"
)

// describePods fills in what the ready pods have in common, and reports
// whether they are alike. A fact on which they differ is left out.
func describePods(w *results.Workload, pods []*corev1.Pod) (alike bool) {
	type facts struct {
		kind, name string
		cpu        float64
		memory     int64
	}
	var common facts
	alike = true
	for i, pod := range pods {
		var f facts
		f.kind, f.name = controllerOf(pod)
		f.cpu = float64(podRequest(pod, corev1.ResourceCPU).MilliValue()) / 1000
		f.memory = podRequest(pod, corev1.ResourceMemory).Value()
		if i == 0 {
			common = f
		}
		alike = alike && f == common && slices.Equal(imagesOf(pod), imagesOf(pods[0]))
		if f.kind != common.kind || f.name != common.name {
			common.kind, common.name = "", ""
		}
		if f.cpu != common.cpu || f.memory != common.memory {
			common.cpu, common.memory = 0, 0
		}
		w.Images = append(w.Images, imagesOf(pod)...)
	}
	slices.Sort(w.Images)
	w.Images = slices.Compact(w.Images)
	w.Kind, w.Name, w.CPURequest, w.MemoryRequest = common.kind, common.name, common.cpu, common.memory
	return alike
}

// controllerOf names what an autoscaler would scale. A ReplicaSet is named for
// its owner and a hash, which saves asking for permission to read it.
func controllerOf(pod *corev1.Pod) (kind, name string) {
	owner := metav1.GetControllerOf(pod)
	if owner == nil {
		return "", ""
	}
	for label, kind := range map[string]string{"pod-template-hash": "Deployment", "rollouts-pod-template-hash": "Rollout"} {
		if name, ok := strings.CutSuffix(owner.Name, "-"+pod.Labels[label]); ok && owner.Kind == "ReplicaSet" {
			return kind, name
		}
	}
	return owner.Kind, owner.Name
}

// lastingContainers are those that run for the pod's whole life, sidecars included.
func lastingContainers(pod *corev1.Pod) []corev1.Container {
	containers := slices.Clone(pod.Spec.Containers)
	for _, c := range pod.Spec.InitContainers {
		if valueOr(c.RestartPolicy, "") == corev1.ContainerRestartPolicyAlways {
			containers = append(containers, c)
		}
	}
	return containers
}

func imagesOf(pod *corev1.Pod) []string {
	var images []string
	for _, c := range lastingContainers(pod) {
		images = append(images, c.Image)
	}
	return images
}

// podRequest counts as an autoscaler does: it is zero if any container has no request.
func podRequest(pod *corev1.Pod, name corev1.ResourceName) *resource.Quantity {
	if whole, ok := valueOr(pod.Spec.Resources, corev1.ResourceRequirements{}).Requests[name]; ok {
		return &whole
	}
	var sum resource.Quantity
	for _, c := range lastingContainers(pod) {
		request, ok := c.Resources.Requests[name]
		if !ok {
			return &resource.Quantity{}
		}
		sum.Add(request)
	}
	return &sum
}

func autoscalerOf(w *results.Workload, autoscalers []autoscalingv2.HorizontalPodAutoscaler) *results.Autoscaler {
	for _, hpa := range autoscalers {
		if target := hpa.Spec.ScaleTargetRef; target.Kind != w.Kind || target.Name != w.Name {
			continue
		}
		found := &results.Autoscaler{
			Name: hpa.Name, MinPods: int(valueOr(hpa.Spec.MinReplicas, 1)), MaxPods: int(hpa.Spec.MaxReplicas),
			Manifest: manifestOf(hpa),
		}
		for _, metric := range hpa.Spec.Metrics {
			if metric.Resource != nil && metric.Resource.Name == corev1.ResourceCPU {
				found.CPUTarget = int(valueOr(metric.Resource.Target.AverageUtilization, 0))
			}
		}
		return found
	}
	return nil
}

// manifestOf is what results.Autoscaler keeps, so that a plan can change no more than it must.
func manifestOf(hpa autoscalingv2.HorizontalPodAutoscaler) string {
	metadata := metav1.ObjectMeta{Labels: hpa.Labels, OwnerReferences: hpa.OwnerReferences, Annotations: map[string]string{}}
	for name := range hpa.Annotations {
		if name != corev1.LastAppliedConfigAnnotation {
			metadata.Annotations[name] = ""
		}
	}
	manifest, _ := json.Marshal(struct { // it came from JSON
		Metadata metav1.ObjectMeta                         `json:"metadata"`
		Spec     autoscalingv2.HorizontalPodAutoscalerSpec `json:"spec"`
	}{metadata, hpa.Spec})
	return string(manifest)
}
