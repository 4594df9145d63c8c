package loadgen

import (
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// fate is one way for a server to treat a request. Its status and size tell it from the others.
type fate struct {
	status, size int
	outcome      results.Outcome
	send         func(c net.Conn, response string) (keep bool)
}

var mixedFates = []fate{
	{201, 1, results.OK, say},
	{202, 48 << 10, results.OK, say}, // several times what a poller reads at once
	{203, 30, results.OK, func(c net.Conn, response string) bool {
		say(c, response[:10])
		time.Sleep(2 * ms)
		return say(c, response[10:])
	}},
	{206, 40, results.Broken, func(c net.Conn, response string) bool {
		say(c, response[:len(response)-1])
		return false
	}},
	{207, 50, results.OK, func(c net.Conn, response string) bool {
		say(c, strings.Replace(response, "\r\n", "\r\nConnection: close\r\n", 1))
		return false
	}},
}

// fateOf gives most requests the plain fate, so that connections live long enough to meet the others.
func fateOf(seq int) fate {
	if i := seq % 23; i < len(mixedFates) {
		return mixedFates[i]
	}
	return mixedFates[0]
}

// Connections change readers and are renewed while faults strike. No response may be lost or counted twice.
func TestMixedFaultsAreEachCountedOnce(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		listeners, trust := listenBoth(t)
		for scheme, listener := range listeners {
			var served counter
			go accept(listener, func(c net.Conn, r *http.Request) bool {
				seq, _ := strconv.Atoi(r.URL.Path[1:])
				f := fateOf(seq)
				served.add(strconv.Itoa(f.status))
				return f.send(c, fmt.Sprintf("HTTP/1.1 %d X\r\nContent-Length: %d\r\n\r\n%s", f.status, f.size,
					strings.Repeat("x", f.size)))
			})
			cfg.Requests, cfg.TLS = get(scheme+"://"+listener.Addr().String()+"/{{seq}}"), trust
			cfg.Connections, cfg.ConnectionLifetime = 8, 200*ms
			m := load(t, cfg, 400, time.Second)

			left := len(m.records)
			for _, f := range mixedFates {
				got := 0
				for _, r := range m.records {
					if r.Outcome == f.outcome && (f.outcome != results.OK || r.Status == f.status && r.BytesIn == int64(f.size)) {
						got++
					}
				}
				if want := served.of(strconv.Itoa(f.status)); got != want || want == 0 {
					t.Errorf("%s, status %d: served %d, recorded %d", scheme, f.status, want, got)
				}
				left -= got
			}
			if left != 0 {
				t.Errorf("%s: %d records match no response", scheme, left)
			}
		}
	})
}
