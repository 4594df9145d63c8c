package capacity

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/loadfit/loadfit/internal/text"
)

// defaultMetric is the usual name of a pod's requests a second in the Prometheus adapter.
const defaultMetric = "http_requests_per_second"

// metric is one entry of an autoscaler's metrics. Its Type says which source is set.
type metric struct {
	ContainerResource                metricSource `yaml:"containerResource,omitempty"`
	External, Object, Pods, Resource metricSource `yaml:",omitempty"`
	Type                             string
}

type metricSource struct {
	Container       string    `yaml:",omitempty"`
	DescribedObject reference `yaml:"describedObject,omitempty"`
	Metric          struct {
		Name     string
		Selector untouched `yaml:",omitempty"`
	} `yaml:",omitempty"`
	Name   string `yaml:",omitempty"` // of a resource
	Target metricTarget
}

type metricTarget struct {
	AverageUtilization int    `yaml:"averageUtilization,omitempty"`
	AverageValue       string `yaml:"averageValue,omitempty"`
	Type               string
	Value              string `yaml:",omitempty"`
}

func (m *metric) source() *metricSource {
	switch m.Type {
	case "ContainerResource":
		return &m.ContainerResource
	case "External":
		return &m.External
	case "Object":
		return &m.Object
	case "Pods":
		return &m.Pods
	}
	return &m.Resource
}

func (m metric) name() string { return cmp.Or(m.source().Name, m.source().Metric.Name) }

func (m metric) String() string { return "the " + m.Type + " metric " + m.name() }

func (t metricTarget) String() string {
	if t.AverageUtilization > 0 {
		return strconv.Itoa(t.AverageUtilization) + "%"
	}
	return cmp.Or(t.AverageValue, t.Value)
}

func utilization(percent int) metricTarget {
	return metricTarget{Type: "Utilization", AverageUtilization: percent}
}

func thousandths(n int) metricTarget {
	return metricTarget{Type: "AverageValue", AverageValue: fmt.Sprintf("%dm", n)}
}

func cpuUtilization(percent int) metric {
	return metric{Type: "Resource", Resource: metricSource{Name: "cpu", Target: utilization(percent)}}
}

// isGateway reports whether the metric is a GKE Gateway's, which counts in percent of maxRatePerEndpoint.
func isGateway(name string) bool {
	return strings.HasPrefix(name, "autoscaling.googleapis.com|gclb-capacity-")
}

// metricType goes by the name. In Cloud Monitoring, only the domains that
// workloads write to hold metrics of pods; the rest describe Google's services.
func metricType(name string) string {
	domain, _, _ := strings.Cut(name, "|")
	service, google := strings.CutSuffix(domain, ".googleapis.com")
	switch {
	case isGateway(name):
		return "Object"
	case google && !slices.Contains([]string{"custom", "prometheus", "workload"}, service):
		return "External"
	}
	return "Pods"
}

// steer sets the plan's target among the metrics that the autoscaler already has.
func (p *Plan) steer(h *HPA, metrics []metric) []metric {
	scaling, cpu := p.request.Scaling, h.CPUMillicores != nil
	i := slices.IndexFunc(metrics, func(m metric) bool { return m.name() == h.Metric && m.Type != "ContainerResource" })
	if i < 0 && !cpu && scaling.Metric == "" && len(metrics) > 0 {
		// A metric that nothing serves would keep the autoscaler from ever scaling down.
		p.Warnings.Add("hpa-target-kept", "The HPA keeps its present targets, which the plan cannot check. "+
			"To have one set, give --cpu-per-request, or --metric with a metric of requests a second.")
		h.Metric, h.Steered = metrics[0].name(), false
		return metrics
	}
	if i < 0 {
		i, metrics = len(metrics), append(metrics, p.newMetric(h.Metric, cpu))
	}
	source := metrics[i].source()
	switch {
	case h.CPUPercent != nil:
		source.Target = utilization(*h.CPUPercent)
	case cpu:
		source.Target = thousandths(*h.CPUMillicores)
	case isGateway(h.Metric):
		source.Target = thousandths(int(1e5 * h.TargetRate / p.endpointRate(h)))
	default:
		source.Target = thousandths(int(math.Round(1e3 * h.TargetRate)))
	}
	if len(scaling.MetricLabels) > 0 {
		source.Metric.Selector = untouched{"matchLabels": scaling.MetricLabels}
	}
	if metrics[i].Type == "External" && source.Metric.Selector == nil {
		p.Warnings.Add("metric-unselected", "Without a selector, %s adds up everything in the project that reports it. "+
			"For a load balancer, give --metric-label resource.labels.forwarding_rule_name=NAME.", h.Metric)
	}
	return metrics
}

func (p *Plan) newMetric(name string, cpu bool) metric {
	if cpu {
		return cpuUtilization(0)
	}
	m := metric{Type: metricType(name)}
	m.source().Metric.Name = name
	if m.Type == "Object" {
		m.Object.DescribedObject = reference{APIVersion: "v1", Kind: "Service",
			Name: cmp.Or(p.workload().Service, p.request.Scaling.Name, placeholder)}
	}
	return m
}

// endpointRate is the Gateway's maxRatePerEndpoint: as given, or else as it should be set.
func (p *Plan) endpointRate(h *HPA) float64 {
	if given := p.request.Scaling.MaxRatePerEndpoint; given > 0 {
		return given
	}
	rate := math.Ceil(h.LimitRate)
	p.Warnings.Add("gateway-rate",
		"The Gateway's metric is a percentage of maxRatePerEndpoint, so the target holds only if the Service's "+
			"GCPBackendPolicy sets that to %s. Set it, or give the present value with --max-rate-per-endpoint.", text.Number(rate))
	return rate
}
