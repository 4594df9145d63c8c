package cluster

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

// The tests named TestAtScale take minutes and need an idle machine: "e2e/run scaling" runs them.

type plan struct {
	Headline string
	Pods     int
	NextRun  string `json:"next_run"`
	Scaling  growth
	HPA      struct {
		Manifest, Metric string
		Changes          []string
		Surge            float64
	}
}

func (n *namespace) plan(exit int, words string, files ...string) plan {
	n.t.Helper()
	for i, file := range files {
		files[i] = n.output(file)
	}
	p := decode[plan](n.t, n.start("plan --format json "+words, files...).exits(exit).stdout.Bytes())
	n.t.Log(p.Headline)
	return p
}

// deployFront starts one pod of ./front in the place of the sample.
func (n *namespace) deployFront(args string) {
	manifest := strings.NewReplacer("LOADFIT_IMAGE", "loadfit.test/front:e2e", "replicas: 3", "replicas: 1").
		Replace(readFile(n.t, "../../deploy/sample-target.yaml"))
	n.create(regexp.MustCompile(`args: .*`).ReplaceAllLiteralString(manifest, "args: ["+args+"]"))
	n.awaitSample(1)
}

func TestAtScalePodsOnASharedPool(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "shared")
	n.bind("loadfit-scale")
	// A pod alone would serve 100 req/s, and the database serves 125.
	const database = nodeIP + ":5432"
	n.start("target --workers 1 --service exp:8ms --listen " + database)
	n.deployFront("-sleep=12ms, '-database=http://" + database + "/'")
	r := n.run("counts.run", "--service sample --replicas 1,2,4 --seed 1").exits(0).report()
	t.Log(r.Scaling.Finding)
	n.wantReplicas(1, "")

	near(t, "the limit", n.plan(1, "--rate 300 --slo p95<200ms", "counts.run").Scaling.Limit, 125, 0.1)
}

func TestAtScaleIndependentPods(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "independent")
	n.bind("loadfit-scale")
	n.deploySample(1)
	const oneShard = " --shards 1 --image " + image + " --shard-cpu 500m --shard-memory 256Mi "
	r := n.run("counts.run", "--service sample --replicas 1,2,4 --seed 2"+oneShard).exits(0).report()
	for _, point := range r.Scaling.Points {
		t.Logf("capacity is %.0f req/s with %d", point.Capacity, point.Pods)
		near(t, "capacity", point.Capacity, float64(point.Pods*trueWorkers*trueMu), 0.1)
	}

	// At 420 req/s, M/M/2 pods have a p95 of 195 ms if there are five, 111 ms if six and 89 ms if seven.
	const slo = " --slo p95<150ms "
	p := n.plan(0, "--rate 420"+slo, "counts.run")
	if p.Scaling.Law != "linear" || p.Pods < 6 || p.Pods > 7 {
		t.Fatalf("the plan is %d pods, under the law %q", p.Pods, p.Scaling.Law)
	}
	command := strings.ReplaceAll(strings.TrimPrefix(p.NextRun, "loadfit run "), "'", "")
	r = n.run("confirmed.run", command+" --duration 45s"+oneShard).exits(0).report()
	if r.SLO.Verdict != "pass" || r.Run.Workload.Pods != p.Pods {
		t.Errorf("with %d pods the verdict is %q", r.Run.Workload.Pods, r.SLO.Verdict)
	}
	n.run("too-few.run", "--service sample --replicas 4 --rates 420 --duration 20s"+slo+oneShard).exits(1)
	n.wantReplicas(1, "")
}

func TestAtScaleTheAutoscalerAddsPods(t *testing.T) {
	n := newNamespace(t, "autoscaler")
	n.deployFront("-compute=1ms, -sleep=18ms")
	// This one would never act, since a pod cannot use twenty times its request.
	n.create(`apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: idle}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sample}
  maxReplicas: 4
  behavior: {scaleDown: {stabilizationWindowSeconds: 5}}
  metrics:
    - {type: Resource, resource: {name: memory, target: {type: Utilization, averageUtilization: 90}}}
    - {type: Resource, resource: {name: cpu, target: {type: Utilization, averageUtilization: 2000}}}`)
	n.run("sweep.run", "--service sample --rates 25,50,75 --duration 35s --seed 3").exits(0)

	const goal = "--rate 150 --slo p95<150ms --min-pods 1"
	p := n.plan(0, goal, "sweep.run")
	t.Log(strings.Join(p.HPA.Changes, "; "))
	await(t, "the sweep's CPU to pass", func() bool {
		status := mustCall(t, http.MethodGet, n.path("autoscaling/v2", "HorizontalPodAutoscaler")+"/idle", "", "")
		return regexp.MustCompile(`"name":"cpu","current":{[^}]*"averageUtilization":\d{1,2}\b`).Match(status)
	})
	applied := mustCall(t, http.MethodPatch, n.path("autoscaling/v2", "HorizontalPodAutoscaler")+
		"/idle?fieldManager=test&force=true&fieldValidation=Strict",
		"application/apply-patch+yaml", p.HPA.Manifest)
	if p.HPA.Metric != "cpu" || !strings.Contains(p.HPA.Manifest, "stabilizationWindowSeconds: 5") ||
		!strings.Contains(string(applied), `"name":"memory"`) {
		t.Fatalf("the manifest is\n%s", p.HPA.Manifest)
	}

	spike := n.run("spike.run", "--service sample --rates 95 --duration 90s --slo p95<150ms --seed 4")
	_ = spike.cmd.Wait() // whether the SLO holds over the whole stage depends on how soon pods come
	a := spike.report().Autoscaling
	t.Logf("%+v", a)
	if a.FromPods != 1 || a.ToPods < 2 || a.FirstPod < 5e3 || a.Broken < 1e3 || a.Broken > a.FirstPod+25e3 {
		t.Fatal("the spike was not answered by pods that then met the SLO")
	}
	near(t, "the surge", n.plan(0, fmt.Sprintf("%s --doubling-time %.0fms", goal, a.FirstPod), "sweep.run",
		"spike.run").HPA.Surge, 1, 0.01)
}
