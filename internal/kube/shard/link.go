package shard

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const retryAfter = 200 * time.Millisecond

var errNoAnswer = errors.New("it has not answered")

// Remote is how to reach one shard.
type Remote struct {
	Name string
	// Dial connects to the shard's control port.
	Dial func(context.Context) (net.Conn, error)
	// ClockAddress is where other shards find its clock port. It may be empty.
	ClockAddress string
	// Gone is asked when the shard does not answer. It returns the cause if the
	// shard is gone for good, which saves waiting for it. It may be nil.
	Gone func(context.Context) error
}

// link is the coordinator's end of one shard.
type link struct {
	Remote
	index  int
	key    string
	client *http.Client

	ctx  context.Context // its cause says why the shard was lost
	lose context.CancelCauseFunc

	mu      sync.Mutex
	orders  orders
	changed chan struct{}

	batches chan []item // closed when the stream ends
	ended   error       // why, once it has

	// These belong to whoever is running a stage.
	head     []item
	ahead    time.Duration // of the coordinator's clock
	inFlight atomic.Int64
}

func newLink(ctx context.Context, remote Remote, key string, first orders) *link {
	l := &link{Remote: remote, index: first.Shard, key: key, orders: first, changed: make(chan struct{}, 1),
		batches: make(chan []item, 4)}
	l.ctx, l.lose = context.WithCancelCause(ctx)
	l.client = &http.Client{Transport: &http.Transport{
		DialContext:         func(ctx context.Context, _, _ string) (net.Conn, error) { return remote.Dial(ctx) },
		MaxIdleConnsPerHost: 4,
	}}
	return l
}

func (l *link) String() string { return fmt.Sprintf("shard %d (%s)", l.index, l.Name) }

// order changes the shard's orders, and has them sent at once.
func (l *link) order(change func(*orders)) {
	l.mu.Lock()
	change(&l.orders)
	l.mu.Unlock()
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// repeatOrders is the heartbeat. fresh adds what changes of its own accord.
func (l *link) repeatOrders(fresh func(*orders)) {
	for serial := 1; l.ctx.Err() == nil; serial++ {
		l.mu.Lock()
		o := l.orders
		l.mu.Unlock()
		o.Serial = serial
		fresh(&o)
		body, err := json.Marshal(o)
		if err != nil {
			l.lose(err)
			return
		}
		// Fetching records is what decides that a shard is lost: there may be
		// some left on one that no longer takes orders.
		_, _, _ = l.try(l.ctx, http.MethodPut, ordersPath, body)
		select {
		case <-l.changed:
		case <-time.After(heartbeat):
		case <-l.ctx.Done():
		}
	}
}

// refusal is an answer that asking again would not change.
type refusal struct {
	status  int
	message string
}

func (r refusal) Error() string {
	if r.status == http.StatusNotFound {
		return "its image holds another version of loadfit: give --image one of this version"
	}
	return "it refused a request: " + r.message
}

// try makes one request.
func (l *link) try(ctx context.Context, method, path string, body []byte) (answer []byte, status int, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://shard"+path, bytes.NewReader(body))
	if err != nil {
		return nil, 0, err
	}
	request.Header.Set("Authorization", "Bearer "+l.key)
	response, err := l.client.Do(request)
	if err == nil {
		defer response.Body.Close()
		answer, err = io.ReadAll(io.LimitReader(response.Body, chunkSize+1))
		if response.StatusCode >= http.StatusBadRequest {
			return nil, response.StatusCode, refusal{response.StatusCode, strings.TrimSpace(string(answer))}
		}
	}
	if err != nil {
		// Whatever broke this connection probably broke the idle ones.
		l.client.CloseIdleConnections()
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err
		}
		return answer, 0, err
	}
	return answer, response.StatusCode, nil
}

// persist repeats an attempt until it works, or until the shard is lost.
func (l *link) persist(ctx context.Context, attempt func() error) error {
	for began := time.Now(); ; {
		err := attempt()
		if _, refused := errors.AsType[refusal](err); err == nil || refused {
			return err
		}
		if l.Gone != nil && ctx.Err() == nil {
			if cause := l.Gone(ctx); cause != nil {
				return cause
			}
		}
		if time.Since(began) > giveUpAfter {
			// Not wrapped: a connection's EOF must not pass for the stream's.
			return fmt.Errorf("%w for %v (%s)", errNoAnswer, giveUpAfter, err.Error())
		}
		select {
		case <-time.After(retryAfter):
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		}
	}
}

func getJSON[T any](ctx context.Context, l *link, path string) (value T, err error) {
	answer, _, err := l.try(ctx, http.MethodGet, path, nil)
	if err == nil {
		err = json.Unmarshal(answer, &value)
	}
	return value, err
}

// download reads a shard's stream across any number of broken connections.
type download struct {
	link   *link
	offset int64 // of the next byte to ask for
	chunk  []byte
}

func (d *download) Read(p []byte) (int, error) {
	for len(d.chunk) == 0 {
		status := 0
		err := d.link.persist(d.link.ctx, func() (err error) {
			d.chunk, status, err = d.link.try(d.link.ctx, http.MethodGet, recordsPath+"?from="+strconv.FormatInt(d.offset, 10), nil)
			if len(d.chunk) > 0 {
				return nil // part of a chunk is progress
			}
			return err
		})
		if err != nil {
			return 0, err
		}
		if status == http.StatusNoContent {
			return 0, io.EOF
		}
		d.offset += int64(len(d.chunk))
	}
	n := copy(p, d.chunk)
	d.chunk = d.chunk[n:]
	return n, nil
}
