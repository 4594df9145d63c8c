package results

import (
	"math"
	"time"
)

// Sink receives a run: Begin, then stages, records and events, then End. A
// run that was cut short may lack End. Records come in no fixed order, though
// mostly as they finish. Calls are never concurrent.
type Sink interface {
	Begin(Header) error
	// Stage announces a stage before its first record. A stage that ends
	// early is announced again, with the same Index and its real length.
	Stage(Stage) error
	Record(Record) error
	Event(Event) error
	End(Ending) error
}

// Header describes a run. It holds no secrets.
type Header struct {
	Start   time.Time `json:"start"`
	Tool    string    `json:"tool"` // what sent the load: "loadfit", "vegeta", "k6"
	Version string    `json:"version,omitempty"`
	Engine  string    `json:"engine,omitempty"`
	Target  string    `json:"target,omitempty"`
	Seed    uint64    `json:"seed,omitempty"`

	Timeout     time.Duration     `json:"timeout_ns,omitempty"` // 0 if unknown
	MaxInFlight int               `json:"max_in_flight,omitempty"`
	Labels      map[string]string `json:"labels,omitempty"`

	QueryOmitted bool `json:"query_omitted,omitempty"` // the URL had a query, which Target leaves out
	// ExpectedRedirects lists the values of Record.RedirectedTo that the user meant requests to reach.
	ExpectedRedirects []string `json:"expected_redirects,omitempty"`

	// RequestsPerFlow is set for a scenario, whose stages' rates count flows started. It is the mean number of
	// requests in a flow of which no step fails.
	RequestsPerFlow float64       `json:"requests_per_flow,omitempty"`
	FlowThink       time.Duration `json:"flow_think_ns,omitempty"` // the most think time in one flow

	Workload *Workload `json:"workload,omitempty"`
	Caveats  Caveats   `json:"caveats,omitzero"`
}

// RequestRate is the requests a second that a stage's rate stands for.
func (h Header) RequestRate(stageRate float64) float64 { return stageRate * max(h.RequestsPerFlow, 1) }

// StageRate undoes RequestRate.
func (h Header) StageRate(requestRate float64) float64 { return requestRate / h.RequestRate(1) }

// Caveats says what another tool's results cannot show. The zero value
// describes a complete, open-loop trace with precise times.
type Caveats struct {
	TimeStep      time.Duration `json:"time_step_ns,omitempty"`    // resolution of timestamps, if coarser than 1 µs
	LatencyStep   time.Duration `json:"latency_step_ns,omitempty"` // resolution of latencies, likewise
	NoSchedule    bool          `json:"no_schedule,omitempty"`     // send lag is unknown
	ClosedLoop    bool          `json:"closed_loop,omitempty"`     // each request waited for an earlier one
	Sampled       bool          `json:"sampled,omitempty"`         // only some requests were logged
	OmitsFailures bool          `json:"omits_failures,omitempty"`  // requests without a response are missing
}

// Workload is what Kubernetes said of the service when the run began.
type Workload struct {
	Namespace string   `json:"namespace"`
	Service   string   `json:"service"`
	Kind      string   `json:"kind,omitempty"` // of the pods' controller, such as "Deployment"
	Name      string   `json:"name,omitempty"`
	Pods      int      `json:"pods"` // ready pods
	Images    []string `json:"images,omitempty"`

	CPURequest    float64 `json:"cpu_request,omitempty"`    // cores a pod, sidecars included; 0 unless all have one
	MemoryRequest int64   `json:"memory_request,omitempty"` // bytes a pod

	Autoscaler *Autoscaler `json:"autoscaler,omitempty"`
}

// Autoscaler is the HorizontalPodAutoscaler that scales a Workload.
type Autoscaler struct {
	Name      string `json:"name"`
	MinPods   int    `json:"min_pods"`
	MaxPods   int    `json:"max_pods"`
	CPUTarget int    `json:"cpu_target,omitempty"` // percent of the request
	// Manifest is its labels, owners and spec as autoscaling/v2 JSON. It has the
	// names of its annotations, but not their values, which may be secret.
	Manifest string `json:"manifest,omitempty"`
}

// Stage is a span of load at one rate. Requests scheduled in its first Warmup
// are recorded but not measured; those in the Duration that follows are.
type Stage struct {
	Index    int           `json:"index"` // from 0, in the order announced
	Name     string        `json:"name,omitempty"`
	Rate     float64       `json:"rate,omitempty"` // offered requests a second, or flows; 0 if unknown
	Start    time.Duration `json:"start_ns"`
	Warmup   time.Duration `json:"warmup_ns,omitempty"`
	Duration time.Duration `json:"duration_ns"`
	// Probe marks a brief stage that only searched for the service's scale. It
	// informs the estimates, but nothing is tested or judged by it.
	Probe bool `json:"probe,omitempty"`
	// Pods is the number that the service was scaled to for this stage, or 0 if
	// the run left it alone. Stages at different counts are not one system.
	Pods int `json:"pods,omitempty"`

	// InFlight, if above 0, makes this a saturation stage: it keeps that many
	// requests in flight, sending one as another ends, but no more than MaxRate
	// a second (0 for no limit). It has no Rate, and is also marked as a Probe.
	InFlight int     `json:"in_flight,omitempty"`
	MaxRate  float64 `json:"max_rate,omitempty"`

	// Rise, if not 0, makes this a ramp. Its rate changes evenly by that much over
	// the Duration, about a mean of Rate. The warm-up is at the first rate.
	Rise float64 `json:"rise,omitempty"`
	// NoDrain says that the next stage starts as this one ends, without waiting
	// for the requests in flight.
	NoDrain bool `json:"no_drain,omitempty"`
	// Recovering says that a higher rate came before, with no drain since, so that
	// the stage may begin with a backlog.
	Recovering bool `json:"recovering,omitempty"`
}

// End is when the stage stops sending.
func (s Stage) End() time.Duration { return s.Start + s.Warmup + s.Duration }

// CutAt returns the stage as it is announced again if it ends early, at that time.
func (s Stage) CutAt(end time.Duration) Stage {
	cut := s
	cut.Warmup = min(s.Warmup, max(end-s.Start, 0))
	cut.Duration = min(s.Duration, max(end-s.Start-s.Warmup, 0))
	if s.Rise != 0 && cut.Duration < s.Duration {
		cut.Rise *= float64(cut.Duration) / float64(s.Duration)
		cut.Rate = max(s.Rate+(cut.Rise-s.Rise)/2, 0)
	}
	return cut
}

// Rates returns the first and the last rate of the stage, which differ in a ramp.
func (s Stage) Rates() (first, last float64) { return s.Rate - s.Rise/2, s.Rate + s.Rise/2 }

// TopRate is the higher of the two Rates.
func (s Stage) TopRate() float64 { return s.Rate + math.Abs(s.Rise)/2 }

// Steady reports whether the stage can show how the service behaves at its Rate.
func (s Stage) Steady() bool { return s.Rise == 0 && !s.Recovering }

// EventKind classifies an Event.
type EventKind string

// The kinds of event.
const (
	Scaled    EventKind = "scaled"     // the number of ready pods became Event.Pods
	Restarted EventKind = "restarted"  // a container of the service restarted
	Warned    EventKind = "warned"     // something that a reader of the results should know
	FellShort EventKind = "fell-short" // load that was asked for was not sent or not recorded
	Measured  EventKind = "measured"   // the service gave figures of its own: Event.Usage or Event.Timings
)

// Event is something that happened during a run, other than a request.
type Event struct {
	At      time.Duration `json:"at_ns"`
	Kind    EventKind     `json:"kind"`
	Code    string        `json:"code,omitempty"` // a stable name for scripts, such as "shard-lost"
	Message string        `json:"message,omitempty"`
	Pods    int           `json:"pods,omitempty"`

	Usage   *Usage   `json:"usage,omitempty"`
	Timings *Timings `json:"timings,omitempty"`
}

// EndReason says why a run ended.
type EndReason string

// The reasons for a run to end. Only a Completed run is whole.
const (
	Completed   EndReason = "completed"   // every stage ran
	Interrupted EndReason = "interrupted" // the user stopped it
	Collapsed   EndReason = "collapsed"   // the service failed, so load was withdrawn
	SLOFailed   EndReason = "slo-failed"  // an SLO had failed for good, and the user asked to stop then
	Aborted     EndReason = "aborted"     // the generator could not go on
	Truncated   EndReason = "truncated"   // the file stops, or is damaged, before the run's end
)

// Ending closes a run.
type Ending struct {
	At      time.Duration `json:"at_ns"`
	Reason  EndReason     `json:"reason"`
	Message string        `json:"message,omitempty"`
}
