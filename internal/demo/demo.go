// Package demo load-tests sample services in this process, whose truth is known.
package demo

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"time"

	"github.com/loadfit/loadfit/internal/session"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/target"
)

// Service is a sample to test.
type Service struct {
	Name, Description string
	Config            target.Config
}

// Services have the same workers, mean and capacity. Only the first is M/M/c.
var Services = []Service{
	{
		Name: "textbook", Description: "4 workers, exponential service times with a mean of 10 ms",
		Config: target.Config{Workers: 4, Service: "exp:10ms"},
	},
	{
		Name: "pooled", Description: "the same workers, as a pool of connections between two calls with a mean of 10 ms each",
		Config: target.Config{Workers: 4, Service: "exp:10ms", Call: "exp:10ms"},
	},
	{
		Name: "slow-tail", Description: "like the first, but one request in ten is 11 times slower than the rest",
		Config: target.Config{Workers: 4, Service: "mix:5ms:55ms:10%"},
	},
}

var loads = []float64{0.3, 0.5, 0.7, 0.8}

// Options describes the test of one Service.
type Options struct {
	Session  session.Options // Run sets its Schedule and Labels
	Duration time.Duration   // of each stage
	Seed     uint64
	Version  string
}

// Outcome is a tested Service.
type Outcome struct {
	Service
	session.Result
	Truth target.Truth
	Cause string // the right diagnosis
}

// Run serves the sample on a loopback port and tests it over real HTTP.
func (s Service) Run(ctx context.Context, options Options) (Outcome, error) {
	s.Config.Seed, s.Config.Name = options.Seed, s.Name
	server, err := target.New(s.Config)
	if err != nil {
		return Outcome{}, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return Outcome{}, fmt.Errorf("cannot start the sample service: %w", err)
	}
	// The server outlives an interrupt, to answer the requests in flight.
	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	served := make(chan error, 1)
	go func() { served <- server.Serve(serving, listener) }()

	outcome := Outcome{Service: s, Truth: server.Truth(), Cause: server.Causes()[0]}
	run := options.Session
	run.Labels = map[string]string{"demo": s.Name}
	run.Schedule = session.Schedule{Warmup: options.Duration / 10, Duration: options.Duration}
	for _, load := range loads {
		run.Schedule.Stages = append(run.Schedule.Stages, session.AtRates(math.Round(load*outcome.Truth.Capacity))...)
	}
	outcome.Result, err = session.Run(ctx, run, func(context.Context) (session.Sender, error) {
		return session.Local(loadgen.Config{Requests: []loadgen.Request{{URL: "http://" + listener.Addr().String() +
			"/"}}, Seed: options.Seed, Version: options.Version})
	})
	stop()
	return outcome, cmp.Or(err, <-served)
}

// WriteTruth sets what each service is beside what the fit made of it.
func WriteTruth(w io.Writer, outcomes []Outcome) error {
	rows := [][]string{{"", "", "workers", "μ (1/s)", "capacity (req/s)", "CV²", "cause"}}
	for _, o := range outcomes {
		q, servers := o.Report.Result.Queue, text.Unknown
		if q.Servers > 0 {
			servers = text.Count(q.Servers)
		}
		rows = append(rows,
			[]string{o.Name, "truth", text.Count(o.Truth.Servers), text.Number(o.Truth.Mu), text.Number(o.Truth.Capacity),
				text.Number(o.Truth.CV2), o.Cause},
			[]string{"", "fitted", servers, withRange(q.Mu), withRange(q.Capacity), text.Number(q.ServiceCV2.Value),
				string(cmp.Or(o.Report.Result.Diagnosis.Cause, "cannot tell"))})
	}
	_, err := fmt.Fprint(w, "The fit saw only when requests were sent and answered. Here is the truth beside it.\n\n",
		text.Columns(rows))
	return err
}

func withRange(i stat.Interval) string {
	if math.IsNaN(i.Value) {
		return text.Unknown
	}
	return fmt.Sprintf("%s (%s)", text.Number(i.Value), text.Range(i.Low, i.High))
}
