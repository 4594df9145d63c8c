package capacity

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// tolerance is how far load may rest above its target before an HPA acts.
const tolerance = 0.1

// Scaling is what the user says of the autoscaler. Zero values, except that of
// Surge, fall back on the run's workload and then on a default.
type Scaling struct {
	Name, Namespace string // of the workload
	Metric          string // a per-pod custom metric of requests a second
	// Surge is the share by which load may grow before new pods are ready.
	Surge            float64
	MinPods, MaxPods int
	CPUPerRequest    float64 // core-seconds
	CPURequest       float64 // cores a pod
}

// HPA is a HorizontalPodAutoscaler, and how its target came about.
type HPA struct {
	MinPods int `json:"min_pods"`
	MaxPods int `json:"max_pods"`
	// PodsAtRate is what it asks for at the planned rate.
	PodsAtRate int `json:"pods_at_rate"`
	// A pod meets the SLOs up to LimitRate. TargetRate is lower by the
	// tolerance, the surge and the pods that may be lost.
	LimitRate  float64 `json:"limit_rate_per_pod"`
	TargetRate float64 `json:"target_rate_per_pod"`
	Tolerance  float64 `json:"tolerance"`
	Surge      float64 `json:"surge"`
	// The CPU targets are nil unless CPU per request is known; the percentage
	// also needs the pod's CPU request.
	CPUMillicores *int   `json:"cpu_target_millicores"`
	CPUPercent    *int   `json:"cpu_target_percent"`
	Metric        string `json:"metric"` // "cpu", or the custom metric
	Manifest      string `json:"manifest"`
	// SavedAs is the file that the manifest was written to, if any.
	SavedAs string `json:"-"`
}

var (
	objectName    = regexp.MustCompile(`^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$`)
	namespaceName = regexp.MustCompile(`^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$`)
	metricName    = regexp.MustCompile(`^\w[\w.:|-]*$`)
)

func (s Scaling) validate() error {
	switch {
	case s.Name != "" && (len(s.Name) > 253 || !objectName.MatchString(s.Name)):
		return fmt.Errorf("--name %q is not a Kubernetes name: use up to 253 lower-case letters, digits, hyphens and dots", s.Name)
	case s.Namespace != "" && !namespaceName.MatchString(s.Namespace):
		return fmt.Errorf("--namespace %q is not a Kubernetes namespace: use up to 63 lower-case letters, digits and hyphens", s.Namespace)
	case s.Metric != "" && !metricName.MatchString(s.Metric):
		return fmt.Errorf("--metric %q is not a metric's name: write | in place of /, and no spaces", s.Metric)
	case !(s.Surge >= 0 && s.Surge <= 100):
		return errors.New("--surge must be from 0% to 10000%")
	case s.MinPods < 0 || s.MaxPods < 0 || max(s.MinPods, s.MaxPods) > maxPods:
		return errors.New("--min-pods and --max-pods must be from 1 to 100,000")
	case !(s.CPUPerRequest >= 0):
		return errors.New("--cpu-per-request must not be negative")
	case !(s.CPURequest == 0 || s.CPURequest >= 0.001 && s.CPURequest <= 1000):
		return errors.New("--cpu-request must be from 1m to 1000 cores")
	}
	return nil
}

func (p *Plan) workload() results.Workload {
	return *cmp.Or(p.sizer.pod.run.Workload, &results.Workload{})
}

func (p *Plan) autoscaler() (*HPA, error) {
	scaling, spares := p.request.Scaling, p.request.Spares
	h := &HPA{MinPods: cmp.Or(scaling.MinPods, *p.Pods), Tolerance: tolerance, Surge: scaling.Surge, Metric: cmp.Or(scaling.Metric, "http_requests_per_second")}
	survivors := spares.survivors(h.MinPods)
	if survivors == 0 {
		return nil, fmt.Errorf("--min-pods %d leaves no pod after the losses planned for: give at least %d", h.MinPods, spares.total(1))
	}
	// The smallest fleet pools least, so its limit holds for larger ones.
	h.LimitRate = p.sizer.highestRate(survivors) / float64(survivors)
	if survivors >= *p.SLOPods {
		h.LimitRate = max(h.LimitRate, p.Rate/float64(*p.SLOPods))
	}
	// Rounding makes the surviving share dip now and then as the fleet grows.
	surviving := 1.0
	for total := h.MinPods; total <= h.MinPods+100; total++ {
		surviving = min(surviving, float64(spares.survivors(total))/float64(total))
	}
	h.TargetRate = math.Floor(1e3*h.LimitRate*surviving/(1+tolerance)/(1+scaling.Surge)) / 1e3
	if h.TargetRate == 0 {
		p.Warnings.Add("no-hpa", "A pod's target would be below 0.001 req/s, the least that an HPA can express, so there is none.")
		return nil, nil
	}
	h.PodsAtRate = max(int(math.Ceil(p.Rate/h.TargetRate)), h.MinPods)

	h.MaxPods = 2 * h.PodsAtRate
	if current := p.workload().Autoscaler; current != nil {
		h.MaxPods = max(h.MaxPods, current.MaxPods)
		if current.MaxPods < *p.Pods {
			p.Warnings.Add("hpa-too-small", "The service's present HPA stops at %s, short of the %d planned.", text.Plural(current.MaxPods, "pod"), *p.Pods)
		}
	}
	if h.MaxPods = cmp.Or(scaling.MaxPods, h.MaxPods); h.MaxPods < max(h.MinPods, *p.Pods) {
		return nil, fmt.Errorf("--max-pods %d is too few: give at least %d", h.MaxPods, max(h.MinPods, *p.Pods))
	}
	if err := p.targetCPU(h); err != nil {
		return nil, err
	}
	var err error
	h.Manifest, err = manifest(h, scaling, p.workload())
	return h, err
}

// targetCPU converts the target, if it can: busy workers need not be using CPU.
func (p *Plan) targetCPU(h *HPA) error {
	scaling := p.request.Scaling
	if scaling.CPUPerRequest == 0 {
		return nil
	}
	const roundoff = 1e-9
	cores := h.TargetRate * scaling.CPUPerRequest
	if cores < 0.001 || cores > 1000 {
		return fmt.Errorf("--cpu-per-request puts a pod at %s cores, which no HPA can aim for: check its unit, or leave it out to scale on requests", text.Number(cores))
	}
	h.Metric, h.CPUMillicores = "cpu", new(int(1e3*cores+roundoff))
	request := cmp.Or(scaling.CPURequest, p.workload().CPURequest)
	if request <= 0 {
		return nil
	}
	if percent := int(100*cores/request + roundoff); percent >= 1 {
		h.CPUPercent = &percent
	}
	if peak := h.LimitRate * scaling.CPUPerRequest; peak > request {
		p.Warnings.Add("cpu-above-request", "At its limit a pod uses %s cores but requests %s, so the plan relies on CPU that Kubernetes does not guarantee. Raise the request.", text.Number(peak), text.Number(request))
	}
	return nil
}
