//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// twoCores picks the first and last that this process may use.
func twoCores() (first, last string, err error) {
	cores := strings.FieldsFunc(procField("/proc/self/status", `Cpus_allowed_list:\s*(\S+)`),
		func(r rune) bool { return r == ',' || r == '-' })
	if len(cores) < 2 {
		return "", "", fmt.Errorf("two cores are needed, but only %v may be used", cores)
	}
	return cores[0], cores[len(cores)-1], nil
}

const nginxConfig = `
daemon off;
master_process off;
pid %[1]s/nginx.pid;
worker_rlimit_nofile 20000;
events { worker_connections 16384; multi_accept on; }
http {
	access_log off;
	ssl_certificate %[1]s/server.pem; ssl_certificate_key %[1]s/server.pem; ssl_protocols TLSv1.3;
	keepalive_requests 100000000;
	client_body_temp_path %[1]s; proxy_temp_path %[1]s; fastcgi_temp_path %[1]s; uwsgi_temp_path %[1]s; scgi_temp_path %[1]s;
	server {
		%[2]s
		location / { return 200 "ok\n"; }
		location = /shop/cart { add_header Set-Cookie "session=$request_id; Path=/"; return 200 '{"id": "$request_id"}'; }
		location /shop/ { if ($cookie_session = "") { return 401; } return 200 '{"total": 12.5, "paid": true}'; }
	}
	server {
		listen %[3]s http2;
		default_type application/grpc;
		location / { add_trailer grpc-status 0; return 200 "%[4]s"; }
	}
}`

func (b *bench) startNginx() (stop func(), err error) {
	var address, listens string
	var reserved []net.Listener // until all are chosen, so that they differ
	b.urls = map[*protocol]string{}
	for _, p := range []*protocol{plain, secure, h2c, h2} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		reserved, address = append(reserved, listener), listener.Addr().String()
		b.urls[p] = p.scheme + "://" + address + "/"
		listens += fmt.Sprintf("listen %s %s backlog=4096; ", address, p.listen)
	}
	last, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	b.grpcAddress = last.Addr().String()
	for _, listener := range append(reserved, last) {
		listener.Close()
	}
	pem, err := rig.SelfSigned()
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(b.path("server.pem"), []byte(pem), 0o600); err != nil {
		return nil, err
	}
	if err := os.WriteFile(b.path("nginx.conf"), fmt.Appendf(nil, nginxConfig, b.dir, listens, b.grpcAddress,
		healthReply), 0o600); err != nil {
		return nil, err
	}
	cmd := b.pinned(b.serverCore, "nginx", "-e", "stderr", "-c", b.path("nginx.conf"))
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	stop = func() { _ = cmd.Process.Kill(); _ = cmd.Wait() }
	for range 500 {
		var conn net.Conn
		if conn, err = net.Dial("tcp", address); err == nil {
			return stop, conn.Close()
		}
		time.Sleep(20 * time.Millisecond)
	}
	stop()
	return nil, fmt.Errorf("nginx did not start: %w", err)
}

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

func (b *bench) pinned(core string, args ...string) *exec.Cmd {
	return exec.CommandContext(b.ctx, "taskset", append([]string{"--cpu-list", core}, args...)...)
}

// usage is what a command printed and cost.
type usage struct {
	stdout    []byte
	wall, cpu time.Duration
	peakMB    float64
	samples   []sample
}

// sample is a process's state at one moment.
type sample struct {
	at, cpu    time.Duration
	residentMB float64
}

// measure runs a command to its end. Exit code 3, loadfit's "inconclusive", is no error.
func measure(cmd *exec.Cmd) (usage, error) { return measureUntil(cmd, func() bool { return false }) }

// hasClosed reports whether a process has written a file, and no longer has it open.
func hasClosed(pid int, file string) bool {
	written, err := os.Stat(file)
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	return err == nil && written.Size() > 0 && !slices.ContainsFunc(descriptors, func(path string) bool {
		open, err := os.Stat(path)
		return err == nil && os.SameFile(open, written)
	})
}

// measureUntil is measure, but kills the command once it has done enough.
func measureUntil(cmd *exec.Cmd, enough func() bool) (usage, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	began := time.Now()
	if err := cmd.Start(); err != nil {
		return usage{}, err
	}
	done := make(chan error, 1)
	go func() { done <- cmd.Wait() }()
	ticker := time.NewTicker(500 * time.Millisecond)
	defer ticker.Stop()
	for u, killed := (usage{}), false; ; {
		select {
		case <-ticker.C:
			u.samples = append(u.samples, sampleOf(cmd.Process.Pid, time.Since(began)))
			killed = killed || enough() && cmd.Process.Kill() == nil
		case err := <-done:
			state := cmd.ProcessState
			if err != nil && !killed && state.ExitCode() != 3 {
				return u, fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
			}
			u.stdout, u.wall, u.cpu = stdout.Bytes(), time.Since(began), state.UserTime()+state.SystemTime()
			u.peakMB = float64(state.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
			return u, nil
		}
	}
}

func sampleOf(pid int, at time.Duration) sample {
	dir := "/proc/" + strconv.Itoa(pid)
	number := func(file, pattern string) float64 {
		value, _ := strconv.ParseFloat(procField(dir+file, pattern), 64) // 0 once the process has ended
		return value
	}
	ticks := number("/stat", `\)(?: \S+){11} (\d+)`) + number("/stat", `\)(?: \S+){12} (\d+)`)
	return sample{at: at, cpu: time.Duration(ticks) * 10 * time.Millisecond,
		residentMB: number("/status", `VmRSS:\s*(\d+)`) * 1024 / 1e6}
}

// between returns the samples in a span, which leaves out start-up and the final report.
func (u usage) between(from, to time.Duration) []sample {
	var within []sample
	for _, s := range u.samples {
		if s.at >= from && s.at <= to && s.residentMB > 0 {
			within = append(within, s)
		}
	}
	return within
}
