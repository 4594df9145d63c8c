package servers

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// loggingNginx answers 200, and returns its address and the file in which it logs each request's path.
func loggingNginx(t *testing.T, listen, directives string) (address, log string) {
	t.Helper()
	address = rig.FreeAddress(t)
	pem, err := rig.SelfSigned()
	rig.Must(t, err)
	config := rig.WriteFile(t, "nginx.conf", fmt.Sprintf(`
daemon off;
master_process off;
pid nginx.pid;
events { worker_connections 4096; }
http {
  log_format paths $uri;
  access_log paths.log paths;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  ssl_certificate %[1]s; ssl_certificate_key %[1]s;
  server { listen %s %s; %s; location / { return 200 "ok"; } }
}`, rig.WriteFile(t, "server.pem", pem), address, listen, directives))
	rig.Serve(t, address, exec.Command("nginx", "-e", "stderr", "-p", filepath.Dir(config), "-c", config))
	return address, filepath.Join(filepath.Dir(config), "paths.log")
}

// distant relays to an address with a round trip of 40 ms, so that requests cross whatever the server sends.
func distant(t *testing.T, address string) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				server, err := net.Dial("tcp", address)
				if err != nil {
					return
				}
				defer server.Close()
				done := make(chan struct{})
				go func() { relayLate(server, client); close(done) }()
				relayLate(client, server)
				<-done
			}()
		}
	}()
	return listener.Addr().String()
}

func relayLate(to, from net.Conn) {
	type packet struct {
		data []byte // none for the close
		due  time.Time
	}
	packets := make(chan packet, 1024)
	go func() {
		defer close(packets)
		for n, buf := 1, make([]byte, 32<<10); n > 0; {
			n, _ = from.Read(buf)
			packets <- packet{slices.Clone(buf[:n]), time.Now().Add(20 * time.Millisecond)}
		}
	}()
	for p := range packets {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data) // the other direction meets the same failure
	}
	_ = to.(*net.TCPConn).CloseWrite()
}

// Whatever the timing, no request may fail, and nginx's own log must hold each exactly once.
func TestHealthyNginxFailsNoRequest(t *testing.T) {
	for _, c := range []struct {
		name, listen, directives, scheme string
		flags                            []string
		lowReuse                         bool
	}{
		{"GOAWAY", "http2", "keepalive_requests 10", "http", []string{"--h2c"}, false},
		{"GOAWAY over TLS", "ssl http2", "keepalive_requests 10", "https", []string{"--http2", "-k"}, false},
		{"GOAWAY when idle", "http2", "keepalive_timeout 10ms", "http", []string{"--h2c"}, false},
		{"two streams at once", "http2", "http2_max_concurrent_streams 2", "http", []string{"--h2c"}, false},
		{"last request", "", "keepalive_requests 10", "http", nil, false},
		{"no keep-alive", "", "keepalive_timeout 0", "http", nil, true},
	} {
		for _, engine := range []string{"fast", "vegeta"} {
			t.Run(c.name+"/"+engine, func(t *testing.T) {
				address, log := loggingNginx(t, c.listen, c.directives)
				run := command(t, append([]string{
					"run", c.scheme + "://" + distant(t, address) + "/{{seq}}", "--engine", engine, "--connections", "2",
					"--rates", "150", "--duration", "1s", "--warmup", "0s", "--seed", "1", "--format", "json",
				}, c.flags...)...)
				run.wait(t)
				r := run.decode(t)
				if r.Total.Failed > 0 || r.Total.OK == 0 || c.lowReuse && r.Total.OK > 100 &&
					!strings.Contains(fmt.Sprint(r.Warnings), "low-reuse") {
					t.Fatalf("got %+v\n%s", r, &run.stdout)
				}
				var paths []string
				rig.Eventually(t, "nginx's log", func() bool {
					text, err := os.ReadFile(log)
					paths = strings.Fields(string(text))
					return err == nil && len(paths) >= r.Total.OK
				})
				if distinct := len(slices.Compact(slices.Sorted(slices.Values(paths)))); len(paths) != r.Total.OK ||
					distinct != len(paths) {
					t.Errorf("%d requests succeeded, and nginx served %d, of which %d differ", r.Total.OK, len(paths), distinct)
				}
			})
		}
	}
}
