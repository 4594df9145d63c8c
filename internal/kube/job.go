package kube

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/loadfit/loadfit/internal/kube/shard"
)

const (
	startPoll = 400 * time.Millisecond
	// A removal gets this long to be accepted, and then to be seen through.
	removalTimeout  = 10 * time.Second
	removalPatience = 5 * time.Second
)

// job is the Job of one run.
type job struct {
	cluster *cluster
	*batchv1.Job
}

// create starts the Job, and then its Secret, for which the pods wait: in this
// order the Secret has an owner from its first moment.
func (j *job) create(ctx context.Context, secretFiles map[string][]byte) error {
	// An interruption must not leave it unknown whether there is a Job to remove.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
	defer cancel()
	created, err := j.cluster.jobs(j.Namespace).Create(ctx, j.Job, metav1.CreateOptions{})
	if err != nil {
		return j.cluster.explain("creating the shards' Job in namespace "+j.Namespace, err)
	}
	j.Job = created
	if _, err := j.cluster.secrets(j.Namespace).Create(ctx, newSecret(created, secretFiles), metav1.CreateOptions{}); err != nil {
		return j.cluster.explain("creating the shards' Secret", err)
	}
	return nil
}

func (j *job) listPods(ctx context.Context, fields string) ([]corev1.Pod, error) {
	list, err := j.cluster.pods(j.Namespace).List(ctx, metav1.ListOptions{LabelSelector: runLabel + "=" + j.Name,
		FieldSelector: fields})
	if err != nil {
		return nil, err
	}
	return list.Items, nil
}

// passing reports whether an API call is worth repeating.
func passing(err error) bool {
	_, network := errors.AsType[net.Error](err)
	return network || apierrors.IsTooManyRequests(err) || apierrors.IsInternalError(err) ||
		apierrors.IsServiceUnavailable(err) || apierrors.IsTimeout(err)
}

// refusal returns the reason that the Job's pods were not admitted, such as a
// quota or a policy. Kubernetes tells it only in an event.
func (j *job) refusal(ctx context.Context) error {
	events, err := j.cluster.events(j.Namespace).List(ctx,
		metav1.ListOptions{FieldSelector: "reason=FailedCreate,involvedObject.uid=" + string(j.UID)})
	if err != nil {
		return err
	}
	for _, event := range events.Items {
		message := strings.TrimPrefix(event.Message, "Error creating: ")
		switch {
		case strings.Contains(message, "exceeded quota"):
			return errors.New(message + "; use fewer --shards, less --shard-cpu or --shard-memory, or another --namespace")
		case strings.Contains(message, "forbidden"), strings.Contains(message, "denied"), strings.Contains(message, "is invalid"):
			return errors.New(message)
		}
		// Anything else, such as a conflict over a quota's count, the Job tries again.
	}
	return nil
}

func shardState(pod *corev1.Pod) corev1.ContainerState {
	for _, status := range pod.Status.ContainerStatuses {
		if status.Name == shardContainer {
			return status.State
		}
	}
	return corev1.ContainerState{}
}

// podFailure says why a pod will not run a shard, or no longer does.
func podFailure(pod *corev1.Pod) error {
	state := shardState(pod)
	switch waiting := valueOr(state.Waiting, corev1.ContainerStateWaiting{}); waiting.Reason {
	case "ErrImagePull", "ImagePullBackOff", "InvalidImageName", "ErrImageNeverPull":
		return fmt.Errorf("%s: %s; check --image, and that the nodes may pull it or --image-pull-secret lets them",
			waiting.Reason, waiting.Message)
	case "CreateContainerConfigError", "CreateContainerError", "RunContainerError":
		return fmt.Errorf("%s: %s", waiting.Reason, waiting.Message)
	}
	switch ended := state.Terminated; {
	case ended != nil && ended.Reason == "OOMKilled":
		return errors.New("it ran out of memory: raise --shard-memory")
	case pod.Status.Phase == corev1.PodFailed && pod.Status.Reason != "":
		return fmt.Errorf("%s: %s", pod.Status.Reason, pod.Status.Message)
	case pod.DeletionTimestamp != nil && state.Running == nil:
		return errPodDeleted
	case ended != nil:
		return fmt.Errorf("it exited with status %d: %s", ended.ExitCode,
			cmp.Or(strings.TrimSpace(ended.Message), "check that --image is an image of loadfit"))
	}
	return nil
}

var errPodDeleted = errors.New("its pod was deleted")

func unschedulable(pod *corev1.Pod) string {
	for _, c := range pod.Status.Conditions {
		if c.Type == corev1.PodScheduled && c.Reason == corev1.PodReasonUnschedulable {
			return c.Message
		}
	}
	return ""
}

// remote reaches this one pod. A second pod with the same index would get no orders.
func (j *job) remote(pod *corev1.Pod) shard.Remote {
	name := pod.Name
	remote := shard.Remote{
		Name: name,
		Dial: func(ctx context.Context) (net.Conn, error) {
			return j.cluster.forward(ctx, j.Namespace, name, shard.ControlPort)
		},
		Gone: func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			switch pods, err := j.listPods(ctx, "metadata.name="+name); {
			case err != nil:
				return nil // not knowing is no verdict on the pod
			case len(pods) == 0:
				return errPodDeleted
			default:
				return podFailure(&pods[0])
			}
		},
	}
	if pod.Status.PodIP != "" {
		remote.ClockAddress = hostPort(pod.Status.PodIP, shard.ClockPort)
	}
	return remote
}

// liftDeadline leaves the Job's end to the shards, who exit when orders cease.
func (j *job) liftDeadline(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	_, err := j.cluster.jobs(j.Namespace).Patch(ctx, j.Name, types.MergePatchType,
		[]byte(`{"spec":{"activeDeadlineSeconds":null}}`), metav1.PatchOptions{})
	if err != nil {
		return j.cluster.explain("lifting the Job's deadline for starting", err)
	}
	return nil
}

// remove deletes the Job, and with it the pods and the Secret.
func (j *job) remove() error {
	ctx, cancel := context.WithTimeout(context.Background(), removalTimeout)
	defer cancel()
	err := j.cluster.jobs(j.Namespace).Delete(ctx, j.Name,
		metav1.DeleteOptions{PropagationPolicy: new(metav1.DeletePropagationBackground)})
	if err != nil && !apierrors.IsNotFound(err) && j.UID != "" {
		return fmt.Errorf("could not delete Job %s/%s, which will remove itself shortly: %w", j.Namespace, j.Name, err)
	}
	// Pods that linger would hold quota that the next run needs.
	for began := time.Now(); err == nil && time.Since(began) < removalPatience; time.Sleep(startPoll / 2) {
		var pods []corev1.Pod
		if pods, err = j.listPods(ctx, ""); len(pods) == 0 {
			break
		}
	}
	return nil
}
