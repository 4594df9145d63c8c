package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/config"
	"github.com/loadfit/loadfit/internal/kube"
)

// kubeFlags say which Service to test and where to send from. Those that choose
// a cluster take kubectl's names.
type kubeFlags struct{ kube.Options }

func (f *kubeFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.Service, "service", "",
		"test this Service, as `[NAMESPACE/]NAME[:PORT]`, and watch its pods; the URL may then be a path")
	flags.BoolVar(&f.ToPods, "to-pods", false, "send straight to the Service's pods, for figures per pod")
	flags.Var((*podCounts)(&f.Replicas), "replicas",
		"scale the Service's Deployment to each of these `counts`, such as 1,2,4, test it there, and scale it back")

	flags.IntVar(&f.Shards, "shards", 0, "send from `N` pods inside the cluster")
	flags.StringVar(&f.Pod.Image, "image", "", "the shards' `image`, which holds this version of loadfit")
	flags.StringArrayVar(&f.Pod.PullSecrets, "image-pull-secret", nil, "`name` of a Secret for pulling the image (repeatable)")
	flags.StringVar(&f.Pod.CPU, "shard-cpu", "1", "`cores` for each shard")
	flags.StringVar(&f.Pod.Memory, "shard-memory", "1Gi", "`memory` for each shard")
	flags.StringVar(&f.Pod.ServiceAccount, "shard-service-account", "", "`name` of the shards' service account")
	flags.StringArrayVar(&f.Pod.Labels, "shard-label", nil, "`name=value` label of the shards' pods (repeatable)")
	flags.StringArrayVar(&f.Pod.Annotations, "shard-annotation", nil, "`name=value` annotation of the shards' pods (repeatable)")
	flags.StringArrayVar(&f.Pod.NodeSelector, "shard-node-selector", nil,
		"`name=value` label that the shards' nodes must have (repeatable)")
	flags.StringArrayVar(&f.Pod.Tolerations, "shard-toleration", nil,
		"`taint` that the shards tolerate, as KEY[=VALUE][:EFFECT] (repeatable)")
	flags.DurationVar(&f.StartTimeout, "start-timeout", 5*time.Minute,
		"longest `time` to wait for the shards, or the pods of --replicas, to start")
	flags.BoolVar(&f.DryRun, "dry-run", false, "print the shards' manifests, without secrets, and do nothing")

	flags.StringVar(&f.Access.Kubeconfig, "kubeconfig", "", "kubeconfig `file` (default $KUBECONFIG or ~/.kube/config)")
	flags.StringVar(&f.Access.Context, "context", "", "`name` of the kubeconfig context to use")
	flags.StringVar(&f.Access.Cluster, "cluster", "", "`name` of the kubeconfig cluster to use")
	flags.StringVarP(&f.Access.Namespace, "namespace", "n", "", "`namespace` of the shards, and of a Service named without one")
	flags.StringVar(&f.Access.As, "as", "", "`user` to impersonate in the cluster")
	flags.StringArrayVar(&f.Access.AsGroups, "as-group", nil, "`group` to impersonate in the cluster (repeatable)")

	// These fail only for a flag that was not defined above.
	_ = cobra.MarkFlagFilename(flags, "kubeconfig")
	for _, name := range []string{"shard-label", "shard-annotation", "shard-node-selector"} {
		_ = flags.SetAnnotation(name, config.Pairs, []string{"="})
	}
}

// orderReplicas puts the counts in the order in which they are run. The largest
// comes last, since it is the one that SLOs judge.
func (f *kubeFlags) orderReplicas(flags *pflag.FlagSet) error {
	slices.Sort(f.Replicas)
	f.Replicas = slices.Compact(f.Replicas)
	if len(f.Replicas) > 0 && flags.Changed("pods") || len(f.Replicas) > 1 && flags.Changed("servers") {
		return errors.New("--pods and --servers describe one size of the service, and --replicas changes its size: leave them out")
	}
	return nil
}

// podCounts takes numbers of pods that are separated by commas, and may be repeated.
type podCounts []int

func (l *podCounts) Set(list string) error {
	const most = 10_000
	for item := range strings.SplitSeq(list, ",") {
		item = strings.TrimSpace(item)
		pods, err := strconv.Atoi(item)
		// A leading zero shows that the comma before it was meant for thousands.
		if err != nil || pods < 1 || pods > most || item[0] == '0' {
			return fmt.Errorf("%q is not a number of pods: write whole numbers from 1 to %d, such as 1,2,4", item, most)
		}
		*l = append(*l, pods)
	}
	return nil
}

func (l *podCounts) GetSlice() []string {
	var texts []string
	for _, pods := range *l {
		texts = append(texts, strconv.Itoa(pods))
	}
	return texts
}

func (l *podCounts) String() string { return strings.Join(l.GetSlice(), ",") }
func (*podCounts) Type() string     { return "counts" }
