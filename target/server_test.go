package target

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
)

const ms = time.Millisecond

type reply struct {
	latency time.Duration
	status  int
	pod     string
}

func newServer(t *testing.T, c Config) *Server {
	t.Helper()
	c.Name, c.Seed = "pod", max(c.Seed, 1)
	s, err := New(c)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// replay sends requests at the given times on a fake clock, whose sleeps all
// end late by the given amount.
func replay(t *testing.T, c Config, late time.Duration, arrivals []time.Duration) []reply {
	t.Helper()
	replies := make([]reply, len(arrivals))
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t, c)
		s.timeline.sleepUntil = func(at time.Time) { time.Sleep(time.Until(at) + late) }
		if c.OtherRate > 0 {
			others, stop := context.WithCancel(t.Context())
			go s.sendOtherTraffic(others)
			defer time.Sleep(time.Hour) // for their last requests to end
			defer stop()
		}
		start := time.Now()
		var wg sync.WaitGroup
		for i, at := range arrivals {
			time.Sleep(at - time.Since(start))
			wg.Go(func() {
				w := httptest.NewRecorder()
				s.ServeHTTP(w, get("/"))
				replies[i] = reply{time.Since(start) - at, w.Code, w.Header().Get("X-Pod")}
			})
			synctest.Wait()
		}
		wg.Wait()
	})
	return replies
}

func get(path string) *http.Request {
	r, _ := http.NewRequestWithContext(context.Background(), http.MethodGet, path, http.NoBody)
	return r
}

func poisson(rate float64, n int) []time.Duration {
	rng, now := rand.New(rand.NewPCG(7, 7)), 0.0
	arrivals := make([]time.Duration, n)
	for i := range arrivals {
		now += rng.ExpFloat64() / rate
		arrivals[i] = time.Duration(now * 1e9)
	}
	return arrivals
}

func TestLatencies(t *testing.T) {
	type times = []time.Duration
	for name, c := range map[string]struct {
		config         Config
		late           time.Duration
		arrivals, want times
	}{
		"first come, first served": {
			config:   Config{Workers: 2},
			arrivals: times{0, 1 * ms, 2 * ms, 3 * ms, 4 * ms, 100 * ms},
			want:     times{20 * ms, 20 * ms, 38 * ms, 38 * ms, 56 * ms, 20 * ms},
		},
		"late wake-ups do not add up": {
			config: Config{Workers: 1}, late: ms,
			arrivals: times{0, 0, 0, 0},
			want:     times{21 * ms, 41 * ms, 61 * ms, 81 * ms},
		},
		"delay occupies no worker": {
			config:   Config{Workers: 1, Delay: 30 * ms},
			arrivals: times{0, 0, 0},
			want:     times{50 * ms, 70 * ms, 90 * ms},
		},
		"the lock admits one worker at a time": {
			config:   Config{Workers: 3, Serial: 0.25},
			arrivals: times{0, 0, 0},
			want:     times{20 * ms, 25 * ms, 30 * ms},
		},
		"a pause stops work in service and on arrival": {
			config:   Config{Workers: 2, PauseEvery: 200 * ms, PauseLength: 100 * ms},
			arrivals: times{0, 90 * ms, 150 * ms, 250 * ms, 290 * ms},
			want:     times{20 * ms, 120 * ms, 70 * ms, 20 * ms, 120 * ms},
		},
		"calls occupy no worker": {
			config:   Config{Workers: 1, Call: "const:5ms"},
			arrivals: times{0, 1 * ms},
			want:     times{30 * ms, 49 * ms},
		},
		"a second visit goes to the back of the queue": {
			config:   Config{Workers: 1, Visits: 2, Call: "const:5ms"},
			arrivals: times{0, 1 * ms},
			want:     times{70 * ms, 89 * ms},
		},
		"a spent quota stops work until the next period, and an unspent one is lost": {
			config:   Config{Workers: 1, CPULimit: 0.3},
			arrivals: times{0, 30 * ms, 400 * ms, 430 * ms},
			want:     times{20 * ms, 80 * ms, 20 * ms, 80 * ms},
		},
		"workers share the quota": {
			config:   Config{Workers: 2, CPULimit: 0.3},
			arrivals: times{0, 1 * ms},
			want:     times{105 * ms, 104 * ms},
		},
		"only the first pod is slow": {
			config:   Config{Workers: 1, Pods: 2, Balancing: "round-robin", SlowPod: 1.5},
			arrivals: times{0, 0},
			want:     times{30 * ms, 20 * ms},
		},
		"round robin queues while another pod is idle": {
			config:   Config{Workers: 1, Pods: 2, Balancing: "round-robin"},
			arrivals: times{0, 0, 0, 25 * ms, 30 * ms},
			want:     times{20 * ms, 20 * ms, 40 * ms, 20 * ms, 30 * ms},
		},
		"least request takes the less busy pod": {
			config:   Config{Workers: 1, Pods: 2, Balancing: "least-request"},
			arrivals: times{0, 0, 0, 0, 0, 0},
			want:     times{20 * ms, 20 * ms, 40 * ms, 40 * ms, 60 * ms, 60 * ms},
		},
	} {
		t.Run(name, func(t *testing.T) {
			c.config.Service = "const:20ms"
			var got times
			for _, r := range replay(t, c.config, c.late, c.arrivals) {
				got = append(got, r.latency)
			}
			if !slices.Equal(got, c.want) {
				t.Errorf("latencies are %v, want %v", got, c.want)
			}
		})
	}
}

func TestLimitRejectsAtOnce(t *testing.T) {
	got := replay(t, Config{Workers: 1, Limit: 2, Service: "const:20ms"}, 0, []time.Duration{0, 0, 0, 25 * ms})
	want := []reply{{20 * ms, 200, "pod"}, {40 * ms, 200, "pod"}, {0, 503, "pod"}, {35 * ms, 200, "pod"}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMatchesQueueingTheory(t *testing.T) {
	const n = 20_000
	for _, c := range []struct {
		config Config
		rate   float64
		want   queue.MMC
	}{
		{Config{Workers: 4}, 140, queue.MMC{Lambda: 140, Mu: 50, Servers: 4}},
		{Config{Workers: 4, OtherRate: 80}, 60, queue.MMC{Lambda: 140, Mu: 50, Servers: 4}},
		{Config{Workers: 1, Pods: 4}, 100, queue.MMC{Lambda: 25, Mu: 50, Servers: 1}},
	} {
		c.config.Service = "exp:20ms"
		var mean float64
		pods := map[string]bool{}
		for _, r := range replay(t, c.config, 0, poisson(c.rate, n)) {
			mean += r.latency.Seconds() / n
			pods[r.pod] = true
		}
		if math.Abs(mean/c.want.W()-1) > 0.06 {
			t.Errorf("%+v: mean latency is %v, want %v", c.config, mean, c.want.W())
		}
		if len(pods) != max(c.config.Pods, 1) {
			t.Errorf("%+v: answered by %v", c.config, pods)
		}
	}
}

func TestSeedFixesServiceTimes(t *testing.T) {
	run := func(seed uint64) []reply {
		return replay(t, Config{Workers: 2, Pods: 2, Service: "exp:20ms", Seed: seed}, 0, poisson(100, 50))
	}
	if first := run(5); !slices.Equal(first, run(5)) || slices.Equal(first, run(6)) {
		t.Error("replies must be equal exactly when the seeds are")
	}
}

func TestTrueCapacityIsWhatSaturationGives(t *testing.T) {
	const n = 5000
	for _, c := range []Config{
		{Workers: 4, Service: "exp:20ms"},
		{Workers: 2, Pods: 3, Balancing: "round-robin", Service: "const:20ms"},
		{Workers: 4, Service: "exp:20ms", Serial: 0.25},
		{Workers: 8, Service: "const:20ms", Serial: 0.25},
		{Workers: 4, Service: "exp:20ms", PauseEvery: time.Second, PauseLength: 300 * ms},
		{Workers: 5, Service: "exp:10ms", Visits: 2, Call: "exp:15ms"},
		{Workers: 4, Service: "const:50ms", CacheHits: 0.4},
		{Workers: 4, Service: "exp:5ms", CPULimit: 0.4},
		{Workers: 2, Service: "const:5ms", CPULimit: 3},
		{Workers: 4, Service: "const:5ms", CPULimit: 1.5, Serial: 0.5},
		{Workers: 2, Pods: 3, Balancing: "round-robin", Service: "const:10ms", SlowPod: 1.5},
	} {
		var end time.Duration
		for _, r := range replay(t, c, 0, make([]time.Duration, n)) {
			end = max(end, r.latency)
		}
		if got, want := n/end.Seconds(), newServer(t, c).Truth().Capacity; math.Abs(got/want-1) > 0.04 {
			t.Errorf("%+v: completed %.1f a second, but Truth says %.1f", c, got, want)
		}
	}
}

// A burst would not show this capacity, since the balancer splits one evenly.
func TestLeastRequestUsesAllOfASlowPod(t *testing.T) {
	c := Config{Workers: 1, Pods: 3, Balancing: "least-request", Service: "const:10ms", SlowPod: 2}
	capacity := newServer(t, c).Truth().Capacity
	for load, wantBacklog := range map[float64]bool{0.9: false, 1.1: true} {
		replies := replay(t, c, 0, poisson(load*capacity, 4000))
		if last := replies[len(replies)-1].latency; (last > 500*ms) != wantBacklog {
			t.Errorf("at %v of %v req/s, the last request took %v", load, capacity, last)
		}
	}
}

func TestCauses(t *testing.T) {
	for _, c := range []struct {
		config Config
		want   string
	}{
		{Config{Delay: ms, Call: "const:5ms", CPULimit: 4}, "none"},
		{Config{Call: "exp:5ms"}, "inner-bottleneck"},
		{Config{Visits: 2}, "inner-bottleneck"},
		{Config{CacheHits: 0.5, Service: "const:1ms"}, "inner-bottleneck service-regular"},
		{Config{CPULimit: 0.5}, "throttling"},
		{Config{OtherRate: 10}, "other-traffic"},
		{Config{Pods: 2, SlowPod: 2}, "separate-queues"},
		{Config{Limit: 8, Serial: 0.1, PauseLength: ms, PauseEvery: time.Second}, "load-shedding contention pauses"},
		{Config{Service: "lognormal:1ms"}, "service-variable"},
	} {
		c.config.Workers, c.config.Service = 4, cmp.Or(c.config.Service, "exp:20ms")
		if got := strings.Join(newServer(t, c.config).Causes(), " "); got != c.want {
			t.Errorf("%+v: causes are %q, want %q", c.config, got, c.want)
		}
	}
}

func TestCPUModeWorksWithoutSleeping(t *testing.T) {
	s := newServer(t, Config{Workers: 1, Service: "const:1ms", CPU: true})
	s.timeline.sleepUntil = func(time.Time) { t.Error("slept") }
	before := spun.Load()
	s.ServeHTTP(httptest.NewRecorder(), get("/"))
	if spun.Load() == before || s.Stats().Served != 1 {
		t.Errorf("no work was done: %+v", s.Stats())
	}
}

func TestHealthBypassesTheQueueAndShutdownDrainsIt(t *testing.T) {
	s := newServer(t, Config{Workers: 1, Service: "const:1s"})
	working, finish := make(chan struct{}), make(chan struct{})
	s.timeline.sleepUntil = func(time.Time) { close(working); <-finish }
	tcp, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener := watchedListener{tcp, make(chan struct{})}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stopped := make(chan error, 1)
	go func() { stopped <- s.Serve(ctx, listener) }()

	h2c := &http.Transport{Protocols: new(http.Protocols)}
	h2c.Protocols.SetUnencryptedHTTP2(true)
	fetch := func(transport *http.Transport, path string) string {
		defer transport.CloseIdleConnections()
		response, err := transport.RoundTrip(get("http://" + tcp.Addr().String() + path))
		if err != nil {
			return err.Error()
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return string(body)
	}
	answer := make(chan string, 1)
	go func() { answer <- fetch(&http.Transport{}, "/orders") }()
	<-working

	if got := fetch(h2c, "/healthz"); got != "ok\n" {
		t.Errorf("/healthz gave %q", got)
	}
	var stats Stats
	if err := json.Unmarshal([]byte(fetch(&http.Transport{}, "/stats")), &stats); err != nil || stats != (Stats{InFlight: 1}) {
		t.Errorf("/stats gave %+v, %v", stats, err)
	}
	stop()
	<-listener.closed
	close(finish)
	if got := <-answer; got != "ok\n" {
		t.Errorf("the request in flight got %q", got)
	}
	if err := <-stopped; err != nil || s.Stats() != (Stats{Served: 1}) {
		t.Errorf("Serve returned %v with %+v", err, s.Stats())
	}
}

type watchedListener struct {
	net.Listener
	closed chan struct{}
}

func (l watchedListener) Close() error {
	close(l.closed)
	return l.Listener.Close()
}

func TestBadConfig(t *testing.T) {
	for want, c := range map[string]Config{
		"workers must be":       {},
		"pods must be":          {Workers: 1, Pods: -1},
		"at most 100000":        {Workers: math.MaxInt, Pods: 2},
		`balancing "fair"`:      {Workers: 1, Balancing: "fair"},
		"at least the 4":        {Workers: 4, Limit: 3},
		"serial fraction":       {Workers: 1, Serial: math.NaN()},
		"delay must not":        {Workers: 1, Delay: -ms},
		"both a length":         {Workers: 1, PauseLength: ms},
		"leaves no time":        {Workers: 1, PauseLength: ms, PauseEvery: ms},
		`call "exp"`:            {Workers: 1, Service: "exp:1ms", Call: "exp"},
		"only one of the two":   {Workers: 1, Limit: 2, Call: "exp:1ms"},
		"visits must be":        {Workers: 1, Visits: -1},
		"share of cache hits":   {Workers: 1, CacheHits: 1},
		"CPU limit must be":     {Workers: 1, CPULimit: 1e-12},
		"clients' rate must be": {Workers: 1, OtherRate: math.NaN()},
		"capacity of 50 req/s":  {Workers: 1, Service: "exp:20ms", OtherRate: 50},
		"times slower":          {Workers: 1, Pods: 2, SlowPod: 0.5},
		"set pods to 2":         {Workers: 1, SlowPod: 2},
		"write exp:20ms":        {Workers: 1, Service: "gamma:20ms"},
		"with its unit":         {Workers: 1, Service: "exp:20"},
		"there is no mean":      {Workers: 1, Service: "pareto:20ms:1"},
		"CV² must be a number":  {Workers: 1, Service: "lognormal:20ms:NaN"},
		"slow share":            {Workers: 1, Service: "mix:1ms:9ms:5"},
	} {
		if _, err := New(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", c, err, want)
		}
	}
}
