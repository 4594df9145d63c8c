package capacity

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"time"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// tolerance is how far load may rest above its target before an HPA acts.
const tolerance = 0.1

// mostSurge is the most that load may be said to grow, as a share, before new pods are ready.
const mostSurge = 100

// Scaling is what the user says of the autoscaler. Zero values, except that of
// Surge, fall back on the run's workload and then on a default.
type Scaling struct {
	Name, Namespace string // of the workload
	Metric          string // of requests a second
	MetricLabels    map[string]string
	// MaxRatePerEndpoint is that of a GKE Gateway's GCPBackendPolicy.
	MaxRatePerEndpoint float64
	// Surge is the share by which load may grow before new pods are ready. With
	// Doubling, it is the growth at that pace during ScaleUp.
	Surge             float64
	ScaleUp, Doubling time.Duration
	MinPods, MaxPods  int
	CPUPerRequest     float64 // core-seconds
	CPURequest        float64 // cores a pod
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
	// Steered is false if the manifest only keeps the targets that were there.
	Steered bool `json:"target_set"`
	// Changes compares the manifest with the present autoscaler, if there is one.
	Changes []string `json:"changes"`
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
		return fmt.Errorf("--namespace %q is not a Kubernetes namespace: use up to 63 lower-case letters, "+
			"digits and hyphens", s.Namespace)
	case s.Metric != "" && !metricName.MatchString(s.Metric):
		return fmt.Errorf("--metric %q is not a metric's name: write | in place of /, and no spaces", s.Metric)
	case !(s.Surge >= 0 && s.Surge <= mostSurge):
		return errors.New("--surge must be from 0% to 10000%")
	case len(s.MetricLabels) > 0 && s.Metric == "":
		return errors.New("--metric-label selects among the series of a metric: add --metric")
	case s.MaxRatePerEndpoint != 0 && !(isGateway(s.Metric) && s.MaxRatePerEndpoint >= 0.001 && s.MaxRatePerEndpoint <= 1e9):
		return errors.New("--max-rate-per-endpoint takes a rate above 0, and goes with --metric " +
			"'autoscaling.googleapis.com|gclb-capacity-fullness'")
	case s.ScaleUp < 0 || s.Doubling < 0:
		return errors.New("--scale-up-time and --doubling-time must not be negative")
	case s.MinPods < 0 || s.MaxPods < 0 || max(s.MinPods, s.MaxPods) > maxPods:
		return errors.New("--min-pods and --max-pods must be from 1 to 100,000")
	case !(s.CPUPerRequest >= 0):
		return errors.New("--cpu-per-request must not be negative")
	case !(s.CPURequest == 0 || s.CPURequest >= 0.001 && s.CPURequest <= 1000):
		return errors.New("--cpu-request must be from 1m to 1000 cores")
	}
	return nil
}

// allowForDelay works out the surge from the time that new pods take: as given, or else as measured.
func (s *Scaling) allowForDelay(measured time.Duration) error {
	s.ScaleUp = cmp.Or(s.ScaleUp, measured)
	if s.Doubling == 0 {
		return nil
	}
	if s.ScaleUp == 0 {
		return errors.New("--doubling-time needs the time that new pods take: give --scale-up-time, or add a run in " +
			"which a spike made the HPA add pods")
	}
	if s.Surge = math.Exp2(s.ScaleUp.Seconds()/s.Doubling.Seconds()) - 1; s.Surge > mostSurge {
		return fmt.Errorf("--doubling-time %v: load would grow over a hundredfold in the %v that new pods take, "+
			"which no HPA can follow: plan for the peak with --rate", s.Doubling, s.ScaleUp.Round(time.Second))
	}
	return nil
}

func (p *Plan) workload() results.Workload {
	return *cmp.Or(p.pod.run.Workload, &results.Workload{})
}

func (p *Plan) autoscaler() (*HPA, error) {
	scaling, spares, present := p.request.Scaling, p.request.Spares, cmp.Or(p.presentHPA(), &results.Autoscaler{})
	h := &HPA{
		// A higher minimum may be there for reasons that the plan does not know.
		MinPods:   cmp.Or(scaling.MinPods, max(*p.Pods, present.MinPods)),
		Tolerance: tolerance, Surge: scaling.Surge, Metric: cmp.Or(scaling.Metric, defaultMetric), Steered: true,
		Changes: []string{},
	}
	survivors := spares.survivors(h.MinPods)
	if survivors == 0 {
		return nil, fmt.Errorf("--min-pods %d leaves no pod after the losses planned for: give at least %d", h.MinPods,
			spares.total(1))
	}
	// The smallest fleet pools least, so its limit holds for larger ones.
	// An autoscaler sees other clients' requests too.
	var others float64
	if p.sizer != nil {
		others = p.pod.run.Model.System.OtherTraffic
	}
	highest := p.fleets.highestRate(survivors)
	if highest == 0 && survivors < *p.SLOPods && others > 0 {
		return nil, fmt.Errorf("--min-pods %d is too few even for the other clients' %s", h.MinPods, text.Rate(others))
	}
	h.LimitRate = (highest + others) / float64(survivors)
	if survivors >= *p.SLOPods && p.sizer != nil {
		h.LimitRate = max(h.LimitRate, (p.Rate+others)/float64(*p.SLOPods))
	}
	// But pods that share a limit each serve least when the last useful one is due.
	if last := p.mostUseful - 1; last > survivors {
		h.LimitRate = min(h.LimitRate, p.fleets.highestRate(last)/float64(last))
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
	h.PodsAtRate = max(int(math.Ceil((p.Rate+others)/h.TargetRate)), h.MinPods)

	h.MaxPods = 2 * h.PodsAtRate
	if p.mostUseful > 0 {
		h.MaxPods = max(min(h.MaxPods, p.mostUseful), h.MinPods, *p.Pods)
	}
	h.MaxPods = max(h.MaxPods, present.MaxPods)
	if present.MaxPods > 0 && present.MaxPods < *p.Pods {
		p.Warnings.Add("hpa-too-small", "The service's present HPA stops at %s, short of the %d planned.",
			text.Plural(present.MaxPods, "pod"), *p.Pods)
	}
	if h.MaxPods = cmp.Or(scaling.MaxPods, h.MaxPods); h.MaxPods < max(h.MinPods, *p.Pods) {
		return nil, fmt.Errorf("--max-pods %d is too few: give at least %d", h.MaxPods, max(h.MinPods, *p.Pods))
	}
	h.PodsAtRate = min(h.PodsAtRate, h.MaxPods)
	if err := p.targetCPU(h); err != nil {
		return nil, err
	}
	return h, p.writeManifest(h)
}

// weakCPU is the warning that a service's CPU is no guide to its load.
const weakCPU = "cpu-too-weak"

// A measured CPU is steered by only if, at the target, requests account for at least
// leastLoadShare of it, and for leastCores, below which metrics-server's rounding tells.
const leastLoadShare, leastCores = 0.5, 0.01

// targetCPU converts the target, if it can: busy workers need not be using CPU.
func (p *Plan) targetCPU(h *HPA) error {
	scaling, run := p.request.Scaling, p.pod.run
	perRequest, idle := scaling.CPUPerRequest, 0.0
	measured := perRequest == 0 && scaling.Metric == "" && run.CPUPerRequest.High > 0
	if measured {
		perRequest, idle = run.CPUPerRequest.Low, run.IdleCPU // the low end adds pods soonest
	} else if perRequest == 0 {
		return nil
	}
	// The tolerance applies to all of a pod's CPU, and TargetRate allows only for the requests' part.
	cores := h.TargetRate*perRequest + idle/(1+tolerance)
	if measured && !(cores-idle >= max(leastLoadShare*cores, leastCores)) {
		p.Warnings.Add(weakCPU, "CPU rises too little with load for an HPA to scale on it: a pod uses %s cores when "+
			"idle, and about %s more at its limit. Scale on requests, with --metric.",
			text.Number(idle), text.Number(h.LimitRate*run.CPUPerRequest.Value))
		return nil
	}
	if cores < 0.001 || cores > 1000 {
		return fmt.Errorf("--cpu-per-request puts a pod at %s cores, which no HPA can aim for: check its unit, or leave "+
			"it out to scale on requests", text.Number(cores))
	}
	const roundoff = 1e-9
	h.Metric, h.CPUMillicores = "cpu", new(int(1e3*cores+roundoff))
	request := cmp.Or(scaling.CPURequest, p.workload().CPURequest)
	if request <= 0 {
		return nil
	}
	if percent := int(100*cores/request + roundoff); percent >= 1 {
		h.CPUPercent = &percent
	}
	if peak := idle + h.LimitRate*perRequest; peak > request {
		p.Warnings.Add("cpu-above-request",
			"At its limit a pod uses %s cores but requests %s, so the plan relies on CPU that Kubernetes does not "+
				"guarantee. Raise the request.", text.Number(peak), text.Number(request))
	}
	return nil
}
