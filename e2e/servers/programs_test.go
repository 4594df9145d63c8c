package servers

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func freeAddress(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// eventually waits for a condition that should hold within moments.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// serve starts a program, waits until it listens on the address, and ends it
// and its children with the test.
func serve(t *testing.T, address string, cmd *exec.Cmd) {
	t.Helper()
	var output strings.Builder
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may have ended already
		_ = cmd.Wait()                                      // it was killed
		if t.Failed() && output.Len() > 0 {
			t.Logf("%s said:\n%s", cmd.Path, &output)
		}
	})
	eventually(t, cmd.Path+" to listen", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// gunicorn starts a pool of sync workers and returns its address.
func gunicorn(t *testing.T, workers int) string {
	t.Helper()
	address, booted := freeAddress(t), t.TempDir()
	config := writeFile(t, "gunicorn.py", fmt.Sprintf("def post_worker_init(worker):\n    open(%q + str(worker.pid), 'w').close()\n", booted+"/"))
	cmd := exec.Command("gunicorn", "--config", config, "--bind", address, "--workers", strconv.Itoa(workers),
		"--worker-class", "sync", "--log-level", "error", "--chdir", "testdata", "sleeper:app")
	cmd.Env = append(os.Environ(), "PYTHONDONTWRITEBYTECODE=1", "HOME="+t.TempDir())
	serve(t, address, cmd)
	eventually(t, "gunicorn's workers", func() bool {
		entries, err := os.ReadDir(booted)
		return err == nil && len(entries) >= workers
	})
	return address
}

// nginx balances at random over single-worker backends.
func nginx(t *testing.T, backends int) string {
	t.Helper()
	var upstream strings.Builder
	for range backends {
		fmt.Fprintf(&upstream, "server %s; ", gunicorn(t, 1))
	}
	address := freeAddress(t)
	config := writeFile(t, "nginx.conf", fmt.Sprintf(`
daemon off;
master_process off;
pid nginx.pid;
events { worker_connections 4096; }
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  upstream pods { random; %s}
  server { listen %s; location / { proxy_pass http://pods; } }
}`, &upstream, address))
	serve(t, address, exec.Command("nginx", "-e", "stderr", "-p", filepath.Dir(config), "-c", config))
	return address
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
	address := freeAddress(t)
	config := writeFile(t, "haproxy.cfg", fmt.Sprintf(`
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
`, address, shed, gunicorn(t, maxconn+3), maxconn))
	serve(t, address, exec.Command("haproxy", "-db", "-f", config))
	return address
}

// cpuBound starts a Go server that has one processor.
func cpuBound(t *testing.T, work time.Duration) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "cpubound")
	if output, err := exec.Command("go", "build", "-o", binary, "./cpubound").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	address := freeAddress(t)
	cmd := exec.Command(binary, "-listen", address, "-work", work.String())
	cmd.Env = append(os.Environ(), "GOMAXPROCS=1")
	serve(t, address, cmd)
	return address
}
