package kube

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strconv"
	"sync"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"

	"github.com/loadfit/loadfit/internal/kube/shard"
	"github.com/loadfit/loadfit/internal/text"
)

// startup is a Job's pods on their way to taking orders.
type startup struct {
	*job
	join func(int, shard.Remote)
	say  func(string)

	joined   []bool
	count    int
	retrying map[string]bool // pods whose last pull failed for a reason that passes
	told     map[string]bool // what the user knows that we are waiting for
	holdUp   string          // the latest reason to wait
}

// awaitPods passes each shard to join as it starts, and returns when all have.
// It fails as soon as one cannot start. Waiting for a node, a busy registry or
// a tunnel is no failure, since a cluster that is growing has all three.
func (j *job) awaitPods(ctx context.Context, timeout time.Duration, join func(int, shard.Remote), say func(string)) error {
	waiting, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	s := &startup{
		job: j, join: join, say: say, joined: make([]bool, *j.Spec.Completions),
		retrying: map[string]bool{}, told: map[string]bool{},
	}
	for {
		if err := s.poll(waiting); err != nil {
			return err
		}
		if s.count == len(s.joined) {
			return j.liftDeadline(ctx)
		}
		select {
		case <-time.After(startPoll):
		case <-waiting.Done():
			return cmp.Or(ctx.Err(), fmt.Errorf("%d of %s started within --start-timeout %v: %s",
				s.count, text.Plural(len(s.joined), "shard"), timeout,
				cmp.Or(s.holdUp, "give more time, and watch them with kubectl get events -n "+j.Namespace)))
		}
	}
}

func (s *startup) poll(ctx context.Context) error {
	pods, err := s.listPods(ctx, "")
	if err == nil && len(pods) < len(s.joined) {
		err = s.refusal(ctx)
	}
	if err != nil && ctx.Err() == nil && !passing(err) {
		return s.cluster.explain("starting the shards", err)
	}
	running := map[int]shard.Remote{}
	for _, pod := range pods {
		if s.pullIsRetried(&pod) {
			continue
		}
		if err := podFailure(&pod); err != nil {
			return fmt.Errorf("shard pod %s cannot start: %w", pod.Name, err)
		}
		if reason := unschedulable(&pod); reason != "" {
			s.waitFor("a node", reason)
		}
		index, err := strconv.Atoi(pod.Annotations[batchv1.JobCompletionIndexAnnotation])
		if err == nil && index >= 0 && index < len(s.joined) && !s.joined[index] && shardState(&pod).Running != nil {
			running[index] = s.remote(&pod)
		}
	}
	s.joinReachable(ctx, running)
	return nil
}

func (s *startup) waitFor(what, reason string) {
	if s.holdUp = reason; !s.told[what] {
		s.told[what] = true
		s.say("Waiting for " + what + ": " + reason)
	}
}

var (
	// The kubelet gives every failed pull one reason, so only the runtime's
	// words tell a registry that is busy from an image that is not there.
	passingPull = regexp.MustCompile(`(?i)QPS exceeded|too ?many ?requests|rate limit|timeout|timed out|deadline exceeded|` +
		`context canceled|connection reset|\bEOF\b|temporary failure|internal server error|bad gateway|service unavailable`)
	// quoted matches the image's name, which may hold any of those words.
	quoted = regexp.MustCompile(`"[^"]*"`)
)

// pullIsRetried reports whether the pod waits on a pull that may yet succeed.
func (s *startup) pullIsRetried(pod *corev1.Pod) bool {
	waiting := valueOr(shardState(pod).Waiting, corev1.ContainerStateWaiting{})
	passes := passingPull.MatchString(quoted.ReplaceAllString(waiting.Message, ""))
	switch waiting.Reason {
	case "ErrImagePull":
		s.retrying[pod.Name] = passes
	case "ImagePullBackOff": // which need not repeat the cause
		s.retrying[pod.Name] = s.retrying[pod.Name] || passes
	default:
		return false
	}
	if passes {
		s.waitFor("the image", waiting.Message)
	}
	return s.retrying[pod.Name]
}

// joinReachable joins the shards to which a tunnel opens. On GKE none does
// until the node's Konnectivity agent runs, which may be after its first pods.
func (s *startup) joinReachable(ctx context.Context, running map[int]shard.Remote) {
	var (
		mu    sync.Mutex
		dials sync.WaitGroup
	)
	for index, remote := range running {
		dials.Go(func() {
			dialing, cancel := context.WithTimeout(ctx, callTimeout)
			defer cancel()
			conn, err := remote.Dial(dialing)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case err == nil:
				conn.Close()
				s.joined[index] = true
				s.count++
				s.join(index, remote)
			case ctx.Err() == nil:
				s.waitFor("a tunnel", fmt.Sprintf("port-forward to pod %s fails (%v)", remote.Name, err))
			}
		})
	}
	dials.Wait()
}
