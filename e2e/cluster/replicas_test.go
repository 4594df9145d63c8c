package cluster

import (
	"net/http"
	"regexp"
	"slices"
	"testing"
)

type deployment struct {
	Metadata struct{ Annotations map[string]string }
	Spec     struct{ Replicas int }
}

func (n *namespace) sample() deployment {
	return decode[deployment](n.t, mustCall(n.t, http.MethodGet, n.path("apps/v1", "Deployment")+"/sample", "", ""))
}

// wantReplicas checks the sample's count, and the original count that is noted on it.
func (n *namespace) wantReplicas(replicas int, noted string) {
	n.t.Helper()
	if d := n.sample(); d.Spec.Replicas != replicas || d.Metadata.Annotations["loadfit/original-replicas"] != noted {
		n.t.Errorf("the Deployment is %+v, want %d replicas and the note %q", d, replicas, noted)
	}
}

func TestReplicasAreEachLoadedAndRestored(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "replicas")
	n.bind("loadfit-scale")
	n.deploySample(2)
	// Connections that last would all stay with the first pod, unless a new count renews them.
	p := n.run("counts.run", "--service sample --replicas 3,1 --rates 60 --duration 5s --warmup 0s --no-saturate "+
		"--connection-lifetime 1h --backend-header X-Pod"+twoSmallShards)
	_ = p.cmd.Wait() // a busy node may make the shards fall short
	r := p.report()
	n.wantReplicas(2, "")
	n.wantClean()
	p.says("sets the replicas of Deployment replicas/sample to 1, then 3, and then back to 2", "is set back to 2 replicas")
	if !r.Complete || len(r.PodCounts) != 2 || r.PodCounts[0].Pods != 1 || r.Run.Workload.Pods != 3 ||
		len(r.Backends) < 2 || len(r.eventsOf("scaled")) > 0 {
		t.Errorf("the report is %+v", r)
	}
}

func TestReplicasAfterAnInterruptionAndAKill(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "restore")
	n.bind("loadfit-scale")
	n.deploySample(1)
	start := func(file string) *process {
		p := n.run(file, endless+" --replicas 2")
		await(t, "a second pod", func() bool { return len(n.samplePods()) == 2 })
		n.awaitLoad(30)
		n.wantReplicas(2, "1")
		return p
	}
	start("interrupted.run").interrupt()
	n.wantReplicas(1, "")
	await(t, "the second pod to go", func() bool { return len(n.labelled("v1", "Pod", "loadfit-sample")) == 1 })

	p := start("killed.run")
	check(t, p.cmd.Process.Kill())
	p.exits(-1)
	n.wantReplicas(2, "1")
	p = n.run("plain.run", "--service sample --rates 10 --duration 1s --warmup 0s")
	_ = p.cmd.Wait() // only its warning matters
	if !slices.ContainsFunc(p.report().Warnings, func(w event) bool { return w.Code == "left-scaled" }) {
		t.Error("a run without --replicas did not point out the count")
	}
	p = n.run("refused.run", endless+" --replicas 3").exits(2)
	remedy := regexp.MustCompile(`kubectl patch deployment -n restore sample -p '(.*)'`).FindStringSubmatch(p.stderr.String())
	if remedy == nil {
		t.Fatal("the next run did not say how to restore the count")
	}
	mustCall(t, http.MethodPatch, n.path("apps/v1", "Deployment")+"/sample", "application/strategic-merge-patch+json", remedy[1])
	n.wantReplicas(1, "")
}

func TestReplicasAreRefusedWithoutTheRoleOrUnderAnAutoscaler(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "unscalable")
	n.deploySample(1)
	n.run("never.run", endless+" --replicas 2").exits(2).says("may not patch deployments", "deploy/rbac.yaml")
	n.bind("loadfit-scale")
	n.create(`apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: owner}
spec: {scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sample}, maxReplicas: 1}`)
	n.run("never.run", endless+" --replicas 2").exits(2).says("HorizontalPodAutoscaler owner sets the count")
	n.wantReplicas(1, "")
}
