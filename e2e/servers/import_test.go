package servers

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// shop answers each path in its own way, and returns its address.
func shop(t *testing.T) string {
	t.Helper()
	var visits atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/bad":
			w.WriteHeader(http.StatusInternalServerError)
		case "/flaky":
			if visits.Add(1)%4 == 0 {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
		case "/cached":
			w.Header().Set("Cache-Control", "max-age=3600")
		case "/cut":
			w.Header().Set("Content-Length", "1000")
		}
		_, _ = io.WriteString(w, "ok") // a failure shows in the counts
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// visit requests the paths in turn, and /ready as the kubelet does.
func visit(t *testing.T, address string, paths ...string) {
	t.Helper()
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for _, path := range paths {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+path, nil)
		rig.Must(t, err)
		if path == "/ready" {
			request.Header.Set("User-Agent", "kube-probe/1.33")
		}
		if response, err := client.Do(request); err == nil { // /cut is meant to fail
			_, _ = io.Copy(io.Discard, response.Body)
			rig.Must(t, response.Body.Close())
		}
	}
}

func waitForRequests(t *testing.T, log string, count int) {
	t.Helper()
	rig.Eventually(t, "the log", func() bool {
		content, err := os.ReadFile(log)
		return err == nil && strings.Count(string(content), "GET /") == count && strings.HasSuffix(string(content), "\n")
	})
}

func expectImport(t *testing.T, sent, failed int, warning string, args ...string) {
	t.Helper()
	r := command(t, append([]string{"report", "--format", "json"}, args...)...).report(t, 0)
	if r.Total.Sent != sent || r.Total.Failed != failed || !strings.Contains(fmt.Sprint(r.Warnings), warning) {
		t.Errorf("%d requests, %d failed; want %d, %d and the warning %q among %v", r.Total.Sent, r.Total.Failed, sent,
			failed, warning, r.Warnings)
	}
}

func TestImportOfNginxsLog(t *testing.T) {
	// $request_completion is OK for a body that the upstream cut short: only the lengths show that.
	const format = `$msec "$request" $status $body_bytes_sent $request_time "$http_user_agent" ` +
		`$upstream_cache_status $upstream_addr $upstream_status "$request_completion" $sent_http_content_length`
	address := rig.FreeAddress(t)
	config := rig.WriteFile(t, "nginx.conf", fmt.Sprintf(`
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
  log_format timed '%s';
  access_log access.log timed;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  proxy_cache_path cache keys_zone=pages:1m;
  server {
    listen %s;
    location /own { return 200; }
    location /masked { proxy_pass http://%s/bad; proxy_intercept_errors on; error_page 500 =200 /own; }
    location / { proxy_pass http://%[3]s; proxy_cache pages; }
  }
}`, format, address, shop(t)))
	rig.Serve(t, address, exec.Command("nginx", "-e", "stderr", "-p", filepath.Dir(config), "-c", config))
	visit(t, address, "/own", "/ok", "/bad", "/cut", "/masked", "/cached", "/cached", "/ready")
	log := filepath.Join(filepath.Dir(config), "access.log")
	waitForRequests(t, log, 8)
	expectImport(t, 5, 3, "3 of 8 lines left out", log, "--log-format", format)
}

func TestImportOfHAProxysLog(t *testing.T) {
	address := rig.FreeAddress(t)
	config := rig.WriteFile(t, "haproxy.cfg", fmt.Sprintf(`
defaults
  mode http
  log stdout format raw local0
  option httplog
  timeout connect 60s
  timeout client 60s
  timeout server 60s
frontend front
  bind %s
  http-request return status 200 if { path /own }
  default_backend pool
backend pool
  server app %s
`, address, shop(t)))
	log := filepath.Join(filepath.Dir(config), "access.log")
	rig.Serve(t, address, exec.Command("sh", "-c", `exec haproxy -db -f "$0" > "$1"`, config, log))
	visit(t, address, "/own", "/ok", "/bad", "/cut")
	waitForRequests(t, log, 4)
	expectImport(t, 3, 2, "1 response that the proxy gave by itself", log, "--log-format", "haproxy")
}

func TestImportOfHeysResults(t *testing.T) {
	output, err := exec.CommandContext(t.Context(), "hey", "-n", "40", "-c", "2", "-o", "csv", "http://"+shop(t)+"/flaky").Output()
	rig.Must(t, err)
	expectImport(t, 40, 10, "closed-loop", rig.WriteFile(t, "hey.csv", string(output)))
}
