// Package vegeta sends through vegeta's Attacker and net/http, and so supports
// HTTP/2, proxies and redirects.
package vegeta

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	vegeta "github.com/tsenart/vegeta/v12/lib"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/label"
)

// callHeader carries a call's number through the Attacker, which tells its
// Targeter nothing of the hit. It is taken off before the request is sent.
const callHeader = "X-Loadfit-Call"

// maxLandings bounds the names of the pages that redirects lead to.
const maxLandings = 100

// sender is the Attacker's Pacer, its Targeter and its client's transport.
type sender struct {
	engine.Config
	client   *http.Client // follows redirects, over the generator's connections
	unpooled *http.Transport
	landings *label.Set // where redirects led

	start  sync.Once
	stop   sync.Once
	due    chan struct{} // a token for each arrival
	calls  chan engine.Call
	count  atomic.Uint64 // of calls, whose Seq need not differ
	issued sync.Map      // from callHeader's value to *exchange
	attack sync.WaitGroup
}

// New returns the engine.
func New(cfg engine.Config) engine.Engine {
	e := &sender{Config: cfg, unpooled: unpooledTransport(cfg.Hosts.Config)}
	e.landings = label.NewSet(maxLandings)
	// Each has room for every request in flight, so that Send never blocks.
	e.due, e.calls = make(chan struct{}, e.MaxInFlight), make(chan engine.Call, e.MaxInFlight)
	e.client = &http.Client{
		Transport: roundTripFunc(e.hop),
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if len(via) > e.Redirects {
				return failure.ErrRedirects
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

func (e *sender) launch() {
	attacker := vegeta.NewAttacker(
		vegeta.Client(&http.Client{Transport: roundTripFunc(e.roundTrip)}),
		vegeta.Redirects(vegeta.NoFollow),
		vegeta.MaxBody(0),
	)
	hits := attacker.Attack(e.target, e, 0, "")
	e.attack.Go(func() {
		// A Result lacks the scheduled time and the pod, so each exchange makes its own reply.
		for range hits {
		}
	})
}

func (e *sender) Send(call engine.Call) {
	e.calls <- call
	e.due <- struct{}{}
}

func (*sender) Poll() (all bool) { return false }

func (e *sender) Close() {
	e.stop.Do(func() { close(e.due) })
	e.attack.Wait()
}

// Pace implements vegeta.Pacer. It does the waiting itself, because the
// Attacker's own sleep is good only to a millisecond.
func (e *sender) Pace(time.Duration, uint64) (wait time.Duration, stop bool) {
	_, open := <-e.due
	return 0, !open
}

// Rate implements vegeta.Pacer. The Attacker does not call it.
func (*sender) Rate(time.Duration) float64 { return 0 }

func (e *sender) target(target *vegeta.Target) error {
	x := &exchange{engine: e, Call: <-e.calls}
	t, v := x.Request, x.Caller.Values(x.Request, x.Seq)
	id := strconv.FormatUint(e.count.Add(1), 10)
	e.issued.Store(id, x)

	target.Method = t.Method
	target.URL, target.Header, target.Body = t.Render(&v)
	x.BytesOut, x.jar = int64(len(target.Body)), v.Jar
	target.Header[callHeader] = []string{id}
	if target.Header["User-Agent"] == nil {
		target.Header["User-Agent"] = []string{""} // or net/http would add its own
	}
	return nil
}

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

type exchangeKey struct{}

// exchange is a call on its way through net/http, redirects included.
type exchange struct {
	engine.Call
	engine.Reply
	engine  *sender
	cancel  context.CancelFunc
	jar     http.CookieJar
	started bool
	body    io.ReadCloser
}

func (e *sender) roundTrip(req *http.Request) (*http.Response, error) {
	issued, _ := e.issued.LoadAndDelete(req.Header.Get(callHeader))
	x := issued.(*exchange)
	req.Header.Del(callHeader)
	req.Header.Del("X-Vegeta-Seq")
	req.Header.Del("Host")
	req.Close = e.Hosts.NoKeepAlive || x.Request.Closes

	x.Sent = e.Now()
	ctx := context.WithValue(x.Caller.Context(), exchangeKey{}, x)
	ctx, x.cancel = context.WithDeadline(ctx, e.Deadline(&x.Call))
	do := e.hop
	if e.Redirects > 0 {
		client := *e.client
		client.Jar, do = x.jar, client.Do
	}
	resp, err := do(req.WithContext(ctx))
	if resp != nil && resp.Request != nil && resp.Request.Response != nil {
		// A chain of redirects that was too long has its last response beside the error.
		x.Status, x.RedirectedTo = resp.StatusCode, x.Request.NameRedirect(req.URL, resp.Request.URL, e.landings)
	}
	if err != nil {
		x.end(err)
		return nil, err
	}
	x.FirstByte, x.Status, x.body = e.Now(), resp.StatusCode, resp.Body
	x.Response = engine.NewResponse(resp.Header, e.Keep(&x.Call, x.Status))
	if name := resp.Header.Get(e.PodHeader); name != "" {
		x.Pod = e.Hosts.PodNames.Of(name)
	}
	// The Attacker needs only the body. Given a Location, its client would parse it.
	return &http.Response{StatusCode: resp.StatusCode, ContentLength: -1, Body: x}, nil
}

// Read implements the response body, and ends the exchange at its last byte.
func (x *exchange) Read(p []byte) (int, error) {
	if x.body == nil {
		return 0, io.EOF
	}
	if x.Status == http.StatusSwitchingProtocols {
		x.end(nil)
		return 0, io.EOF
	}
	n, err := x.body.Read(p)
	x.BytesIn += int64(n)
	_, _ = x.Response.Write(p[:n])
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
	x.Finished, x.Err = x.engine.Now(), err
	if x.body != nil {
		_ = x.body.Close()
		x.body = nil
	}
	x.cancel()
	x.Caller.Finish(&x.Call, &x.Reply)
}
