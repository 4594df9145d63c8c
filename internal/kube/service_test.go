package kube

import (
	"maps"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"

	"github.com/loadfit/loadfit/results"
)

func FuzzParseServiceName(f *testing.F) {
	for _, seed := range []string{"shop", "staging/shop:http", "shop:80", "a/b/c", "/shop", "shop:", "http://shop/",
		"Shop", "../x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, err := parseServiceName(text)
		if err != nil {
			return
		}
		again := strings.TrimSuffix(strings.TrimPrefix(n.String(), "/")+":"+n.port, ":")
		if again != text || strings.ContainsAny(n.namespace+n.name+n.port, "/:.?%") {
			t.Errorf("%q was read as %+v", text, n)
		}
	})
}

func TestPortAndOrigin(t *testing.T) {
	const several = "[{name: metrics, port: 9090}, {name: https-api, port: 8443}, {name: dns, port: 53, protocol: UDP}]"
	for _, c := range []struct{ ports, asked, want string }{
		{"[{port: 80}]", "", "http://shop.staging.svc"},
		{"[{port: 443}]", "", "https://shop.staging.svc"},
		{"[{port: 443, name: http}]", "", "http://shop.staging.svc:443"},
		{"[{port: 81, name: web, appProtocol: HTTPS}]", "web", "https://shop.staging.svc:81"},
		{"[{port: 53, protocol: UDP, name: dns}, {port: 81, name: web}]", "", "http://shop.staging.svc:81"},
		{"[{name: metrics, port: 9090}, {name: http, port: 8080}]", "", "http://shop.staging.svc:8080"},
		{several, "8443", "https://shop.staging.svc:8443"},
		{several, "", "--service: staging/shop has several ports: write staging/shop:PORT with one of 9090 (metrics), " +
			"8443 (https-api)"},
		{"[{port: 80}]", "81", "--service: staging/shop has no port 81: write staging/shop:PORT with one of 80"},
		{"[{port: 53, protocol: UDP}]", "", "--service: staging/shop has no TCP port"},
	} {
		s := parse[corev1.Service](t, "{metadata: {name: shop, namespace: staging}, spec: {ports: "+c.ports+"}}")
		port, err := choosePort(s.Spec.Ports, serviceName{"staging", "shop", c.asked})
		got := service{s, port}.origin()
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("port %q of %s gives %q", c.asked, c.ports, got)
		}
	}
}

func TestLoadBalancerServesOnlyFromOutside(t *testing.T) {
	s := service{parse[corev1.Service](t,
		`{spec: {clusterIP: "fd00::1"}, status: {loadBalancer: {ingress: [{ip: 192.0.2.1}]}}}`), corev1.ServicePort{Port: 80}}
	if inside, outside := s.address(true), s.address(false); inside != "[fd00::1]:80" || outside != "192.0.2.1:80" {
		t.Errorf("the addresses are %s inside and %s outside", inside, outside)
	}
}

func TestReadyPodsAreCountedOnce(t *testing.T) {
	s := service{parse[corev1.Service](t, "{spec: {ipFamilies: [IPv4, IPv6]}}"), corev1.ServicePort{Name: "web"}}
	ready := s.readyPods(*parse[map[string]*discoveryv1.EndpointSlice](t, `
first:
  addressType: IPv4
  ports: [{name: metrics, port: 9090}, {name: web, port: 8080}]
  endpoints:
    - {addresses: [10.0.0.1], targetRef: {name: unstated}}
    - {addresses: [10.0.0.2], targetRef: {name: moving}, conditions: {ready: true}}
    - {addresses: [10.0.0.3], targetRef: {name: leaving}, conditions: {ready: false, serving: true, terminating: true}}
second:
  addressType: IPv4
  ports: [{name: web, port: 8080}]
  endpoints: [{addresses: [10.0.0.2], targetRef: {name: moving}}, {addresses: [10.0.0.4]}]
other-family: {addressType: IPv6, ports: [{name: web, port: 8080}], endpoints: [{addresses: ["fd00::1"], targetRef: {name: unstated}}]}
other-port: {addressType: IPv4, ports: [{name: metrics, port: 9090}], endpoints: [{addresses: [10.0.0.5]}]}
`))
	if want := map[string]string{"unstated": "10.0.0.1:8080", "moving": "10.0.0.2:8080",
		"10.0.0.4": "10.0.0.4:8080"}; !maps.Equal(ready, want) {
		t.Errorf("the ready pods are %v", ready)
	}
}

func TestDescribePods(t *testing.T) {
	const meshed = `
metadata: {ownerReferences: [{kind: StatefulSet, name: db, controller: true}]}
spec:
  containers: [{name: a, image: app, resources: {requests: {cpu: 500m, memory: 1Gi}}}]
  initContainers:
    - {name: once, image: migrate, resources: {requests: {cpu: 8}}}
    - {name: sidecar, image: proxy, restartPolicy: Always, resources: {requests: {cpu: 100m}}}`
	pod := parse[corev1.Pod](t, meshed)
	var w results.Workload
	if alike := describePods(&w, []*corev1.Pod{pod, pod}); !alike || w.Kind != "StatefulSet" || w.Name != "db" ||
		w.CPURequest != 0.6 || w.MemoryRequest != 0 || !slices.Equal(w.Images, []string{"app", "proxy"}) {
		t.Errorf("pods with a sidecar give %+v", w)
	}

	canary := parse[corev1.Pod](t, strings.NewReplacer("name: db", "name: canary", "500m", "1", "image: app",
		"image: app2").Replace(meshed))
	w = results.Workload{}
	if alike := describePods(&w, []*corev1.Pod{pod, canary, pod}); alike || w.Name != "" || w.CPURequest != 0 ||
		len(w.Images) != 3 {
		t.Errorf("pods that differ give %+v", w)
	}
}
