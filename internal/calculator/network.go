package calculator

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/textfile"
)

// Flow is how a network behaves. Figures that need a rate, or a steady state,
// are nil without one.
type Flow struct {
	Summary
	Lambda     *float64 `json:"lambda"`
	Bottleneck *string  `json:"bottleneck"`
	Capacity   *float64 `json:"capacity"` // the greatest outside rate
	Stable     *bool    `json:"stable"`
	Rho        *float64 `json:"rho"` // of the bottleneck

	LatencyMS Latency[*float64] `json:"latency_ms"` // from end to end
	Services  []Service         `json:"services"`
}

// Service is one node of a network.
type Service struct {
	Name    string  `json:"name"`
	Pods    int     `json:"pods"`
	Workers int     `json:"workers"` // in each pod
	Mu      float64 `json:"mu"`
	Visits  float64 `json:"visits"` // by each outside request
	// SaturatesAt is the outside rate that it can take; nil if nothing reaches it.
	SaturatesAt *float64 `json:"saturates_at"`

	Lambda          *float64          `json:"lambda"`
	Rho             *float64          `json:"rho"`
	PWait           *float64          `json:"p_wait"`
	MeanQueueLength *float64          `json:"mean_queue_length"`
	LatencyMS       Latency[*float64] `json:"latency_ms"` // of one visit
}

// Network solves the Jackson network in a YAML file, at the given rate or, if
// that is nil, at the file's. Load reads the runs that the file names.
func Network(path string, rate *float64, load func(path string) (fitted.Run, error)) (*Flow, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	file, err := parseNetwork(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if rate != nil {
		if err := checkRate("--lambda", *rate); err != nil {
			return nil, err
		}
		file.rate = *rate
	}
	a := &Flow{Summary: newSummary(), Services: []Service{}}
	for i, source := range file.runs {
		if source.value == nil {
			continue
		}
		name := filepath.FromSlash(strings.ReplaceAll(source.text(), `\`, "/"))
		if !filepath.IsAbs(name) {
			name = filepath.Join(filepath.Dir(path), name)
		}
		run, err := load(name)
		if err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", path, source.line, err)
		}
		if a.adopt(&file.nodes[i], run); run.Model == nil {
			return a, nil
		}
	}
	network, err := queue.NewNetwork(file.nodes)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	a.solve(network, file.nodes, file.rate)
	if a.Inconclusive {
		a.Headline = "Inconclusive, since a run is flawed. " + a.Headline
	}
	return a, nil
}

// adopt gives a node the queue that a run found.
func (a *Flow) adopt(node *queue.Node, run fitted.Run) {
	for _, w := range run.Warnings {
		a.Warnings.Add(w.Code, "%s: %s", node.Name, w.Message)
	}
	a.Inconclusive = a.Inconclusive || run.Flawed || run.Model == nil
	if run.Model == nil {
		a.Headline = fmt.Sprintf("Cannot tell μ and c of %s. %s", node.Name, run.Doubt)
		return
	}
	s := run.Model.System
	node.Pods, node.Workers, node.Delay = max(s.Pods, 1), s.Workers, s.Delay
	if s.Route.Elsewhere != nil {
		node.Delay += s.Route.Elsewhere.Mean()
	}
	if s.Balancing == queue.Shared {
		node.Pods, node.Workers = 1, node.Pods*node.Workers
	}
	// Going by capacity keeps the bottleneck right under contention or pauses.
	node.Mu = s.Capacity() / float64(node.Pods*node.Workers)
	if run.Cause != fit.None {
		a.Warnings.Add("not-markovian", "%s was fitted as %s, but a network treats each pod as M/M/c under random "+
			"balancing. Its capacity is kept; its times are approximate.", node.Name, run.Model.Name)
	}
}

func (a *Flow) solve(network *queue.Network, nodes []queue.Node, rate float64) {
	bottleneck, capacity := network.Bottleneck()
	a.Bottleneck, a.Capacity = &nodes[bottleneck].Name, &capacity
	a.Headline = fmt.Sprintf("The bottleneck is %s, which limits the network to %s.", *a.Bottleneck, text.Rate(capacity))
	var mean, visits float64
	for i, node := range nodes {
		s := Service{Name: node.Name, Pods: max(node.Pods, 1), Workers: node.Workers, Mu: node.Mu,
			Visits: network.Visits(i), SaturatesAt: stat.Exact(1 / network.Pod(i, 1).Rho())}
		if s.SaturatesAt == nil {
			a.Warnings.Add("unreached", "No route leads to %s.", node.Name)
		}
		if pod := network.Pod(i, rate); rate > 0 {
			s.Lambda, s.Rho = new(rate*s.Visits), new(pod.Rho())
			if pod.Rho() < 1-1e-12 {
				s.PWait, s.MeanQueueLength = stat.Exact(pod.PWait()), stat.Exact(float64(s.Pods)*pod.Lq())
				s.LatencyMS = latencyMS(pod.W()+node.Delay, func(p float64) float64 { return pod.Quantile(p) + node.Delay })
			}
			mean, visits = mean+s.Visits*stat.Or(s.LatencyMS.Mean, math.Inf(1))/1e3, visits+s.Visits
		}
		a.Services = append(a.Services, s)
	}
	if rate == 0 {
		return
	}
	a.Lambda, a.Rho, a.LatencyMS.Mean = &rate, new(rate/capacity), millis(mean)
	if a.Stable = new(a.LatencyMS.Mean != nil); !*a.Stable {
		a.Headline += fmt.Sprintf(" At %s there is no steady state.", text.Rate(rate))
		return
	}
	// A simulation must pass far more requests than are in flight at once.
	if requests := min(400_000, int(simulatedRequests/visits)); *a.Rho <= roughRho && requests >= 10_000 &&
		rate*mean <= float64(requests)/10 {
		a.LatencyMS = latencyMS(mean, network.Predict(rate, requests, 1).Quantile)
	} else {
		a.Warnings.Add("no-percentiles", "The network is too large, or too near saturation, for end-to-end percentiles "+
			"to be simulated. The mean is exact.")
	}
	a.Headline += fmt.Sprintf(" At %s a request takes %s on average.", text.Rate(rate), text.Millis(1e3*mean))
}

// Brief implements Answer.
func (a *Flow) Brief() text.Brief {
	b := text.Brief{Headline: a.Headline}
	if len(a.Services) == 0 {
		return b
	}
	b.Table = [][]string{{"service", "workers", "μ", "visits", "full at", "req/s", "load", "mean", "p95", ""}}
	for _, s := range a.Services {
		workers := text.Count(s.Workers)
		if s.Pods > 1 {
			workers = text.Count(s.Pods) + " × " + workers
		}
		b.Table = append(b.Table, []string{
			s.Name, workers, text.Number(s.Mu), text.Number(s.Visits), text.Number(figure(s.SaturatesAt)),
			text.Number(figure(s.Lambda)),
			text.Percent(figure(s.Rho)), text.Millis(figure(s.LatencyMS.Mean)), text.Millis(figure(s.LatencyMS.P95)), map[bool]string{true: "◀"}[s.Name == *a.Bottleneck],
		})
	}
	if a.Lambda == nil {
		b.Add("Rate", "Give --lambda, or rate in the file, for loads and times.")
	} else {
		b.Add("End to end", "%s.", cmp.Or(spellLatency(a.LatencyMS), "It grows without bound"))
	}
	return b
}
