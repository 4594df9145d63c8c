package analysis

import (
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

// Schema is the version of the JSON document. Adding a field does not change it.
const Schema = 1

// Report is the analysis of one run, and its JSON document. Rates are per
// second and times are in milliseconds. docs/report.schema.json describes every
// field, and each is a promise to users' scripts.
type Report struct {
	Schema   int      `json:"schema"`
	Complete bool     `json:"complete"`
	Headline string   `json:"headline"`
	Findings []string `json:"findings"` // the sentences that follow the headline

	Run        Run           `json:"run"`
	Total      Total         `json:"total"`
	Stages     []Stage       `json:"stages"`
	Saturation *Saturation   `json:"saturation"`
	Fit        Fit           `json:"fit"`
	Departure  *Departure    `json:"departure"`
	Diagnosis  Diagnosis     `json:"diagnosis"`
	Holdout    *Holdout      `json:"holdout"`
	NextRun    *NextRun      `json:"next_run"`
	Changes    []Change      `json:"changes"`
	Recoveries []Recovery    `json:"recoveries"`
	SLO        *verdict.Gate `json:"slo"`

	// A run at several pod counts has these two. All else but its events and warnings is of the last count.
	Scaling   *scaling.Growth `json:"scaling"`
	PodCounts []PodCount      `json:"pod_counts"`

	Autoscaling *Autoscaling `json:"autoscaling"`
	Resources   *Resources   `json:"resources"`

	Endpoints []Endpoint    `json:"endpoints"`
	Flows     []Flow        `json:"flows"`
	Pods      []Pod         `json:"backends"`
	Incidents []Incident    `json:"incidents"`
	Events    []Event       `json:"events"`
	Warnings  text.Warnings `json:"warnings"`

	// Outcome is what the headline is about.
	Outcome Outcome `json:"-"`
	// Running marks an interim report.
	Running bool             `json:"-"`
	SLOs    []verdict.SLO    `json:"-"`
	Summary *measure.Summary `json:"-"`
	Result  *fit.Result      `json:"-"`

	earlierFault string // of the pod counts before the last
}

// Run says what was tested, and how.
type Run struct {
	Tool     Name              `json:"tool"`
	Version  Name              `json:"version"`
	Engine   Name              `json:"engine"`
	Target   Name              `json:"target"`
	Start    *time.Time        `json:"start"`
	Duration stat.Number       `json:"duration_ms"`
	Seed     Name              `json:"seed"` // text, since JavaScript rounds large integers
	Timeout  stat.Number       `json:"timeout_ms"`
	Ending   Name              `json:"ending"`
	Labels   map[string]string `json:"labels"`
	Workload *Workload         `json:"workload"`
	// RequestsPerFlow is known for a scenario.
	RequestsPerFlow stat.Number `json:"requests_per_flow"`
}

// Workload is what Kubernetes said of the service when the run began.
type Workload struct {
	Namespace     string      `json:"namespace"`
	Service       string      `json:"service"`
	Kind          Name        `json:"kind"`
	Name          Name        `json:"name"`
	Pods          int         `json:"pods"`
	Images        []string    `json:"images"`
	CPURequest    stat.Number `json:"cpu_request"`
	MemoryRequest stat.Number `json:"memory_request"`
	Autoscaler    *Autoscaler `json:"autoscaler"`
}

// Autoscaler is the HorizontalPodAutoscaler of a Workload.
type Autoscaler struct {
	Name      string      `json:"name"`
	MinPods   int         `json:"min_pods"`
	MaxPods   int         `json:"max_pods"`
	CPUTarget stat.Number `json:"cpu_target"`
}

// Requests is what became of a set of measured requests.
type Requests struct {
	Scheduled int64   `json:"scheduled"`
	Sent      int64   `json:"sent"`
	Dropped   int64   `json:"dropped"` // scheduled but never sent
	OK        int64   `json:"ok"`
	Failed    int64   `json:"failed"`
	TimedOut  int64   `json:"timed_out"`
	Latency   Latency `json:"latency_ms"`
	OKLatency Latency `json:"ok_latency_ms"`
}

// ErrorShare is the share of sent requests that failed, or NaN without any.
func (r Requests) ErrorShare() float64 { return float64(r.Failed) / float64(r.Sent) }

// Latency summarises a distribution.
type Latency struct {
	Mean stat.Number `json:"mean"`
	P50  stat.Number `json:"p50"`
	P90  stat.Number `json:"p90"`
	P95  stat.Number `json:"p95"`
	P99  stat.Number `json:"p99"`
	P999 stat.Number `json:"p999"`
	Max  stat.Number `json:"max"`
}

// SendLag is how late requests were sent.
type SendLag struct {
	P50 stat.Number `json:"p50"`
	P99 stat.Number `json:"p99"`
	Max stat.Number `json:"max"`
}

// Responses is what came back, beside statuses.
type Responses struct {
	Bytes     stat.Number `json:"response_bytes"`
	Redirects []Redirect  `json:"redirects"`
}

// Redirect is a page to which requests were redirected.
type Redirect struct {
	Path     string `json:"path"`
	Count    int64  `json:"count"`
	Expected bool   `json:"expected"`
}

// Total covers all stages.
type Total struct {
	Requests
	Responses
	FirstByte  Latency       `json:"ttfb_ms"`
	WarmupSent int64         `json:"warmup_sent"`
	SendLag    SendLag       `json:"send_lag_ms"`
	Statuses   map[int]int64 `json:"statuses"`
	Errors     []ErrorCount  `json:"errors"`
}

// ErrorCount is how many requests ended with one error.
type ErrorCount struct {
	Message string `json:"message"`
	Count   int64  `json:"count"`
}

// Stage is a span of load at one rate.
type Stage struct {
	Name        Name        `json:"name"`
	Probe       bool        `json:"probe"`
	Saturating  bool        `json:"saturating"`
	Start       stat.Number `json:"start_ms"`
	Duration    stat.Number `json:"duration_ms"`
	OfferedRate stat.Number `json:"offered_rate"`
	Ramp        *Range      `json:"ramp"` // the first and the last rate
	Steady      bool        `json:"steady"`
	Lambda      stat.Number `json:"lambda"`
	Requests
	FirstByte Latency     `json:"ttfb_ms"`
	P95CI     Range       `json:"p95_ci_ms"`
	SendLag   SendLag     `json:"send_lag_ms"`
	GapCV2    stat.Number `json:"gap_cv2"`
	Poisson   *bool       `json:"poisson"`
	InFlight  stat.Number `json:"mean_in_flight"`
	Rho       stat.Number `json:"rho"`

	TestedP95     stat.Number `json:"tested_p95_ms"`
	ModelP95      stat.Number `json:"model_p95_ms"`
	ModelP95Range Range       `json:"model_p95_band_ms"`
	Departs       *bool       `json:"departs"`
	// The same for the model that the diagnosis names.
	ExplainedP95      stat.Number `json:"explained_p95_ms"`
	ExplainedP95Range Range       `json:"explained_p95_band_ms"`

	Index int `json:"-"`
	// Rate names the stage: the offered rate if that is known, or else Lambda. It counts requests, not flows.
	Rate float64 `json:"-"`
	// Direction is set if the stage departs.
	Direction Direction `json:"-"`
	// Short says that the generator did not deliver the load.
	Short bool `json:"-"`
}

// Fit is an M/M/c fit.
type Fit struct {
	Mu               stat.Number `json:"mu"`
	MuCI             Range       `json:"mu_ci"`
	Servers          stat.Number `json:"servers"`
	ServersRange     Range       `json:"servers_range"`
	Capacity         stat.Number `json:"capacity"`
	CapacityCI       Range       `json:"capacity_ci"`
	CapacityMeasured bool        `json:"capacity_measured"`
	ServiceCV2       stat.Number `json:"service_cv2"`
	ServiceCV2CI     Range       `json:"service_cv2_ci"`
	Delay            stat.Number `json:"delay_ms"`
	DelayCI          Range       `json:"delay_ci_ms"`
}

// Direction is the side on which p95 leaves the model.
type Direction string

// The directions.
const (
	Above Direction = "above"
	Below Direction = "below"
)

// Departure is the lowest rate that departs from M/M/c.
type Departure struct {
	Rate      stat.Number `json:"rate"`
	Direction Direction   `json:"direction"`
	Stage     int         `json:"stage"`
}

// Diagnosis says why. Its Cause is empty if the run cannot tell.
type Diagnosis struct {
	Cause        Name     `json:"cause"`
	Model        Name     `json:"model"`
	Evidence     string   `json:"evidence"`
	Advice       string   `json:"advice"`
	Alternatives []string `json:"alternatives"`
	Possible     []Name   `json:"possible_causes"`

	// AdviceIsNextRun says that Advice only repeats Report.NextRun.
	AdviceIsNextRun bool `json:"-"`
}

// Holdout is how well the lower stages alone predict the p95 of the top one.
type Holdout struct {
	Rate           stat.Number `json:"rate"`
	Observed       stat.Number `json:"observed_p95_ms"`
	Predicted      stat.Number `json:"predicted_p95_ms"`
	PredictedRange Range       `json:"predicted_p95_band_ms"`
	Error          stat.Number `json:"error"`
}

// NextRun is a run that should settle what this one cannot tell.
type NextRun struct {
	Rates    []float64   `json:"rates"`
	Duration stat.Number `json:"duration_ms"`
	Command  string      `json:"command"`
	// Bare says that the command lacks the run's method, headers and body.
	Bare bool `json:"-"`
	// OmitsQuery says that it lacks the URL's query too, which a run file does not keep.
	OmitsQuery bool `json:"omits_query"`
}

// Change is a moment at which the service became a different queue.
type Change struct {
	At          stat.Number `json:"at_ms"`
	Description string      `json:"description"`
	Before      Fit         `json:"before"`
	After       Fit         `json:"after"`
}

// Endpoint is the requests to one method and path.
type Endpoint struct {
	Name string `json:"name"`
	Requests
	Responses
}

// Flow is the runs of one flow of a scenario, each counted as a request and timed from start to end.
type Flow struct {
	Name string `json:"name"`
	Requests
}

// Pod is the requests that one pod answered.
type Pod struct {
	Name string `json:"name"`
	Requests
	Share  stat.Number `json:"share"`
	Uneven bool        `json:"uneven"`
	Slow   bool        `json:"slow"`
	Fit    Fit         `json:"fit"`
}

// Event is something that happened during the run.
type Event struct {
	At      stat.Number `json:"at_ms"`
	Kind    string      `json:"kind"`
	Code    Name        `json:"code"`
	Message string      `json:"message"`
	Pods    *int        `json:"pods"`
}
