package loadgen

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	vegeta "github.com/tsenart/vegeta/v12/lib"
)

// flightHeader carries a flight's number through the Attacker, which tells its
// Targeter nothing of the hit. It is taken off before the request is sent.
const flightHeader = "X-Loadfit-Flight"

// vegetaEngine sends through vegeta's Attacker and net/http. It is the
// Attacker's Pacer, its Targeter and its client's transport.
type vegetaEngine struct {
	g        *Generator
	client   *http.Client // follows redirects, over the generator's connections
	stranger *http.Transport

	start   sync.Once
	stop    sync.Once
	due     chan struct{} // a token for each arrival
	flights chan flight
	issued  sync.Map // from flightHeader's value to *exchange
	attack  sync.WaitGroup
}

func newVegetaEngine(g *Generator) *vegetaEngine {
	e := &vegetaEngine{g: g, stranger: strangerTransport(g.cfg)}
	// Each has room for every request in flight, so that send never blocks.
	e.due, e.flights = make(chan struct{}, g.cfg.MaxInFlight), make(chan flight, g.cfg.MaxInFlight)
	e.client = &http.Client{
		Transport: roundTripFunc(e.hop),
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if len(via) > g.cfg.Redirects {
				return errRedirects
			}
			// net/http's own Referer would give the next host the query, and any key in it.
			if via[0].Referer() == "" {
				next.Header.Del("Referer")
			}
			return nil
		},
	}
	return e
}

func (e *vegetaEngine) launch() {
	attacker := vegeta.NewAttacker(
		vegeta.Client(&http.Client{Transport: roundTripFunc(e.roundTrip)}),
		vegeta.Redirects(vegeta.NoFollow),
		vegeta.MaxBody(0),
	)
	hits := attacker.Attack(e.target, e, 0, "")
	e.attack.Go(func() {
		// A Result lacks the scheduled time and the backend, so each exchange makes its own record.
		for range hits {
		}
	})
}

func (e *vegetaEngine) send(f flight) {
	e.flights <- f
	e.due <- struct{}{}
}

func (*vegetaEngine) readResponses() (all bool) { return false }

func (e *vegetaEngine) close() {
	e.stop.Do(func() { close(e.due) })
	e.attack.Wait()
}

// Pace implements vegeta.Pacer. It does the waiting itself, because the
// Attacker's own sleep is good only to a millisecond.
func (e *vegetaEngine) Pace(time.Duration, uint64) (wait time.Duration, stop bool) {
	_, open := <-e.due
	return 0, !open
}

// Rate implements vegeta.Pacer. The Attacker does not call it.
func (*vegetaEngine) Rate(time.Duration) float64 { return 0 }

func (e *vegetaEngine) target(target *vegeta.Target) error {
	x := &exchange{engine: e, flight: <-e.flights}
	t, v := x.request, e.g.valuesFor(&x.flight)
	id := strconv.FormatUint(x.seq, 10)
	e.issued.Store(id, x)

	target.Method = t.method
	target.URL = string(t.uri.render([]byte(t.base), &v))
	if target.Body = t.body.last; !t.body.fixed() {
		target.Body = t.body.render(nil, &v)
	}
	x.bytesOut = int64(len(target.Body))
	target.Header = http.Header{flightHeader: {id}, "Host": {string(t.host.render(nil, &v))}, "User-Agent": {""}}
	for name, texts := range t.header {
		target.Header[name] = make([]string, len(texts))
		for i, value := range texts {
			target.Header[name][i] = string(value.render(nil, &v))
		}
	}
	return nil
}

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

type exchangeKey struct{}

// exchange is a flight on its way through net/http, redirects included.
type exchange struct {
	flight
	reply
	engine  *vegetaEngine
	cancel  context.CancelFunc
	started bool
	body    io.ReadCloser
}

func (e *vegetaEngine) roundTrip(req *http.Request) (*http.Response, error) {
	issued, _ := e.issued.LoadAndDelete(req.Header.Get(flightHeader))
	x := issued.(*exchange)
	req.Header.Del(flightHeader)
	req.Header.Del("X-Vegeta-Seq")
	req.Header.Del("Host")
	req.Close = e.g.cfg.NoKeepAlive || x.request.closes

	x.sent = e.g.now()
	ctx := context.WithValue(x.stage.flying, exchangeKey{}, x)
	ctx, x.cancel = context.WithDeadline(ctx, e.g.start.Add(x.sent+e.g.cfg.Timeout))
	do := e.hop
	if e.g.cfg.Redirects > 0 {
		do = e.client.Do
	}
	resp, err := do(req.WithContext(ctx))
	if err != nil {
		x.end(err)
		return nil, err
	}
	x.status, x.body = resp.StatusCode, resp.Body
	if name := resp.Header.Get(e.g.cfg.BackendHeader); name != "" {
		x.backend = e.g.backends.label(name)
	}
	// The Attacker needs only the body. Given a Location, its client would parse it.
	return &http.Response{StatusCode: resp.StatusCode, ContentLength: -1, Body: x}, nil
}

// Read implements the response body, and ends the exchange at its last byte.
func (x *exchange) Read(p []byte) (int, error) {
	if x.body == nil {
		return 0, io.EOF
	}
	if x.status == http.StatusSwitchingProtocols {
		x.end(nil)
		return 0, io.EOF
	}
	n, err := x.body.Read(p)
	x.bytesIn += int64(n)
	switch {
	case errors.Is(err, io.EOF):
		x.end(nil)
	case err != nil:
		x.end(err)
	}
	return n, err
}

// Close implements the response body.
func (x *exchange) Close() error {
	if x.body != nil {
		x.end(io.ErrUnexpectedEOF)
	}
	return nil
}

func (x *exchange) end(err error) {
	x.finished, x.err = x.engine.g.now(), err
	if x.body != nil {
		_ = x.body.Close()
		x.body = nil
	}
	x.cancel()
	x.engine.g.finish(&x.flight, &x.reply)
}
