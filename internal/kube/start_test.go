package kube

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
)

func TestOnlyPullsThatMayPassAreRetried(t *testing.T) {
	const backOff = `Back-off pulling image "timeout:1"`
	s := &startup{say: func(string) {}, retrying: map[string]bool{}, told: map[string]bool{}}
	for _, step := range []struct {
		reason, message string
		retried         bool
	}{
		{"ImagePullBackOff", backOff, false},
		{"ErrImagePull", "pull QPS exceeded", true},
		{"ImagePullBackOff", backOff, true},
		{"ErrImagePull", `failed to resolve reference "timeout:1": not found`, false},
		{"ImagePullBackOff", backOff, false},
		{"ErrImagePull", "unexpected status: 429 Too Many Requests", true},
		{"ErrImagePull", "dial tcp 10.0.0.1:443: i/o timeout", true},
		{"ErrImagePull", "unexpected status: 403 Forbidden", false},
		{"InvalidImageName", "timeout", false},
	} {
		pod := parse[corev1.Pod](t, fmt.Sprintf(
			"{status: {containerStatuses: [{name: shard, state: {waiting: {reason: %s, message: %q}}}]}}", step.reason,
			step.message))
		if got := s.pullIsRetried(pod); got != step.retried {
			t.Errorf("%+v: retried is %v", step, got)
		}
	}
}

func TestPassingFailuresAreWaitedOut(t *testing.T) {
	const pod = `{metadata: {name: p, annotations: {batch.kubernetes.io/job-completion-index: "0"}},
  status: {containerStatuses: [{name: shard, state: %s}]}}`
	for state, says := range map[string]string{
		"{waiting: {reason: ErrImagePull, message: pull QPS exceeded}}": "Waiting for the image: pull QPS exceeded",
		"{running: {}}": "No agent available",
	} {
		api := newAPIServer(t, "1")
		api.set("GET pods", listOf(fmt.Sprintf(pod, state)))
		for _, method := range []string{"GET", "POST"} {
			api.set(method+" pods/portforward", refused(500, "InternalError", "error dialing backend: No agent available"))
		}
		ctx, cancel := context.WithCancel(t.Context())
		_, err := Open(ctx, sharded(api.access), loadOf("http://shop.example/"), "1.0", interrupter{says, cancel})
		wantError(t, err, context.Canceled.Error())
		cancel()

		o := sharded(api.access)
		o.StartTimeout = time.Second
		api.set("GET pods", listOf(fmt.Sprintf(pod, state)))
		_, err = Open(t.Context(), o, loadOf("http://shop.example/"), "1.0", io.Discard)
		wantError(t, err, "0 of 2 shards started within --start-timeout 1s")
	}
}

func TestShardsAreNotEvictedUnlessTheUserSaysSo(t *testing.T) {
	const key = "cluster-autoscaler.kubernetes.io/safe-to-evict"
	for want, given := range map[string][]string{"false": nil, "true": {key + "=true"}} {
		o := sharded(Access{}).Pod
		o.Annotations = given
		template, err := o.template("run")
		if err != nil || template.Annotations[key] != want {
			t.Errorf("with %q the annotations are %v: %v", given, template.Annotations, err)
		}
	}
}

func TestAuthProvidersAreThoseOfKubectl(t *testing.T) {
	// An unsigned token whose claims are {"exp":9999999999}.
	const token = "e30.eyJleHAiOjk5OTk5OTk5OTl9.x"
	got := make(chan string, 1)
	server := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter,
		r *http.Request) {
		offer(got, r.Header.Get("Authorization"))
	}))
	defer server.Close()
	open := func(provider string) (*cluster, error) {
		path := filepath.Join(t.TempDir(), "kubeconfig")
		check(t, os.WriteFile(path, fmt.Appendf(nil, `{current-context: c, contexts: [{name: c, context: {cluster: c, user: u}}],
  clusters: [{name: c, cluster: {server: %q, insecure-skip-tls-verify: true}}], users: [{name: u, user: {auth-provider: %s}}]}`,
			server.URL, provider), 0o600))
		return connect(Access{Kubeconfig: path}, "1.0")
	}
	c, err := open(fmt.Sprintf("{name: oidc, config: {idp-issuer-url: %q, client-id: me, id-token: %s}}", server.URL, token))
	check(t, err)
	_, _ = c.findService(t.Context(), serviceName{namespace: "a", name: "b"})
	if header := receive(t, got); !strings.HasSuffix(header, " "+token) {
		t.Errorf("the request carried %q", header)
	}
	_, err = open("{name: gcp}")
	wantError(t, err, "gke-gcloud-auth-plugin")
}
