package shard

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/loadgen"
)

const (
	maxOrdersSize = 8 << 20
	// handOver is how long a shard that is told to exit waits for its last
	// records to be fetched. It is within a pod's grace period.
	handOver = 5 * time.Second
)

var (
	errSilence    = fmt.Errorf("it heard nothing from the coordinator for %v, and stopped sending", lease)
	errNoContact  = fmt.Errorf("no coordinator came within %v", firstContact)
	errTerminated = errors.New("its pod was deleted or evicted")
)

// sender is a loadgen.Generator.
type sender interface {
	loadgen.Sender
	Examples() []loadgen.Example
	Close()
}

// server is one shard: handlers that take orders and hand out records, around
// the work that follows the orders.
type server struct {
	key       string
	load      loadgen.Config
	newSender func(loadgen.Config) (sender, error)

	examplesSent int

	spool   *spool
	orders  atomic.Pointer[orders]
	ordered chan struct{}             // signalled when orders arrive
	origin  atomic.Pointer[time.Time] // of the times in the stream
	// Both are put off by every heartbeat.
	leaseTimer, exitTimer *time.Timer
}

// Serve sends its share of a load for whoever holds the key, until ctx ends or
// the orders stop coming. The error says why it ended, unless all went well.
func Serve(ctx context.Context, control net.Listener, clocks net.PacketConn, key string, load loadgen.Config) error {
	s := &server{key: key, load: load, spool: newSpool(spoolLimit)}
	s.newSender = func(c loadgen.Config) (sender, error) { return loadgen.New(c) }
	return s.serve(ctx, control, clocks)
}

func (s *server) serve(ctx context.Context, control net.Listener, clocks net.PacketConn) error {
	s.ordered = make(chan struct{}, 1)
	s.origin.Store(new(time.Now()))
	working, stopWork := context.WithCancelCause(context.WithoutCancel(ctx))
	defer stopWork(nil)
	defer context.AfterFunc(ctx, func() { stopWork(errTerminated) })()
	s.exitTimer = time.NewTimer(firstContact)
	s.leaseTimer = time.AfterFunc(firstContact, func() {
		if s.orders.Load() == nil {
			stopWork(errNoContact)
		}
		stopWork(errSilence)
	})
	defer s.leaseTimer.Stop()

	web := &http.Server{Handler: s.routes(), ReadHeaderTimeout: exitAfter}
	go web.Serve(control) //nolint:errcheck // If it fails, the lease runs out.
	defer web.Close()
	if clocks != nil {
		go tellTime(clocks, s.key, s.now)
		defer clocks.Close()
	}

	err := s.work(working)
	s.spool.close()
	if s.orders.Load() == nil {
		return err
	}
	s.awaitCollection(ctx)
	// Let the answer to the last request get out.
	last, cancel := context.WithTimeout(context.Background(), longestPoll)
	defer cancel()
	_ = web.Shutdown(last)
	return err
}

// awaitCollection gives the coordinator its chance to fetch the last records.
func (s *server) awaitCollection(ctx context.Context) {
	var overdue <-chan time.Time
	for terminated := ctx.Done(); ; {
		select {
		case <-terminated:
			terminated, overdue = nil, time.After(handOver)
			continue
		case <-overdue:
		case <-s.spool.drained:
		case <-s.exitTimer.C:
		}
		return
	}
}

func (s *server) now() time.Duration { return time.Since(*s.origin.Load()) }

func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("PUT "+ordersPath, s.takeOrders)
	mux.HandleFunc("GET "+recordsPath, s.handOutRecords)
	mux.HandleFunc("GET "+clockPath, func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(s.now())
	})
	mux.HandleFunc("GET "+peerClockPath, func(w http.ResponseWriter, r *http.Request) {
		found, err := measurePeer(r.Context(), r.URL.Query().Get("address"), s.key, s.now)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		_ = json.NewEncoder(w).Encode(found)
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+s.key)) != 1 {
			http.Error(w, "this is not the run's key", http.StatusUnauthorized)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func (s *server) takeOrders(w http.ResponseWriter, r *http.Request) {
	next := new(orders)
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrdersSize)).Decode(next); err != nil || next.Shards < 1 {
		http.Error(w, "these are not orders", http.StatusBadRequest)
		return
	}
	for {
		last := s.orders.Load()
		if last != nil && last.Serial >= next.Serial || s.orders.CompareAndSwap(last, next) {
			break
		}
	}
	s.leaseTimer.Reset(lease)
	s.exitTimer.Reset(exitAfter)
	select {
	case s.ordered <- struct{}{}:
	default:
	}
	w.WriteHeader(http.StatusNoContent)
}

// handOutRecords answers with the stream from an offset, which is empty if
// nothing came for a while, or with 204 at its end.
func (s *server) handOutRecords(w http.ResponseWriter, r *http.Request) {
	from, err := strconv.ParseInt(r.URL.Query().Get("from"), 10, 64)
	if err != nil {
		http.Error(w, "from is not an offset", http.StatusBadRequest)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), longestPoll)
	defer cancel()
	switch chunk, end, err := s.spool.read(ctx, from, chunkSize); {
	case err != nil:
		http.Error(w, err.Error(), http.StatusRequestedRangeNotSatisfiable)
	case end:
		w.WriteHeader(http.StatusNoContent)
	default:
		w.Header().Set("Content-Type", "application/octet-stream")
		w.Header().Set("Content-Length", strconv.Itoa(len(chunk)))
		_, _ = w.Write(chunk)
	}
}
