package rig

import (
	_ "embed" // for sleeper.py
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
)

//go:embed sleeper.py
var sleeper string

// Gunicorn starts a pool of sync workers that serve sleeper.py, and returns its address.
func Gunicorn(t *testing.T, workers int) string {
	t.Helper()
	address, booted := FreeAddress(t), t.TempDir()
	config := WriteFile(t, "gunicorn.py",
		fmt.Sprintf("def post_worker_init(worker):\n    open(%q + str(worker.pid), 'w').close()\n", booted+"/"))
	cmd := exec.Command("gunicorn", "--config", config, "--bind", address, "--workers", strconv.Itoa(workers),
		"--worker-class", "sync", "--log-level", "error", "--chdir", filepath.Dir(WriteFile(t, "sleeper.py", sleeper)),
		"sleeper:app")
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir())
	Serve(t, address, cmd)
	Eventually(t, "gunicorn's workers", func() bool {
		entries, err := os.ReadDir(booted)
		return err == nil && len(entries) >= workers
	})
	return address
}

// Nginx passes every request to an upstream called pods, and returns its
// address. The arguments are the directives of that upstream and of the location.
func Nginx(t *testing.T, upstream, location string) string {
	t.Helper()
	address := FreeAddress(t)
	config := WriteFile(t, "nginx.conf", fmt.Sprintf(`
daemon off;
master_process off;
pid nginx.pid;
events { worker_connections 4096; }
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  upstream pods { %s }
  server { listen %s; location / { %s } }
}`, upstream, address, location))
	Serve(t, address, exec.Command("nginx", "-e", "stderr", "-p", filepath.Dir(config), "-c", config))
	return address
}
