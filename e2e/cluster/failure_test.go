package cluster

import (
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

// Each failure must come back long before --start-timeout, which is 5 minutes.
const atOnce = 45 * time.Second

func TestFailuresToStartComeBackWithTheirCause(t *testing.T) {
	t.Parallel()
	quota := func(hard string) func(*namespace) {
		return func(n *namespace) {
			n.create("apiVersion: v1\nkind: ResourceQuota\nmetadata: {name: tight}\nspec: {hard: {" + hard + "}}")
			await(n.t, "the quota to be counted", func() bool {
				return strings.Contains(string(mustCall(n.t, http.MethodGet, n.path("v1", "ResourceQuota")+"/tight", "",
					"")), `"used":{"`)
			})
		}
	}
	unbind := func(role string) func(*namespace) {
		return func(n *namespace) {
			mustCall(n.t, http.MethodDelete, n.path("rbac.authorization.k8s.io/v1", "RoleBinding")+"/"+role, "", "")
		}
	}
	for _, c := range []struct {
		name, flags string
		arrange     func(*namespace)
		want        []string
	}{
		{name: "pull", flags: "--image localhost:1/missing:1", want: []string{"ImagePull", "localhost:1/missing:1",
			"check --image"}},
		{name: "pod-quota", arrange: quota("requests.cpu: 200m"),
			want: []string{"exceeded quota: tight", "requests.cpu", "fewer --shards"}},
		{name: "secret-quota", arrange: quota("secrets: 0"), want: []string{"exceeded quota: tight", "Secret"}},
		{name: "shard-role", arrange: unbind("loadfit-shards"),
			want: []string{"may not create jobs", "pods/portforward", "deploy/rbac.yaml"}},
		{name: "watch-role", arrange: unbind("loadfit-watch"), flags: "--service sample",
			want: []string{`cannot get resource "services"`, "deploy/rbac.yaml"}},
		{name: "account", flags: "--shard-service-account nobody", want: []string{`"nobody" not found`}},
		{name: "no-service", flags: "--service shop", want: []string{`has no Service "shop"`}},
		{name: "no-node", flags: "--shard-cpu 4096 --start-timeout 5s",
			want: []string{"0 of 2 shards started", "Insufficient cpu"}},
		{name: "unreachable", want: []string{"could not begin", "connection refused"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newNamespace(t, c.name)
			if c.arrange != nil {
				c.arrange(n)
			}
			p := n.run("none.run", "http://"+nodeIP+":1/"+twoSmallShards+c.flags).exits(2)
			t.Logf("after %v: %s", time.Since(p.began).Round(100*time.Millisecond), &p.stderr)
			p.says(c.want...)
			if took := time.Since(p.began); took > atOnce {
				t.Errorf("the failure took %v", took)
			}
			if _, err := os.Stat(n.output("none.run")); err == nil {
				t.Error("a run that never began left a file")
			}
			n.wantClean()
		})
	}
}

// Without this, the other tests would not show that the pods meet the level.
func TestNamespacesEnforceRestrictedPodSecurity(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "security")
	err := create(n.name, "apiVersion: v1\nkind: Pod\nmetadata: {name: plain}\nspec: {containers: [{name: "+
		"plain, image: \""+image+"\"}]}", "")
	if err == nil || !strings.Contains(err.Error(), "violates PodSecurity") {
		t.Errorf("a pod with no security context got %v", err)
	}
}
