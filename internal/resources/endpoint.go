package resources

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"time"

	"github.com/prometheus/common/expfmt"

	"github.com/loadfit/loadfit/results"
)

const (
	cpuMetric    = "process_cpu_seconds_total"
	memoryMetric = "process_resident_memory_bytes"
	startMetric  = "process_start_time_seconds"
	// Go's client and Micrometer give the processors that a process may use.
	goCoresMetric, javaCoresMetric = "go_sched_gomaxprocs_threads", "system_cpu_count"

	scrapeTimeout = 5 * time.Second
	mostRedirects = 3
	// startJitter allows for clients that work out the start time afresh, from a boot time in whole seconds.
	startJitter = 1.5
	// mostBreaks is as often as one process may be thought to restart during a run.
	mostBreaks = 1

	unreadCode = "metrics-unread"
	mixedCode  = "metrics-mixed"
)

// Endpoint reads a service's Prometheus endpoint. It has a client of its own, which knows none of the load's
// headers, cookies or certificates.
type Endpoint struct {
	url    string
	client *http.Client

	last   *scrape
	breaks int
	warned bool
}

type scrape struct {
	at                          time.Time
	cpu, memory, started, cores float64
	processes                   int
}

// NewEndpoint checks the URL, and does not use the network. Its errors leave out the URL, which may hold a password.
func NewEndpoint(address string) (*Endpoint, error) {
	if u, err := url.Parse(address); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errors.New("--metrics: give the whole URL of the service's Prometheus endpoint, such as " +
			"http://localhost:8080/metrics")
	}
	return &Endpoint{url: address, client: &http.Client{
		// An idle connection would hold a worker of some servers, and hide a balancer in front of the endpoint.
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
		CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
			if next.URL.Host != earlier[0].URL.Host || len(earlier) > mostRedirects {
				return http.ErrUseLastResponse
			}
			return nil
		},
	}}, nil
}

// Read returns the usage since the last Read, or a warning, with the time at which it was read in place of Event.At.
// The event is nil if there is nothing to tell.
func (e *Endpoint) Read(ctx context.Context) (*results.Event, time.Time) {
	if e.breaks > mostBreaks {
		return nil, time.Time{}
	}
	now, err := e.scrape(ctx)
	if err != nil {
		if e.warned || ctx.Err() != nil {
			return nil, time.Time{}
		}
		e.warned = true
		return warning(unreadCode, "The --metrics endpoint could not be read, so its figures are partial or missing: "+
			err.Error()+"."), time.Now()
	}
	last := e.last
	if e.last = now; last == nil {
		return nil, now.at
	}
	if now.cpu < last.cpu || now.processes != last.processes || math.Abs(now.started-last.started) > startJitter {
		if e.breaks++; e.breaks <= mostBreaks {
			return nil, now.at
		}
		return warning(mixedCode, "Different processes answer at the --metrics URL, so its figures were not used. "+
			"Give the address of one pod, or use --service."), now.at
	}
	return &results.Event{Kind: results.Measured, Usage: &results.Usage{
		Source: results.Prometheus, Window: now.at.Sub(last.at), Processes: now.processes,
		CPU: now.cpu - last.cpu, Memory: int64(now.memory), Cores: now.cores,
	}}, now.at
}

func warning(code, message string) *results.Event {
	return &results.Event{Kind: results.Warned, Code: code, Message: message}
}

func (e *Endpoint) scrape(ctx context.Context) (*scrape, error) {
	ctx, cancel := context.WithTimeout(ctx, scrapeTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, e.url, http.NoBody)
	if err != nil {
		return nil, withoutURL(err)
	}
	request.Header.Set("Accept", string(expfmt.NewFormat(expfmt.TypeTextPlain)))
	response, err := e.client.Do(request)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer response.Body.Close()
	// A busy service reads its counters when the request's turn comes, just before it answers.
	s := &scrape{at: time.Now()}
	switch code := response.StatusCode; code {
	case http.StatusOK:
	case http.StatusUnauthorized, http.StatusForbidden:
		return nil, fmt.Errorf("it answers with status %d, and is never sent the load's credentials; put its own in its URL", code)
	default:
		return nil, fmt.Errorf("it answers with status %d", code)
	}
	values, err := ReadExposition(response.Body, cpuMetric, memoryMetric, startMetric, goCoresMetric, javaCoresMetric)
	if _, malformed := errors.AsType[expfmt.ParseError](err); malformed {
		return nil, errors.New("it is not in Prometheus' text format")
	} else if err != nil {
		return nil, err
	}
	if s.processes = len(values[cpuMetric]); s.processes == 0 {
		return nil, errors.New("it has no " + cpuMetric + "; turn on the process collector of the service's Prometheus client")
	}
	total := func(name string) (sum float64) {
		for _, v := range values[name] {
			sum += v.Number
		}
		return sum
	}
	s.cpu, s.memory, s.started = total(cpuMetric), total(memoryMetric), total(startMetric)
	s.cores = max(total(goCoresMetric), total(javaCoresMetric)) / float64(s.processes)
	return s, nil
}

func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}
