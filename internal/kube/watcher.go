package kube

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// watcher follows the pods behind a Service.
type watcher struct {
	service  service
	timeline *timeline
	ready    atomic.Pointer[[]loadgen.Backend] // pods, by name
	// autoscalerUnknown is why the autoscalers could not be listed, if they could not.
	autoscalerUnknown error

	mu       sync.Mutex
	workload results.Workload // as found; Pods is kept up to date
	begun    bool             // changes are now events
	scaling  int              // changes in the count that the run itself is making
	images   map[string]bool
	restarts map[string]int32 // by pod and container

	placements map[string]placement // by pod
}

// watchService describes a Service's workload, and follows it until ctx ends.
func (c *cluster) watchService(ctx context.Context, s service, events *timeline, tasks *sync.WaitGroup) (*watcher, error) {
	w := &watcher{service: s, timeline: events, workload: results.Workload{Namespace: s.Namespace, Service: s.Name},
		images: map[string]bool{}}
	blind := func(err error) {
		events.warn("watch-lost", fmt.Sprintf("The pods of %s could not be watched for a time, so a change in them may "+
			"be late or missing: %v", s, err))
	}

	endpoints := &mirror[*discoveryv1.EndpointSlice, *discoveryv1.EndpointSliceList]{
		client: c.endpointSlices(s.Namespace), selector: discoveryv1.LabelServiceName + "=" + s.Name, changed: w.endpointsChanged,
	}
	if err := endpoints.list(ctx); err != nil {
		return nil, c.explain("finding the pods of Service "+s.String(), err)
	}
	if w.workload.Pods == 0 {
		return nil, fmt.Errorf("--service: %s has no ready pods on port %d: see kubectl describe service -n %s %s", s,
			s.port.Port, s.Namespace, s.Name)
	}

	// A Service without a selector has addresses that somebody keeps by hand.
	if len(s.Spec.Selector) > 0 {
		pods := &mirror[*corev1.Pod, *corev1.PodList]{client: c.pods(s.Namespace),
			selector: labels.Set(s.Spec.Selector).String(), changed: w.podsChanged}
		if err := pods.list(ctx); err != nil {
			return nil, c.explain("reading the pods of Service "+s.String(), err)
		}
		w.describe(ctx, c, pods.objects)
		tasks.Go(func() { pods.follow(ctx, blind) })
		tasks.Go(func() { w.followUsage(ctx, c) })
		tasks.Go(func() { w.followThrottling(ctx, c) })
	}
	tasks.Go(func() { endpoints.follow(ctx, blind) })
	return w, nil
}

func (w *watcher) describe(ctx context.Context, c *cluster, pods map[string]*corev1.Pod) {
	var ready []*corev1.Pod
	for _, member := range w.readyPods() {
		if pod, ok := pods[member.Name]; ok {
			ready = append(ready, pod)
		}
	}
	if !describePods(&w.workload, ready) {
		w.timeline.warn("pods-differ", fmt.Sprintf("The pods of %s differ in controller, image or resources, and the "+
			"fit takes them to be alike. "+
			"Wait for a rollout to end, or add --to-pods to see each one.", w.service))
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	autoscalers, err := c.autoscalers(w.service.Namespace).List(ctx, metav1.ListOptions{})
	if err != nil {
		w.autoscalerUnknown = err
		w.timeline.warn("autoscaler-unknown", fmt.Sprintf("The run does not record whether %s has an autoscaler: %v",
			w.service, err))
		return
	}
	w.workload.Autoscaler = autoscalerOf(&w.workload, autoscalers.Items)
}

func (w *watcher) readyPods() []loadgen.Backend { return *w.ready.Load() }

func (w *watcher) snapshot() results.Workload {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.workload
}

// begin returns the workload for a run's header. Later changes are events.
func (w *watcher) begin() *results.Workload {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.begun = true
	return new(w.workload)
}

// expectScaling keeps changes in the count off the timeline, until done is called.
func (w *watcher) expectScaling() (done func()) {
	add := func(n int) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.scaling += n
	}
	add(1)
	return func() { add(-1) }
}

func (w *watcher) endpointsChanged(endpointSlices map[string]*discoveryv1.EndpointSlice) {
	ready := w.service.readyPods(endpointSlices)
	pods := make([]loadgen.Backend, 0, len(ready))
	for _, name := range slices.Sorted(maps.Keys(ready)) {
		pods = append(pods, loadgen.Backend{Name: name, Address: ready[name]})
	}
	w.ready.Store(&pods)

	w.mu.Lock()
	defer w.mu.Unlock()
	if before := w.workload.Pods; w.begun && w.scaling == 0 && before != len(ready) {
		w.timeline.add(results.Event{
			Kind: results.Scaled, Code: "scaled", Pods: len(ready),
			Message: fmt.Sprintf("%s went from %d to %s.", w.service, before, text.Plural(len(ready), "ready pod")),
		})
	}
	w.workload.Pods = len(ready)
}

func (w *watcher) podsChanged(pods map[string]*corev1.Pod) {
	w.mu.Lock()
	defer w.mu.Unlock()
	first, restarts := w.restarts == nil, map[string]int32{}
	w.placements = map[string]placement{}
	for _, pod := range pods {
		w.placements[pod.Name] = placementOf(pod)
		for _, status := range slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses) {
			key := string(pod.UID) + "/" + status.Name
			restarts[key] = status.RestartCount
			if w.begun && status.RestartCount > w.restarts[key] {
				w.timeline.add(restartEvent(pod, status))
			}
		}
		images := strings.Join(imagesOf(pod), ", ")
		if !first && !w.images[images] {
			w.timeline.warn("rollout", fmt.Sprintf("Pod %s runs %s, which none did when the run began, so the run may "+
				"mix two releases.", pod.Name, images))
		}
		w.images[images] = true
	}
	w.restarts = restarts
}

func restartEvent(pod *corev1.Pod, status corev1.ContainerStatus) results.Event {
	message := fmt.Sprintf("Container %s of pod %s restarted", status.Name, pod.Name)
	if last := status.LastTerminationState.Terminated; last != nil {
		message += fmt.Sprintf(" (%s, exit status %d)", last.Reason, last.ExitCode)
	}
	return results.Event{Kind: results.Restarted, Code: "restarted", Message: message + "."}
}
