package cluster

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

// The sample Deployment.
const (
	trueMu      = 50
	trueWorkers = 2
)

func TestFitPlanAndScale(t *testing.T) {
	n := newNamespace(t, "fit")
	n.deploySample(3)
	before, totalBefore := n.served()
	r := n.run("three.run", "--service fit/sample:http --rates 100,180,240 --duration 20s --warmup 1s --seed 1"+
		twoShards).exits(0).report()
	n.wantClean()

	after, total := n.served()
	if total -= totalBefore; r.sent() != total || r.Total.Failed > 0 {
		t.Errorf("%d requests were sent, %d served and %d failed", r.sent(), total, r.Total.Failed)
	}
	for i := range after {
		share := float64(after[i]-before[i]) / float64(total)
		t.Logf("pod %d served %.1f%% of %d requests", i, 100*share, total)
		near(t, "a pod's share", share, 1.0/3, 0.15)
	}
	for i, rate := range []float64{100, 180, 240} {
		near(t, "λ", r.Stages[i].Lambda, rate, 0.08)
		near(t, "the CV² of the merged arrivals", r.Stages[i].GapCV2, 1, 0.2)
	}
	if w := r.Run.Workload; w.Kind != "Deployment" || w.Name != "sample" || w.Pods != 3 || w.CPURequest != 0.05 ||
		!slices.Equal(w.Images, []string{image}) {
		t.Errorf("the workload is %+v", w)
	}
	if len(r.Events) != 1 || r.Events[0].Code != "usage-unknown" {
		t.Errorf("want only a note that this cluster has no metrics-server, got %+v", r.Events)
	}
	t.Logf("%s, μ = %.1f/s, %v workers", r.Diagnosis.Model, r.Fit.Mu, r.Fit.Servers)
	near(t, "μ", r.Fit.Mu, trueMu, 0.08)
	if r.Fit.Servers != 3*trueWorkers || r.Diagnosis.Cause != "separate-queues" {
		t.Errorf("the fit has %v workers and the cause %q", r.Fit.Servers, r.Diagnosis.Cause)
	}
	if saved := n.start("report --format json", n.output("three.run")).exits(0).report(); !reflect.DeepEqual(saved, r) {
		t.Errorf("the run file reports\n%+v\nand the run reported\n%+v", saved, r)
	}

	// At 270 req/s, M/M/2 pods have a p95 of 320 ms if there are three, and 106 ms if four.
	const slo = " --slo p95<170ms "
	plan := decode[struct {
		Pods int
		Pod  struct{ Workers int }
		HPA  struct{ Manifest string }
	}](t, n.start("plan --format json --rate 270"+slo, n.output("three.run")).exits(0).stdout.Bytes())
	if plan.Pods != 4 || plan.Pod.Workers != trueWorkers {
		t.Fatalf("the plan is %d pods of %d workers", plan.Pods, plan.Pod.Workers)
	}
	n.scaleSample(plan.Pods)
	n.awaitSample(plan.Pods)
	r = n.run("planned.run", "--service sample --rates 270 --duration 25s --warmup 1s --seed 2"+slo+twoShards).exits(0).report()
	if r.SLO.Verdict != "pass" || r.Run.Workload.Pods != plan.Pods {
		t.Errorf("with %d pods the verdict is %q", r.Run.Workload.Pods, r.SLO.Verdict)
	}

	n.create(plan.HPA.Manifest)
	r = n.run("autoscaled.run", "--service sample --rates 20 --duration 1s --warmup 0s").exits(0).report()
	if r.Run.Workload.Autoscaler.Name == "" {
		t.Errorf("the plan's autoscaler was not found to scale the Deployment:\n%s", plan.HPA.Manifest)
	}
}

func TestScalingDuringARun(t *testing.T) {
	n := newNamespace(t, "scaling")
	n.deploySample(2)
	// Each span gets a light stage, which shows μ, and a heavy one, which shows the workers.
	p := n.run("scaled.run", "--service sample --rates 60,150,120,300 --duration 16s --warmup 1s "+
		"--connection-lifetime 1s --seed 3"+twoShards)
	n.awaitLoad((60+150)*17 + 120)
	n.scaleSample(4)
	r := p.exits(0).report()

	scaled := r.eventsOf("scaled")
	if r.Run.Workload.Pods != 2 || len(scaled) == 0 || scaled[len(scaled)-1].Pods != 4 {
		t.Errorf("the run began with %d pods, and has the events %+v", r.Run.Workload.Pods, r.Events)
	}
	if len(r.Changes) == 0 {
		t.Fatal("the fit saw no change")
	}
	first, last := r.Changes[0].Before, r.Changes[len(r.Changes)-1].After
	if first.Servers != 2*trueWorkers || last.Servers != 4*trueWorkers {
		t.Errorf("the fit goes from %v to %v workers", first.Servers, last.Servers)
	}
	near(t, "μ before", first.Mu, trueMu, 0.1)
	near(t, "μ after", last.Mu, trueMu, 0.1)
}

func TestAdaptiveSweepStraightToPods(t *testing.T) {
	n := newNamespace(t, "adaptive")
	n.deploySample(3)
	before := n.totalServed()
	r := n.run("sweep.run", "--service sample --to-pods --seed 4"+twoShards).exits(0).report()

	if served := n.totalServed() - before; r.sent() != served {
		t.Errorf("%d requests were sent and %d served", r.sent(), served)
	}
	near(t, "capacity", r.Fit.Capacity, 3*trueWorkers*trueMu, 0.1)
	if len(r.Backends) != 3 {
		t.Fatalf("there are figures for %d pods", len(r.Backends))
	}
	for _, pod := range r.Backends {
		near(t, "μ of "+pod.Name, pod.Fit.Mu, trueMu, 0.1)
		if !strings.HasPrefix(pod.Name, "sample-") || pod.Fit.Servers != trueWorkers {
			t.Errorf("pod %q has %v workers", pod.Name, pod.Fit.Servers)
		}
	}
}

func TestRestartAppearsOnTheTimeline(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "restart")
	n.deploySample(3)
	p := n.run("restart.run", "--service sample --to-pods --rates 20 --duration 5m")
	n.awaitLoad(20)
	victim := n.samplePods()[0]
	container := victim.Status.ContainerStatuses[0].ContainerID
	signalContainer(t, victim, "SIGTERM")
	await(t, "the restart", func() bool {
		pods := n.samplePods()
		return len(pods) == 3 && pods[0].Status.ContainerStatuses[0].ContainerID != container
	})
	n.awaitLoad(40)
	r := p.interrupt().report()
	if restarts := r.eventsOf("restarted"); len(restarts) != 1 || !strings.Contains(restarts[0].Message, victim.Metadata.Name) {
		t.Errorf("the events are %+v", r.Events)
	}
}
