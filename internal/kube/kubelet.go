package kube

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/results"
)

const (
	usedMetric      = "container_cpu_usage_seconds_total"
	periodsMetric   = "container_cpu_cfs_periods_total"
	throttledMetric = "container_cpu_cfs_throttled_periods_total"

	// mostKubelets are a sample of a large service's nodes, each of which sends megabytes.
	mostKubelets = 3
)

// counters are a container's totals, as its kubelet last read them.
type counters struct {
	at                      time.Time
	cpu, periods, throttled float64
}

// podCounters is by container.
type podCounters map[string]counters

// followThrottling records how often the pods that have a CPU limit meet it, until ctx ends.
func (w *watcher) followThrottling(ctx context.Context, c *cluster) {
	last := map[string]podCounters{}
	poll(ctx, func(ctx context.Context) (failure error) {
		serving := w.serving()
		for _, node := range limitedNodes(serving) {
			pods, err := c.readKubelet(ctx, node, w.service.Namespace)
			failure = errors.Join(failure, err)
			for name, now := range pods {
				p, ok := serving[name]
				if !ok || !now.renews(last[name]) {
					continue
				}
				if u, at := now.since(last[name], name, p); u != nil {
					w.timeline.measured(at, u)
				}
				last[name] = now
			}
		}
		return failure
	}, func(err error) {
		why := err.Error()
		if apierrors.IsForbidden(err) {
			why = "that takes the optional role in loadfit's deploy/rbac-kubelet.yaml"
		}
		w.timeline.warn("throttling-unknown", fmt.Sprintf("The pods of %s have a CPU limit, and how often they are "+
			"throttled could not be read: %s.", w.service, why))
	})
}

func limitedNodes(pods map[string]placement) []string {
	nodes := map[string]bool{}
	for _, p := range pods {
		if len(p.limits) > 0 && p.node != "" {
			nodes[p.node] = true
		}
	}
	return slices.Sorted(maps.Keys(nodes))[:min(len(nodes), mostKubelets)]
}

// readKubelet returns the counters of a namespace's pods on one node, by name.
func (c *cluster) readKubelet(ctx context.Context, node, namespace string) (map[string]podCounters, error) {
	body, err := c.core.Get().Resource("nodes").Name(node).SubResource("proxy").Suffix("metrics", "cadvisor").
		SetHeader("Accept", "text/plain, */*").Stream(ctx)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	values, err := resources.ReadExposition(body, usedMetric, periodsMetric, throttledMetric)
	if err != nil {
		return nil, err
	}
	pods := map[string]podCounters{}
	for metric, list := range values {
		for _, v := range list {
			pod, container := v.Labels["pod"], v.Labels["container"]
			// The pod as a whole, and its sandbox, have no container's name.
			if v.Labels["namespace"] != namespace || container == "" || container == "POD" {
				continue
			}
			if pods[pod] == nil {
				pods[pod] = podCounters{}
			}
			own := pods[pod][container]
			switch metric {
			case usedMetric:
				own.at, own.cpu = v.Time, own.cpu+v.Number
			case periodsMetric:
				own.periods += v.Number
			case throttledMetric:
				own.throttled += v.Number
			}
			pods[pod][container] = own
		}
	}
	return pods, nil
}

// renews reports whether the kubelet has read every container again, which it does at a different time for each.
func (now podCounters) renews(last podCounters) bool {
	for container, c := range now {
		if !c.at.After(last[container].at) {
			return false
		}
	}
	return true
}

// since returns a pod's usage over the window of its busiest container, and that window's end.
// The usage is nil if a container is new or has restarted.
func (now podCounters) since(last podCounters, pod string, p placement) (*results.Usage, time.Time) {
	cores := map[string]float64{}
	var busiest string
	var periods, throttled float64
	for container, c := range now {
		before, ok := last[container]
		if !ok || c.cpu < before.cpu || c.periods < before.periods || c.throttled < before.throttled {
			return nil, time.Time{}
		}
		if cores[container] = (c.cpu - before.cpu) / c.at.Sub(before.at).Seconds(); cores[container] >= cores[busiest] {
			busiest = container
		}
		if ran, stopped := c.periods-before.periods, c.throttled-before.throttled; stopped > throttled ||
			stopped == throttled && ran > periods {
			periods, throttled = ran, stopped
		}
	}
	u := p.usage(results.Kubelet, pod, now[busiest].at.Sub(last[busiest].at), cores)
	u.Periods, u.Throttled = int64(periods), int64(throttled)
	return u, now[busiest].at
}
