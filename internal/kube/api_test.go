package kube

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"sigs.k8s.io/yaml"
)

// apiServer answers with canned objects. The real one is in e2e/cluster.
type apiServer struct {
	t       *testing.T
	access  Access
	watches map[string]chan string // by resource; "" ends a watch

	mu      sync.Mutex
	answers map[string]string // YAML, by "METHOD resource"
	calls   []string          // that changed something, with their bodies
}

const (
	shopService = `{kind: Service, apiVersion: v1, metadata: {name: shop, namespace: staging},
  spec: {clusterIP: 127.0.0.1, selector: {app: shop}, ports: [{name: http, port: %s}]}}`
	shopSlice = `{kind: EndpointSlice, apiVersion: discovery.k8s.io/v1, metadata: {name: shop-1},
  addressType: IPv4, ports: [{name: http, port: %s}], endpoints: [%s]}`
	shopPod = `{kind: Pod, apiVersion: v1, metadata: {name: a, uid: u1, labels: {pod-template-hash: 5d9},
    ownerReferences: [{kind: ReplicaSet, name: shop-web-5d9, controller: true}]},
  spec: {containers: [{name: web, image: "shop:1", resources: {requests: {cpu: 250m, memory: 1Mi}}}]},
  status: {containerStatuses: [{name: web, restartCount: %d, lastState: {terminated: {reason: OOMKilled, exitCode: 137}}}]}}`
	shopAutoscaler = `{metadata: {name: shop-hpa, annotations: {adapter/token: hunter2}},
  spec: {scaleTargetRef: {kind: Deployment, name: shop-web}, maxReplicas: 9, behavior: {scaleDown: {stabilizationWindowSeconds: 600}},
  metrics: [{type: Resource, resource: {name: cpu, target: {averageUtilization: 60}}}]}}`
)

func shopDeployment(replicas int, annotations string) string {
	return fmt.Sprintf(`{metadata: {name: shop-web, namespace: staging, annotations: {%s}},
  spec: {replicas: %d}, status: {replicas: %[2]d, readyReplicas: %[2]d}}`, annotations, replicas)
}

func listOf(items ...string) string { return "{items: [" + strings.Join(items, ",") + "]}" }

func endpointsOf(pods ...string) string {
	var endpoints []string
	for _, name := range pods {
		endpoints = append(endpoints, "{addresses: [127.0.0.1], targetRef: {name: "+name+"}}")
	}
	return strings.Join(endpoints, ",")
}

func refused(code int, reason, message string) string {
	return fmt.Sprintf("{kind: Status, apiVersion: v1, status: Failure, code: %d, reason: %s, message: %q}", code, reason, message)
}

// newAPIServer has one Service, staging/shop, whose one pod is at a port of this machine.
func newAPIServer(t *testing.T, port string) *apiServer {
	a := &apiServer{t: t, watches: map[string]chan string{"pods": make(chan string), "endpointslices": make(chan string)}}
	a.answers = map[string]string{
		"GET services":                  fmt.Sprintf(shopService, port),
		"GET endpointslices":            listOf(fmt.Sprintf(shopSlice, port, endpointsOf("a"))),
		"GET pods":                      listOf(fmt.Sprintf(shopPod, 3)),
		"GET horizontalpodautoscalers":  listOf(shopAutoscaler),
		"GET deployments":               shopDeployment(1, ""),
		"PATCH deployments":             "{}",
		"GET events":                    listOf(),
		"POST selfsubjectaccessreviews": "{status: {allowed: true}}",
		"POST jobs":                     "{metadata: {name: the-job, namespace: staging, uid: job-uid}, spec: {completions: 2}}",
		"POST secrets":                  "{}",
		"DELETE jobs":                   "{}",
	}
	server := httptest.NewServer(a)
	t.Cleanup(server.Close)
	a.access.Kubeconfig = filepath.Join(t.TempDir(), "kubeconfig")
	check(t, os.WriteFile(a.access.Kubeconfig, fmt.Appendf(nil,
		`{current-context: c, clusters: [{name: c, cluster: {server: %q}}], contexts: [{name: c, context: {cluster: c, namespace: mine}}]}`, server.URL), 0o600))
	return a
}

func (a *apiServer) set(call, answer string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.answers[call] = answer
}

func (a *apiServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	resource := path.Base(r.URL.Path)
	if _, rest, ok := strings.Cut(r.URL.Path, "/namespaces/"); ok {
		parts := strings.Split(rest, "/") // namespace, resource, name, subresource
		resource = path.Join(append(parts[1:2:2], parts[min(3, len(parts)):]...)...)
	}
	if strings.HasPrefix(r.URL.Path, "/apis/metrics.k8s.io/") {
		resource = "metrics"
	}
	w.Header().Set("Content-Type", "application/json")
	if r.URL.Query().Get("watch") != "" {
		a.stream(w, r, a.watches[resource])
		return
	}
	call := r.Method + " " + resource
	body, _ := io.ReadAll(r.Body)
	a.mu.Lock()
	answer := a.toJSON(a.answers[call])
	if r.Method != http.MethodGet && resource != "selfsubjectaccessreviews" {
		a.calls = append(a.calls, call+" "+string(body))
	}
	if call == "DELETE jobs" {
		a.answers["GET pods"] = listOf()
	}
	a.mu.Unlock()
	var status struct{ Code int }
	if _ = json.Unmarshal(answer, &status); status.Code != 0 {
		w.WriteHeader(status.Code)
	}
	_, _ = w.Write(answer)
}

func (a *apiServer) stream(w http.ResponseWriter, r *http.Request, changes chan string) {
	for {
		_ = http.NewResponseController(w).Flush()
		select {
		case change := <-changes:
			if change == "" {
				return
			}
			_, _ = w.Write(a.toJSON("{type: MODIFIED, object: " + change + "}"))
		case <-r.Context().Done():
			return
		}
	}
}

func (a *apiServer) toJSON(text string) []byte {
	converted, err := yaml.YAMLToJSON([]byte(text))
	if err != nil {
		a.t.Errorf("%v in %s", err, text)
	}
	return converted
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("the error is %v, want one with %q", err, phrase)
	}
}

func parse[T any](t *testing.T, text string) *T {
	t.Helper()
	value := new(T)
	check(t, yaml.UnmarshalStrict([]byte(text), value))
	return value
}

func sharded(access Access) Options {
	return Options{Shards: 2, Pod: PodOptions{Image: "loadfit:1", CPU: "1", Memory: "1Gi"}, StartTimeout: time.Minute,
		Access: access}
}
