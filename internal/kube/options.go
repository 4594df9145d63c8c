// Package kube runs a load test against a Kubernetes Service, or from inside a
// cluster. It finds and watches the Service's pods, and starts, reaches and
// removes the Job whose pods send the load. Package shard holds what those pods
// and their coordinator say to each other.
package kube

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation"
)

// MaxShards is the most pods that one run may send from.
const MaxShards = 256

// Options holds the Kubernetes flags of a run.
type Options struct {
	Service string // [NAMESPACE/]NAME[:PORT]
	ToPods  bool   // connect to the pods' own addresses
	// Replicas are the counts to scale the Service's Deployment to, as stages ask for them.
	Replicas []int

	Shards       int
	Pod          PodOptions
	StartTimeout time.Duration // for every shard to be running, and for the pods of each count
	DryRun       bool

	Access Access
}

// PodOptions shapes the shards' pods.
type PodOptions struct {
	Image          string
	PullSecrets    []string
	CPU, Memory    string
	ServiceAccount string

	Labels, Annotations, NodeSelector []string // NAME=VALUE
	Tolerations                       []string // KEY[=VALUE][:EFFECT], as kubectl writes taints
}

// Access chooses a cluster and an identity, as kubectl's flags do.
type Access struct {
	Kubeconfig, Context, Cluster, Namespace string

	As       string
	AsGroups []string
}

// Enabled reports whether the run involves Kubernetes.
func (o Options) Enabled() bool { return o.Service != "" || o.Shards > 0 }

// Validate checks all that can be checked without a cluster.
func (o Options) Validate() error {
	switch {
	case o.Shards < 0 || o.Shards > MaxShards:
		return fmt.Errorf("--shards is %d: give a number from 1 to %d", o.Shards, MaxShards)
	case o.ToPods && o.Service == "":
		return errors.New("--to-pods needs --service NAMESPACE/NAME, whose pods it sends to")
	case len(o.Replicas) > 0 && o.Service == "":
		return errors.New("--replicas needs --service NAMESPACE/NAME, whose Deployment it scales")
	case o.StartTimeout < time.Second && (o.Shards > 0 || len(o.Replicas) > 0):
		return fmt.Errorf("--start-timeout is %v: give at least 1s", o.StartTimeout)
	case o.DryRun && o.Shards == 0:
		return errors.New("--dry-run prints the manifests of a sharded run: add --shards N and --image IMAGE")
	case o.Shards == 0 && o.Pod.Image != "":
		return errors.New("--image is for a run inside the cluster: add --shards N")
	case !o.Enabled() && o.Access.Kubeconfig+o.Access.Context+o.Access.Cluster+o.Access.As != "":
		return errors.New("--kubeconfig, --context, --cluster and --as choose a cluster for --service or --shards, and " +
			"neither is given")
	case !o.Enabled() && o.Access.Namespace != "":
		return errors.New("-n is --namespace, for --service or --shards, and neither is given; --rates and --duration " +
			"set how many requests are sent")
	}
	if name := o.Access.Namespace; name != "" && validation.IsDNS1123Label(name) != nil {
		return fmt.Errorf("--namespace %q is not a namespace's name: use lower-case letters, digits and hyphens", name)
	}
	if o.Service != "" {
		if _, err := parseServiceName(o.Service); err != nil {
			return err
		}
	}
	if o.Shards == 0 {
		return nil
	}
	_, err := o.Pod.template("")
	return err
}

// serviceName is a parsed --service. Namespace and port may be empty.
type serviceName struct{ namespace, name, port string }

func (n serviceName) String() string { return n.namespace + "/" + n.name }

func parseServiceName(text string) (serviceName, error) {
	var n serviceName
	rest, port, hasPort := strings.Cut(text, ":")
	namespace, name, hasNamespace := strings.Cut(rest, "/")
	if !hasNamespace {
		namespace, name = "", rest
	}
	if validation.IsDNS1123Label(name) != nil ||
		hasNamespace && validation.IsDNS1123Label(namespace) != nil ||
		hasPort && validation.IsDNS1123Label(port) != nil {
		return n, errors.New("--service must be [NAMESPACE/]NAME[:PORT], such as staging/shop:http; give a path or URL " +
			"as the argument")
	}
	return serviceName{namespace, name, port}, nil
}
