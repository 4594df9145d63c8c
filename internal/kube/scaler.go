package kube

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// originalReplicas is the annotation that holds a Deployment's own count for as
// long as a run has changed it, so that the count outlives a run that is killed.
const originalReplicas = "loadfit/original-replicas"

// routingDelay lets kube-proxy and the shards learn of a change in the ready pods.
const routingDelay = 2 * time.Second

// scaler sets the number of pods of the Deployment behind a Service, and puts it back.
type scaler struct {
	cluster         *cluster
	watcher         *watcher
	namespace, name string
	original        int
	timeout         time.Duration // for the pods of one count to be ready
	settled         int           // the count that last became ready

	mu       sync.Mutex // orders the changes, so that none can follow the restoring
	changed  bool
	restored bool
	failure  error // to restore
}

func (s *scaler) String() string { return "Deployment " + s.namespace + "/" + s.name }

// newScaler checks that the count can be changed and restored. It changes nothing.
func (c *cluster) newScaler(ctx context.Context, w *watcher, timeout time.Duration) (*scaler, error) {
	workload := w.snapshot()
	s := &scaler{cluster: c, watcher: w, namespace: workload.Namespace, name: workload.Name, timeout: timeout}
	switch {
	case workload.Kind != "Deployment":
		return nil, fmt.Errorf("--replicas scales a Deployment, and the pods of Service %s belong to %s: "+
			"scale them yourself, make a run at each count, and give those runs to plan",
			w.service, cmp.Or(strings.TrimSpace(workload.Kind+" "+workload.Name), "no single one"))
	case workload.Autoscaler != nil:
		return nil, fmt.Errorf("--replicas: HorizontalPodAutoscaler %s sets the count of %s, and would undo each change: "+
			"save it (kubectl get hpa -n %s %[1]s -o yaml) and delete it for the run, or leave out --replicas",
			workload.Autoscaler.Name, s, s.namespace)
	}
	if err := c.require(ctx, "--replicas", s.namespace, scalePermissions(s.name)); err != nil {
		return nil, err
	}
	if w.autoscalerUnknown != nil {
		return nil, c.explain("--replicas: checking that no autoscaler owns "+s.String(), w.autoscalerUnknown)
	}
	deployment, err := s.get(ctx)
	if err != nil {
		return nil, c.explain("reading "+s.String(), err)
	}
	if advice := leftScaled(deployment); advice != "" {
		return nil, errors.New("--replicas: " + advice)
	}
	s.original = int(valueOr(deployment.Spec.Replicas, 1))
	return s, nil
}

// adviseRestoring is leftScaled for a run that does not scale, and need not be allowed to look.
func (c *cluster) adviseRestoring(ctx context.Context, w results.Workload) string {
	if w.Kind != "Deployment" {
		return ""
	}
	deployment, err := (&scaler{cluster: c, namespace: w.Namespace, name: w.Name}).get(ctx)
	if err != nil {
		return ""
	}
	return leftScaled(deployment)
}

// leftScaled says how to restore a Deployment that a run has not put back, or is empty.
func leftScaled(d *appsv1.Deployment) string {
	original, err := strconv.Atoi(d.Annotations[originalReplicas])
	if err != nil {
		return ""
	}
	return fmt.Sprintf("Deployment %s/%s had %s before an earlier run scaled it, and is set to %d. "+
		"That run was killed, or is still going. If it is over, restore the count: %s",
		d.Namespace, d.Name, text.Plural(original, "replica"), valueOr(d.Spec.Replicas, 1),
		restoreCommand(d.Namespace, d.Name, original))
}

func restoreCommand(namespace, name string, replicas int) string {
	return fmt.Sprintf("kubectl patch deployment -n %s %s -p '%s'", namespace, name, countPatch(replicas, nil))
}

// countPatch sets the count and the annotation together, so that neither is ever
// without the other. A nil note removes the annotation.
func countPatch(replicas int, note *string) []byte {
	value, _ := json.Marshal(note) // a string or null
	return fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%s}},"spec":{"replicas":%d}}`, originalReplicas, value, replicas)
}

func (s *scaler) get(ctx context.Context) (*appsv1.Deployment, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return s.cluster.deployments(s.namespace).Get(ctx, s.name, metav1.GetOptions{})
}

// patch cannot be interrupted, lest a change reach the cluster after the restoring.
func (s *scaler) patch(replicas int, note *string) error {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	for {
		_, err := s.cluster.deployments(s.namespace).Patch(ctx, s.name, types.MergePatchType,
			countPatch(replicas, note), metav1.PatchOptions{})
		if err == nil || !passing(err) {
			return err
		}
		select {
		case <-time.After(startPoll):
		case <-ctx.Done():
			return err
		}
	}
}

// hold returns once exactly so many pods take the Service's traffic.
func (s *scaler) hold(ctx context.Context, pods int) error {
	if pods == s.settled && len(s.watcher.readyPods()) == pods {
		return nil
	}
	if pods != s.settled {
		defer s.watcher.expectScaling()()
		if err := s.set(pods); err != nil {
			return s.cluster.explain(fmt.Sprintf("scaling %s to %d", s, pods), err)
		}
	}
	if err := s.awaitReady(ctx, pods); err != nil {
		return err
	}
	s.settled = pods
	select {
	case <-time.After(routingDelay):
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (s *scaler) set(pods int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.restored {
		return context.Canceled
	}
	s.changed = true // even a call that fails may have got through
	return s.patch(pods, new(strconv.Itoa(s.original)))
}

func (s *scaler) awaitReady(ctx context.Context, pods int) error {
	waiting, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	holdUp := "give more time, and see kubectl describe deployment -n " + s.namespace + " " + s.name
	for {
		switch d, err := s.get(waiting); {
		case err != nil && waiting.Err() == nil && !passing(err):
			return s.cluster.explain("reading "+s.String(), err)
		case err != nil:
		case int(valueOr(d.Spec.Replicas, 1)) != pods:
			return fmt.Errorf("something else set %s to %s while it was to have %d: pause whatever manages it, such as "+
				"Argo CD or Flux",
				s, text.Plural(int(valueOr(d.Spec.Replicas, 1)), "replica"), pods)
		case rolledOut(d) && len(s.watcher.readyPods()) == pods:
			return nil
		default:
			holdUp = cmp.Or(replicaFailure(d), holdUp)
		}
		select {
		case <-time.After(startPoll):
		case <-waiting.Done():
			return cmp.Or(ctx.Err(), fmt.Errorf("%s was to have %s, and had %d ready after --start-timeout %v: %s",
				s, text.Plural(pods, "pod"), len(s.watcher.readyPods()), s.timeout, holdUp))
		}
	}
}

func rolledOut(d *appsv1.Deployment) bool {
	want, status := valueOr(d.Spec.Replicas, 1), d.Status
	return status.ObservedGeneration >= d.Generation && status.Replicas == want && status.ReadyReplicas == want
}

// replicaFailure is why pods are not admitted, such as a quota.
func replicaFailure(d *appsv1.Deployment) string {
	for _, c := range d.Status.Conditions {
		if c.Type == appsv1.DeploymentReplicaFailure && c.Status == corev1.ConditionTrue {
			return c.Message
		}
	}
	return ""
}

// restore puts the count back, once, and reports whether it had been changed.
func (s *scaler) restore() (changed bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed && !s.restored {
		s.watcher.expectScaling()
		if err := s.patch(s.original, nil); err != nil {
			s.failure = fmt.Errorf("%s was not set back to %s: %w; run %s",
				s, text.Plural(s.original, "replica"), err, restoreCommand(s.namespace, s.name, s.original))
		}
	}
	s.restored = true
	return s.changed, s.failure
}
