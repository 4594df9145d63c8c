package loadgen

import (
	"net"
	"net/http"
	"testing"

	"github.com/loadfit/loadfit/loadgen/internal/pool"
	"github.com/loadfit/loadfit/results"
)

func TestPoolIsFilledBeforeAFastStage(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		cfg.Connections, cfg.Requests = 6, get(serveRaw(t, func(c net.Conn, _ *http.Request) bool {
			say(c, "HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
			return false
		}))
		g := patient(t, cfg)
		defer g.Close()
		if err := g.Begin(t.Context(), new(memory)); err != nil {
			t.Fatal(err)
		}
		filled := func(rate float64) int64 {
			g.hosts.CloseAll()
			g.hosts.Expect(t.Context(), rate)
			return g.hosts.Sockets.Load()
		}
		if slow, fast := filled(pool.HurriedRate-1), filled(pool.HurriedRate); slow != 0 || fast != 6 {
			t.Errorf("%d connections before a slow stage and %d before a fast one, want 0 and 6", slow, fast)
		}
		if err := g.Send(t.Context(), results.Stage{Rate: 200, Duration: 100 * ms}, nil); err != nil {
			t.Fatal(err)
		}
		if got := filled(pool.HurriedRate); got != 0 {
			t.Errorf("%d connections to a server that keeps none alive", got)
		}
	})
}
