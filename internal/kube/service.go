package kube

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// service is a Service and the one port of it that gets the load.
type service struct {
	*corev1.Service
	port corev1.ServicePort
}

func (s service) String() string { return s.Namespace + "/" + s.Name }

func (c *cluster) findService(ctx context.Context, name serviceName) (service, error) {
	found, err := c.services(name.namespace).Get(ctx, name.name, metav1.GetOptions{})
	if apierrors.IsNotFound(err) {
		return service{}, fmt.Errorf("--service: namespace %s at %s has no Service %q: check the name and --context",
			name.namespace, c.config.Host, name.name)
	}
	if err != nil {
		return service{}, c.explain("finding Service "+name.String(), err)
	}
	if found.Spec.Type == corev1.ServiceTypeExternalName {
		return service{}, fmt.Errorf("--service: %s is only another name for %s and has no pods: give its URL instead",
			name, found.Spec.ExternalName)
	}
	port, err := choosePort(found.Spec.Ports, name)
	return service{found, port}, err
}

// choosePort takes the port asked for, or else the only TCP port, or else the
// one named http.
func choosePort(ports []corev1.ServicePort, name serviceName) (corev1.ServicePort, error) {
	ports = slices.DeleteFunc(slices.Clone(ports), func(p corev1.ServicePort) bool {
		return cmp.Or(p.Protocol, corev1.ProtocolTCP) != corev1.ProtocolTCP
	})
	if len(ports) == 0 {
		return corev1.ServicePort{}, fmt.Errorf("--service: %s has no TCP port", name)
	}
	if len(ports) == 1 && name.port == "" {
		return ports[0], nil
	}
	var choices []string
	for _, p := range ports {
		number := strconv.Itoa(int(p.Port))
		if p.Name == cmp.Or(name.port, "http") || number == name.port {
			return p, nil
		}
		if p.Name != "" {
			number += " (" + p.Name + ")"
		}
		choices = append(choices, number)
	}
	problem := "several ports"
	if name.port != "" {
		problem = "no port " + name.port
	}
	return corev1.ServicePort{}, fmt.Errorf("--service: %s has %s: write %s:PORT with one of %s", name, problem, name,
		strings.Join(choices, ", "))
}

// origin is the Service's URL as a pod would write it, without a path.
func (s service) origin() string {
	protocol, _, _ := strings.Cut(s.port.Name, "-")
	if s.port.AppProtocol != nil {
		protocol = strings.ToLower(*s.port.AppProtocol)
	}
	scheme, usual := "http", int32(80)
	if protocol == "https" || s.port.Port == 443 && protocol != "http" {
		scheme, usual = "https", 443
	}
	origin := scheme + "://" + s.host()
	if s.port.Port != usual {
		origin += fmt.Sprintf(":%d", s.port.Port)
	}
	return origin
}

func (s service) host() string { return s.Name + "." + s.Namespace + ".svc" }

func (s service) headless() bool { return s.Spec.ClusterIP == corev1.ClusterIPNone }

// address is where connections to the Service as a whole go. From outside the
// cluster that is its load balancer, if it has one.
func (s service) address(inCluster bool) string {
	host := s.Spec.ClusterIP
	if ingress := s.Status.LoadBalancer.Ingress; !inCluster && len(ingress) > 0 {
		host = cmp.Or(ingress[0].IP, ingress[0].Hostname)
	}
	return hostPort(host, s.port.Port)
}

func hostPort(host string, port int32) string { return net.JoinHostPort(host, strconv.Itoa(int(port))) }

// readyPods maps the name of each pod that takes the Service's traffic to its
// address. A pod can stand in several slices: once for each IP family, and
// twice while it moves.
func (s service) readyPods(endpointSlices map[string]*discoveryv1.EndpointSlice) map[string]string {
	ready := map[string]string{}
	for _, slice := range endpointSlices {
		if families := s.Spec.IPFamilies; len(families) > 0 && string(slice.AddressType) != string(families[0]) {
			continue
		}
		i := slices.IndexFunc(slice.Ports, func(p discoveryv1.EndpointPort) bool {
			return p.Port != nil && valueOr(p.Name, "") == s.port.Name
		})
		if i < 0 {
			continue
		}
		for _, endpoint := range slice.Endpoints {
			if !valueOr(endpoint.Conditions.Ready, true) || len(endpoint.Addresses) == 0 {
				continue
			}
			name := endpoint.Addresses[0]
			if endpoint.TargetRef != nil {
				name = endpoint.TargetRef.Name
			}
			ready[name] = hostPort(endpoint.Addresses[0], *slice.Ports[i].Port)
		}
	}
	return ready
}

func valueOr[T any](pointer *T, absent T) T {
	if pointer == nil {
		return absent
	}
	return *pointer
}
