package cluster

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// namespace is one test's own. It enforces the restricted Pod Security level,
// and loadfit works in it with the roles of deploy/rbac.yaml and no others,
// through a credential plugin.
type namespace struct {
	t          *testing.T
	name       string
	kubeconfig string
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func newNamespace(t *testing.T, name string) *namespace {
	n := &namespace{t: t, name: name, kubeconfig: filepath.Join(t.TempDir(), "kubeconfig")}
	mustCall(t, http.MethodPost, "/api/v1/namespaces", "application/yaml",
		fmt.Sprintf("metadata:\n  name: %s\n  labels: {pod-security.kubernetes.io/enforce: restricted}", name))
	t.Cleanup(n.remove)
	n.create(readFile(t, "../../deploy/rbac.yaml"))
	n.bind("loadfit-watch")
	n.bind("loadfit-shards")
	n.create("apiVersion: v1\nkind: ServiceAccount\nmetadata: {name: tester}")
	await(t, "the default service account", func() bool { return len(list(t, n.path("v1", "ServiceAccount"))) == 2 })
	n.writeKubeconfig(os.Getenv("API_SERVER"))
	return n
}

func (n *namespace) bind(role string) {
	n.create(fmt.Sprintf(`apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: %[1]s}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: %[1]s}
subjects: [{kind: ServiceAccount, name: tester}]`, role))
}

func (n *namespace) writeKubeconfig(server string) {
	token := decode[struct{ Status struct{ Token string } }](n.t,
		mustCall(n.t, http.MethodPost, n.path("v1", "ServiceAccount")+"/tester/token", "application/json", "{}")).Status.Token
	const version = "client.authentication.k8s.io/v1"
	credential := fmt.Sprintf(`{"apiVersion":%q,"kind":"ExecCredential","status":{"token":%q}}`, version, token)
	check(n.t, os.WriteFile(n.kubeconfig, fmt.Appendf(nil, `apiVersion: v1
kind: Config
current-context: test
clusters: [{name: test, cluster: {server: %q, certificate-authority: %q}}]
users: [{name: test, user: {exec: {apiVersion: %s, interactiveMode: Never, command: echo, args: [%q]}}}]
contexts: [{name: test, context: {cluster: test, user: test, namespace: %s}}]
`, server, os.Getenv("API_CA"), version, credential, n.name), 0o600))
}

// remove frees the node's CPU for the next test.
func (n *namespace) remove() {
	for _, path := range []string{n.path("apps/v1", "Deployment"), n.path("batch/v1", "Job")} {
		mustCall(n.t, http.MethodDelete, path+"?propagationPolicy=Background", "", "")
	}
	await(n.t, "the pods to go", func() bool { return len(list(n.t, n.path("v1", "Pod"))) == 0 })
}

func (n *namespace) path(apiVersion, kind string) string { return collection(n.name, apiVersion, kind) }

func (n *namespace) create(manifests string) {
	n.t.Helper()
	check(n.t, create(n.name, manifests, ""))
}

func (n *namespace) labelled(apiVersion, kind, app string) []object {
	return list(n.t, n.path(apiVersion, kind)+"?labelSelector=app.kubernetes.io/name="+app)
}

func (n *namespace) shards() []object { return n.labelled("v1", "Pod", "loadfit-shard") }

// leftovers counts the Jobs, Secrets and shards.
func (n *namespace) leftovers() int {
	return len(list(n.t, n.path("batch/v1", "Job"))) + len(list(n.t, n.path("v1", "Secret"))) + len(n.shards())
}

// wantClean checks that loadfit deleted its Job, and did not leave it to expire.
func (n *namespace) wantClean() {
	n.t.Helper()
	if jobs := list(n.t, n.path("batch/v1", "Job")); len(jobs) > 0 {
		n.t.Errorf("loadfit left Job %s", jobs[0].Metadata.Name)
	}
	await(n.t, "the Job's pods and Secret to go", func() bool { return n.leftovers() == 0 })
}

// deploySample starts pods of two workers at μ = 50/s, behind the Service "sample".
func (n *namespace) deploySample(pods int) {
	n.create(strings.NewReplacer("LOADFIT_IMAGE", image, "replicas: 3", fmt.Sprint("replicas: ", pods)).
		Replace(readFile(n.t, "../../deploy/sample-target.yaml")))
	n.awaitSample(pods)
}

func (n *namespace) scaleSample(pods int) {
	mustCall(n.t, http.MethodPatch, n.path("apps/v1", "Deployment")+"/sample/scale", "application/merge-patch+json",
		fmt.Sprintf(`{"spec":{"replicas":%d}}`, pods))
}

func (n *namespace) samplePods() []object {
	return slices.DeleteFunc(n.labelled("v1", "Pod", "loadfit-sample"), func(pod object) bool {
		statuses := pod.Status.ContainerStatuses
		return len(statuses) == 0 || !statuses[0].Ready || pod.Metadata.DeletionTimestamp != ""
	})
}

// awaitSample waits until the Service's own address leads to every pod.
func (n *namespace) awaitSample(pods int) {
	await(n.t, "the sample pods", func() bool { return len(n.samplePods()) == pods })
	address := decode[struct{ Spec struct{ ClusterIP string } }](n.t,
		mustCall(n.t, http.MethodGet, n.path("v1", "Service")+"/sample", "", "")).Spec.ClusterIP
	fresh := &http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	reached := map[string]bool{}
	await(n.t, "kube-proxy", func() bool {
		for range 2 * pods {
			response, err := fresh.Get("http://" + address + "/")
			if err != nil {
				break
			}
			response.Body.Close()
			reached[response.Header.Get("X-Pod")] = true
		}
		return len(reached) == pods
	})
}

// served asks each sample pod how many requests it has answered.
func (n *namespace) served() (byPod []int, total int) {
	for _, pod := range n.samplePods() {
		response, err := web.Get("http://" + pod.Status.PodIP + ":8080/stats")
		check(n.t, err)
		text, err := io.ReadAll(response.Body)
		response.Body.Close()
		check(n.t, err)
		count := decode[struct{ Served int }](n.t, text).Served
		byPod, total = append(byPod, count), total+count
	}
	return byPod, total
}

func (n *namespace) totalServed() int {
	_, total := n.served()
	return total
}

// awaitLoad waits until the sample pods have answered some more requests.
func (n *namespace) awaitLoad(requests int) {
	n.t.Helper()
	before := n.totalServed()
	await(n.t, "load", func() bool { return n.totalServed() >= before+requests })
}

// signalContainer goes behind the kubelet's back, as a crash does.
func signalContainer(t *testing.T, pod object, signal string) {
	t.Helper()
	id := strings.TrimPrefix(pod.Status.ContainerStatuses[0].ContainerID, "containerd://")
	check(t, exec.Command("ctr", "-n", "k8s.io", "tasks", "kill", "--signal", signal, id).Run())
}
