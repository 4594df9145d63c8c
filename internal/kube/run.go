package kube

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	utilrand "k8s.io/apimachinery/pkg/util/rand"

	"github.com/loadfit/loadfit/internal/kube/shard"
	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// unknownOrigin stands for the Service in URLs, until its scheme and port are known.
const unknownOrigin = "http://" + unknownHost

const unknownHost = "service.invalid"

// URL completes a path, which --service allows in place of a URL, for Open to
// direct at the Service. So it does a gRPC URL without a host. Anything else it returns unchanged.
func (o Options) URL(given string) string {
	if scheme, method, hostless := strings.Cut(given, ":///"); o.Service != "" && hostless && isGRPC(scheme) {
		return scheme + "://" + unknownHost + "/" + method
	}
	if o.Service != "" && (given == "" || given[0] == '/') {
		return unknownOrigin + cmp.Or(given, "/")
	}
	return given
}

func isGRPC(scheme string) bool { return scheme == "grpc" || scheme == "grpcs" }

// Run is a loadgen.Sender that sends from this machine or from shards, and adds
// what Kubernetes says of the service to the run.
type Run struct {
	sender interface {
		loadgen.Sender
		Examples() []loadgen.Example
	}
	timeline timeline
	watcher  *watcher // nil without a Service
	job      *job     // nil without shards
	scaler   *scaler  // nil without Replicas
	say      func(string)
	// internal is set when this machine sends to addresses that only the cluster may know.
	internal bool

	stopSender   func()
	stopWatching context.CancelFunc
	watches      sync.WaitGroup

	sink  results.Sink
	start time.Time
}

// Open finds the Service and starts the shards, saying so on progress. The
// options must be valid, and the caller must Close the Run.
func Open(ctx context.Context, o Options, load request.Options, version string, progress io.Writer) (*Run, error) {
	r := &Run{stopSender: func() {}, stopWatching: func() {}, say: func(note string) { fmt.Fprintln(progress, text.Line(note)) }}
	if err := r.open(ctx, o, load, version); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Run) open(ctx context.Context, o Options, load request.Options, version string) error {
	config, err := load.Check() // before the cluster is touched
	if err != nil {
		return err
	}
	c, err := connect(o.Access, version)
	if err != nil {
		return err
	}
	if o.Service != "" {
		if err := r.watch(ctx, c, o); err != nil {
			return err
		}
		r.say(describeWorkload(r.watcher.snapshot()))
		if err := r.prepareScaling(ctx, c, o); err != nil {
			return err
		}
		toPods := r.aim(&load, o)
		if config, err = load.Config(); err != nil {
			return err
		}
		if toPods {
			config.Backends = r.watcher.readyPods
		}
	}
	config.Version = version
	if o.Shards > 0 {
		return r.startShards(ctx, c, o, load, config)
	}
	generator, err := loadgen.New(config)
	if err != nil {
		return err
	}
	r.sender, r.stopSender = generator, func() { generator.Close() }
	return nil
}

func (r *Run) watch(ctx context.Context, c *cluster, o Options) error {
	name, err := parseServiceName(o.Service)
	if err != nil {
		return err
	}
	name.namespace = cmp.Or(name.namespace, c.namespace)
	finding, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	found, err := c.findService(finding, name)
	if err != nil {
		return err
	}
	ctx, r.stopWatching = context.WithCancel(ctx)
	r.watcher, err = c.watchService(ctx, found, &r.timeline, &r.watches)
	return err
}

// prepareScaling says what Replicas will change. Without them, it looks for a
// count that an earlier run left behind, if it may.
func (r *Run) prepareScaling(ctx context.Context, c *cluster, o Options) (err error) {
	if len(o.Replicas) == 0 {
		if advice := c.adviseRestoring(ctx, r.watcher.snapshot()); advice != "" {
			r.say(advice)
			r.timeline.warn("left-scaled", advice)
		}
		return nil
	}
	if r.scaler, err = c.newScaler(ctx, r.watcher, o.StartTimeout); err != nil {
		return err
	}
	var counts []string
	for _, pods := range o.Replicas {
		counts = append(counts, text.Count(pods))
	}
	r.say(fmt.Sprintf("This run sets the replicas of %s to %s, and then back to %d.", r.scaler,
		strings.Join(counts, ", then "), r.scaler.original))
	// An impatient second Ctrl-C must find the count already restored. Close reports the outcome.
	context.AfterFunc(ctx, func() { _, _ = r.scaler.restore() })
	return nil
}

// aim directs the requests that were given as paths at the Service, by its
// address so that no cluster DNS is needed. It reports whether connections
// must go to the pods themselves.
func (r *Run) aim(load *request.Options, o Options) (toPods bool) {
	s, aimed := r.watcher.service, false
	load.Requests = slices.Clone(load.Requests)
	for i, each := range load.Requests {
		if path, ok := strings.CutPrefix(each.URL, unknownOrigin); ok {
			load.Requests[i].URL, aimed = s.origin()+path, true
		} else if scheme, path, ok := strings.Cut(each.URL, "://"+unknownHost); ok && isGRPC(scheme) {
			load.Requests[i].URL, aimed = scheme+"://"+hostPort(s.host(), s.port.Port)+path, true
		}
	}
	toPods = o.ToPods || aimed && s.headless()
	address := s.address(o.Shards > 0)
	if aimed && !toPods {
		resolve := map[string][]string{hostPort(s.host(), s.port.Port): {address}}
		maps.Copy(resolve, load.Resolve)
		load.Resolve = resolve
	}
	r.internal = o.Shards == 0 && (toPods || aimed && address == s.address(true))
	return toPods
}

func describeWorkload(w results.Workload) string {
	line := fmt.Sprintf("Service %s/%s: %s", w.Namespace, w.Service, text.Plural(w.Pods, "ready pod"))
	if w.Kind != "" {
		line += " of " + w.Kind + " " + w.Name
	}
	if a := w.Autoscaler; a != nil {
		line += fmt.Sprintf(", autoscaled from %d to %d", a.MinPods, a.MaxPods)
	}
	return line + "."
}

func newRunName() string { return "loadfit-" + utilrand.String(8) }

// shardNamespace is --namespace, or else the Service's, or else the context's.
func (o Options) shardNamespace(ofContext string) string {
	name, _ := parseServiceName(o.Service) // empty without one
	return cmp.Or(o.Access.Namespace, name.namespace, ofContext)
}

func (r *Run) startShards(ctx context.Context, c *cluster, o Options, load request.Options, config loadgen.Config) error {
	key := rand.Text()
	files, err := secretFiles(key, load)
	if err != nil {
		return err
	}
	manifest, err := newJob(o, o.shardNamespace(c.namespace), newRunName())
	if err != nil {
		return err
	}
	if err := c.require(ctx, "running shards", manifest.Namespace, shardPermissions); err != nil {
		return err
	}
	coordinator, err := shard.NewCoordinator(ctx, o.Shards, key, config, r.timeline.warn)
	if err != nil {
		return err
	}
	r.sender, r.stopSender = coordinator, coordinator.Close

	r.job = &job{c, manifest}
	if err := r.job.create(ctx, files); err != nil {
		return err
	}
	r.say(fmt.Sprintf("Starting %s as Job %s/%s.", text.Plural(o.Shards, "shard"), manifest.Namespace, manifest.Name))
	return r.job.awaitPods(ctx, o.StartTimeout, coordinator.Join, r.say)
}

// Examples implements session.Sender.
func (r *Run) Examples() []loadgen.Example { return r.sender.Examples() }

// Begin implements loadgen.Sender.
func (r *Run) Begin(ctx context.Context, sink results.Sink) error {
	r.sink = sink
	err := r.sender.Begin(ctx, describingSink{sink, r})
	if err != nil && r.internal && ctx.Err() == nil && errors.Is(err, status.ErrUnreachable) {
		return fmt.Errorf("%w\nThat address is inside the cluster: from outside, add --shards 1 --image IMAGE, or give "+
			"the service's public URL as well", err)
	}
	return err
}

// describingSink adds the workload to a run's header.
type describingSink struct {
	results.Sink
	run *Run
}

func (s describingSink) Begin(h results.Header) error {
	if s.run.watcher != nil {
		h.Workload = s.run.watcher.begin()
	}
	s.run.start = h.Start
	return s.Sink.Begin(h)
}

// Send implements loadgen.Sender. It first brings about the stage's pod count.
func (r *Run) Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error {
	if r.scaler != nil {
		err := r.scaler.hold(ctx, stage.Pods)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
	}
	r.timeline.open(r.sink, r.start)
	defer r.timeline.shut()
	return r.sender.Send(ctx, stage, stop)
}

// InFlight implements loadgen.Sender.
func (r *Run) InFlight() int { return r.sender.InFlight() }

// Close restores the pod count, and removes everything that Open created.
func (r *Run) Close() (err error) {
	if r.scaler != nil {
		var changed bool
		if changed, err = r.scaler.restore(); changed && err == nil {
			r.say(fmt.Sprintf("%s is set back to %s.", r.scaler, text.Plural(r.scaler.original, "replica")))
		}
	}
	r.stopSender()
	r.stopWatching()
	r.watches.Wait()
	if r.job == nil {
		return err
	}
	return errors.Join(err, r.job.remove())
}
