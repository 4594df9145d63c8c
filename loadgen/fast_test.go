package loadgen

import (
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// terseServer answers small requests without allocating.
func terseServer(t testing.TB) (url string) {
	listener := listen(t)
	response := []byte("HTTP/1.1 200 OK\r\nX-Pod: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n")
	go func() {
		for {
			c, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer c.Close()
				for buf := make([]byte, 4096); ; _, _ = c.Write(response) {
					if _, err := c.Read(buf); err != nil {
						return
					}
				}
			}()
		}
	}()
	return "http://" + listener.Addr().String()
}

func TestFastEngineDoesNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes sync.Pool lose its items")
	}
	url := terseServer(t)
	for _, request := range []Request{{URL: url}, {Method: "POST", URL: url + "/{{seq}}", Body: []byte("{{uuid}}")}} {
		g := patient(t, Config{Requests: []Request{request}, BackendHeader: "X-Pod", Connections: 1, ConnectionLifetime: time.Hour})
		m := &memory{stages: make([]results.Stage, 1)}
		if err := g.Begin(t.Context(), m); err != nil {
			t.Fatal(err)
		}
		s := g.newStageRun(results.Stage{Rate: 1, Duration: ms}, g.newSeries())
		const requests = 200
		allocs := testing.AllocsPerRun(requests, func() {
			for s.arrive(0, g.clock.Now(), 0); g.InFlight() > 0; {
				s.lanes[0].timer.Wait(20 * time.Microsecond)
			}
		})
		s.cut(0)
		g.Close()
		g.recorder.deliver()
		if allocs > 0 || m.count(results.OK) != requests+1 {
			t.Errorf("%s: %v allocations a request, %d successes", request.URL, allocs, m.count(results.OK))
		}
	}
}

// A large request cannot be written without waiting, so its connection must leave the poller.
func TestLargeRequestAfterSmallOnes(t *testing.T) {
	t.Parallel()
	const large = 8 << 20
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if n, _ := io.Copy(io.Discard, r.Body); r.Method == http.MethodPost && n != large {
			w.WriteHeader(http.StatusBadRequest)
		}
	}).URL
	cfg := Config{Requests: []Request{{URL: url}, {Method: "POST", URL: url, Body: make([]byte, large)}}, Connections: 1}
	loadUntil(t, cfg, 20, func(p Progress) bool { return p.Finished >= 6 }).wantAll(t, results.OK, "")
}
