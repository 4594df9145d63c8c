package capacity

import (
	"errors"
	"fmt"
	"math"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/verdict"
)

// Request is what to plan for. Errors name its fields by their flags.
type Request struct {
	Rate      float64
	SLOs      []verdict.SLO
	Balancing queue.Balancing
	Spares    Spares
	Scaling   Scaling
}

// Validate says what is wrong with the request, whatever the service.
func (r Request) Validate() error {
	switch {
	case !(r.Rate > 0) || math.IsInf(r.Rate, 1):
		return errors.New("--rate must give the requests a second to plan for, above 0")
	case len(r.SLOs) == 0:
		return errors.New("--slo must give a limit to plan for, such as --slo 'p95<200ms'")
	case r.Balancing != queue.Random && r.Balancing != queue.RoundRobin && r.Balancing != queue.LeastRequest &&
		r.Balancing != queue.Shared:
		return fmt.Errorf("--balancing %q is not random, round-robin, least-request or shared", r.Balancing)
	}
	for _, slo := range r.SLOs {
		switch {
		case slo.Metric == verdict.Max:
			return fmt.Errorf("--slo %q: the maximum grows with the number of requests, so no pod count bounds it; use "+
				"a percentile such as p99.9", slo)
		case slo.FirstByte:
			return fmt.Errorf("--slo %q: the model covers whole responses; leave out ttfb", slo)
		case slo.Endpoint != "":
			return fmt.Errorf("--slo %q: the model covers all requests together; leave out the endpoint", slo)
		case slo.UpTo > 0 && slo.UpTo < r.Rate:
			return fmt.Errorf("--slo %q does not apply at --rate %v: leave out the @RATE", slo, r.Rate)
		}
	}
	return errors.Join(r.Spares.validate(), r.Scaling.validate())
}
