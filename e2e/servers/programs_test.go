package servers

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// nginx balances at random over single-worker backends.
func nginx(t *testing.T, backends int) string {
	t.Helper()
	var upstream strings.Builder
	for range backends {
		fmt.Fprintf(&upstream, "server %s; ", rig.Gunicorn(t, 1))
	}
	return rig.Nginx(t, "random; "+upstream.String(), "proxy_pass http://pods;")
}

// haproxy lets maxconn requests at a time through to a pool with workers to
// spare, and queues the rest. With a limit, it answers 503 while that many
// requests are already in service or waiting.
func haproxy(t *testing.T, maxconn, limit int) string {
	t.Helper()
	shed := ""
	if limit > 0 {
		shed = fmt.Sprintf("http-request deny deny_status 503 if { be_conn gt %d }", limit)
	}
	address := rig.FreeAddress(t)
	config := rig.WriteFile(t, "haproxy.cfg", fmt.Sprintf(`
global
  maxconn 2000
  nbthread 1
defaults
  mode http
  timeout connect 10s
  timeout client 60s
  timeout server 60s
  timeout queue 60s
frontend front
  bind %s
  default_backend pool
backend pool
  %s
  server app %s maxconn %d
`, address, shed, rig.Gunicorn(t, maxconn+3), maxconn))
	rig.Serve(t, address, exec.Command("haproxy", "-db", "-f", config))
	return address
}

// cpuBound starts a Go server that has one processor.
func cpuBound(t *testing.T, work time.Duration) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "cpubound")
	if output, err := exec.Command("go", "build", "-o", binary, "./cpubound").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	address := rig.FreeAddress(t)
	cmd := exec.Command(binary, "-listen", address, "-work", work.String())
	cmd.Env = append(os.Environ(), "GOMAXPROCS=1")
	rig.Serve(t, address, cmd)
	return address
}
