package kube

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// usageEvery is half the shortest time in which a kubelet renews its figures, so that no window is missed.
const usageEvery = 5 * time.Second

// placement is where a pod runs, and the CPU limit in cores of each of its containers that has one.
type placement struct {
	node   string
	limits map[string]float64
}

func placementOf(pod *corev1.Pod) placement {
	p := placement{node: pod.Spec.NodeName, limits: map[string]float64{}}
	for _, c := range lastingContainers(pod) {
		// A container without a limit of its own has the pod's.
		for _, resources := range []corev1.ResourceRequirements{valueOr(pod.Spec.Resources,
			corev1.ResourceRequirements{}), c.Resources} {
			if limit := resources.Limits.Cpu(); limit.Sign() > 0 {
				p.limits[c.Name] = limit.AsApproximateFloat64()
			}
		}
	}
	return p
}

// usage adds up the cores that a pod's containers used over a window.
func (p placement) usage(source results.Source, pod string, window time.Duration, cores map[string]float64) *results.Usage {
	var total, fullest float64
	for container, used := range cores {
		if total += used; p.limits[container] > 0 {
			fullest = max(fullest, used/p.limits[container])
		}
	}
	u := &results.Usage{Source: source, Pod: pod, Window: window, CPU: total * window.Seconds()}
	if fullest > 0 {
		u.Cores = total / fullest
	}
	return u
}

// serving returns the pods that take the Service's traffic, by name.
func (w *watcher) serving() map[string]placement {
	w.mu.Lock()
	defer w.mu.Unlock()
	serving := map[string]placement{}
	for name, p := range w.placements {
		if slices.ContainsFunc(w.readyPods(), func(b loadgen.Backend) bool { return b.Name == name }) {
			serving[name] = p
		}
	}
	return serving
}

// poll reads until ctx ends, or until it is clear that reading will never work. It reports the first failure.
func poll(ctx context.Context, read func(context.Context) error, failed func(error)) {
	for reported := false; ; {
		call, cancel := context.WithTimeout(ctx, callTimeout)
		err := read(call)
		cancel()
		if err != nil && ctx.Err() == nil && !reported {
			reported = true
			failed(err)
		}
		if apierrors.IsForbidden(err) {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(usageEvery):
		}
	}
}

// podMetrics is the part of metrics.k8s.io's PodMetrics that a run keeps.
type podMetrics struct {
	Metadata   metav1.ObjectMeta `json:"metadata"`
	Timestamp  time.Time         `json:"timestamp"`
	Window     metav1.Duration   `json:"window"`
	Containers []struct {
		Name  string              `json:"name"`
		Usage corev1.ResourceList `json:"usage"`
	} `json:"containers"`
}

// followUsage records each pod's CPU and memory, as the metrics API gives them, until ctx ends.
func (w *watcher) followUsage(ctx context.Context, c *cluster) {
	seen := map[string]time.Time{}
	poll(ctx, func(ctx context.Context) error {
		body, err := c.core.Get().AbsPath("/apis/metrics.k8s.io/v1beta1/namespaces", w.service.Namespace, "pods").
			Param("labelSelector", labels.Set(w.service.Spec.Selector).String()).SetHeader("Accept", "application/json").DoRaw(ctx)
		if err != nil {
			return err
		}
		var list struct {
			Items []podMetrics `json:"items"`
		}
		if err := json.Unmarshal(body, &list); err != nil {
			return err
		}
		serving := w.serving()
		for _, pod := range list.Items {
			name := pod.Metadata.Name
			if p, ok := serving[name]; ok && pod.Timestamp.After(seen[name]) {
				seen[name] = pod.Timestamp
				w.timeline.measured(pod.Timestamp, pod.usage(p))
			}
		}
		return nil
	}, func(err error) {
		why := err.Error()
		switch {
		case apierrors.IsForbidden(err):
			why = "you may not list pods.metrics.k8s.io; " + rbacRemedy
		case apierrors.IsNotFound(err):
			why = "the cluster has no metrics-server; install it, or give --metrics URL"
		}
		w.timeline.warn("usage-unknown", fmt.Sprintf("The CPU and memory of the pods of %s could not be read: %s.", w.service, why))
	})
}

func (m podMetrics) usage(p placement) *results.Usage {
	cores, memory := map[string]float64{}, int64(0)
	for _, c := range m.Containers {
		cores[c.Name], memory = c.Usage.Cpu().AsApproximateFloat64(), memory+c.Usage.Memory().Value()
	}
	u := p.usage(results.MetricsAPI, m.Metadata.Name, m.Window.Duration, cores)
	u.Memory = memory
	return u
}
