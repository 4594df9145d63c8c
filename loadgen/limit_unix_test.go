//go:build unix

package loadgen

import (
	"net/http"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// The limit belongs to the process, so the generator runs in one of its own.
func TestOutOfDescriptors(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		url := os.Getenv("LOADGEN_TEST_URL")
		if url == "" {
			child := exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$")
			child.Env = append(os.Environ(), "LOADGEN_TEST_URL="+serve(t, http.HandlerFunc(hang)).URL)
			if out, err := child.CombinedOutput(); err != nil {
				t.Errorf("%v: %s", err, out)
			}
			return
		}
		if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 32, Max: 32}); err != nil {
			t.Fatal(err)
		}
		cfg.Requests, cfg.Timeout = get(url), time.Second
		m := loadUntil(t, cfg, 500, func(p Progress) bool { return p.Dropped > 0 })
		if m.count(results.Unsent) == 0 || m.count(results.Broken) > 0 || !m.hasEvent("descriptors") {
			t.Errorf("%d unsent, %d broken, events %v", m.count(results.Unsent), m.count(results.Broken), m.events)
		}
	})
}
