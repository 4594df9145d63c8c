package cluster

import (
	"net/http"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// deployBusy starts sample pods that compute, with the given CPU limit or none.
func (n *namespace) deployBusy(pods int, service, limit string) {
	if limit != "" {
		limit = "\n              cpu: " + limit
	}
	n.create(strings.NewReplacer("LOADFIT_IMAGE", image, "replicas: 3", "replicas: "+strconv.Itoa(pods),
		`"exp:20ms"`, `"`+service+`", --cpu`, "limits:", "limits:"+limit).Replace(readFile(n.t, "../../deploy/sample-target.yaml")))
	n.awaitSample(pods)
	await(n.t, "the metrics API to know the pods",
		func() bool { return len(list(n.t, n.path("metrics.k8s.io/v1beta1", "Pod"))) == pods })
}

// cgroupUsage matches a container's CPU time under either version of cgroups.
var cgroupUsage = regexp.MustCompile(`(cpuacct\.usage|cpu\.usage_usec)\s+(\d+)`)

// cpuMillis is what the sample pods have used, by their cgroups' own count.
func (n *namespace) cpuMillis() (total float64) {
	for _, pod := range n.samplePods() {
		id := strings.TrimPrefix(pod.Status.ContainerStatuses[0].ContainerID, "containerd://")
		table, err := exec.Command("ctr", "-n", "k8s.io", "tasks", "metrics", id).Output()
		check(n.t, err)
		match := cgroupUsage.FindStringSubmatch(string(table))
		if match == nil {
			n.t.Fatalf("no CPU time in %s", table)
		}
		count, err := strconv.ParseFloat(match[2], 64)
		check(n.t, err)
		total += count / map[string]float64{"cpuacct.usage": 1e6, "cpu.usage_usec": 1e3}[match[1]]
	}
	return total
}

type figures struct {
	Diagnosis struct{ Cause, Evidence string }
	Resources struct {
		Source     string     `json:"cpu_source"`
		PerRequest float64    `json:"cpu_ms_per_request"`
		Range      [2]float64 `json:"cpu_ms_per_request_ci"`
		Idle       float64    `json:"idle_cores"`
		Cores      float64    `json:"cores_available"`
		Memory     float64    `json:"memory_bytes"`
		Throttled  float64    `json:"throttled_share"`
		Limit      string
	}
}

func TestAtScaleCPUPerRequest(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "cpu")
	n.deployBusy(2, "exp:3ms", "")
	cpu, served := n.cpuMillis(), n.totalServed()
	run := n.run("cpu.run", "--service sample --rates 30,60,90 --duration 35s --seed 5 --shards 1 --shard-cpu 300m "+
		"--shard-memory 128Mi --image "+image)
	got := decode[figures](t, run.exits(0).stdout.Bytes()).Resources
	want := (n.cpuMillis() - cpu) / float64(n.totalServed()-served)
	t.Logf("the cgroups count %.3f ms a request, and loadfit gives %+v", want, got)
	near(t, "CPU per request", got.PerRequest, want, 0.15)
	if got.Source != "metrics-api" || got.Memory < 1<<20 || got.Memory > 256<<20 {
		t.Error("the source or the memory is wrong")
	}
}

func TestAtScaleACPULimitIsThrottling(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "limit")
	const rbac = "/apis/rbac.authorization.k8s.io/v1/"
	mustCall(t, http.MethodPost, rbac+"clusterroles?fieldValidation=Strict", "application/yaml",
		readFile(t, "../../deploy/rbac-kubelet.yaml"))
	mustCall(t, http.MethodPost, rbac+"clusterrolebindings", "application/yaml", `metadata: {name: loadfit-kubelet}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: loadfit-kubelet}
subjects: [{kind: ServiceAccount, name: tester, namespace: limit}]`)
	n.deployBusy(1, "exp:3ms", "300m")
	got := decode[figures](t,
		n.run("limit.run", "--service sample --rates 20,45,65 --duration 35s --seed 6").exits(0).stdout.Bytes())
	t.Logf("%+v", got)
	near(t, "the limit", got.Resources.Cores, 0.3, 0.01)
	if got.Diagnosis.Cause != "throttling" || got.Resources.Limit != "quota" || got.Resources.Throttled < 0.1 {
		t.Error("the pod was not found to be throttled")
	}
}
