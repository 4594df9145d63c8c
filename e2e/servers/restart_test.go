package servers

import (
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

func TestServerIsKilledAndRestartedInMidRun(t *testing.T) {
	address := rig.FreeAddress(t)
	config := rig.WriteFile(t, "nginx.conf", `
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  server { listen `+address+`; location / { return 200 ok; } }
}`)
	start := func() *exec.Cmd {
		nginx := exec.Command("nginx", "-e", "stderr", "-p", filepath.Dir(config), "-c", config)
		rig.Serve(t, address, nginx)
		return nginx
	}
	load := func() *process {
		p := command(t, "run", "http://"+address+"/", "--rates", "100", "--duration", "12s", "--warmup", "0s",
			"--slo", "errors<1%", "--format", "json", "--out", "a.run")
		rig.Must(t, p.Start())
		return p
	}
	nginx := start()
	good := load()
	good.report(t, 0)

	broken, began := load(), time.Now()
	time.Sleep(4 * time.Second)
	rig.Must(t, nginx.Process.Signal(syscall.SIGKILL))
	killed := time.Now()
	time.Sleep(1500 * time.Millisecond) // short of the stop rule, which withdraws the load
	start()
	outage := time.Since(killed)

	r := broken.report(t, 1)
	if len(r.Incidents) != 1 || !r.Complete || !strings.Contains(r.Incidents[0].Message, "connection refused") {
		t.Fatalf("want one incident of refused connections in a whole run, got %+v", r)
	}
	// The run's clock starts once its process is up.
	at, length := float64(killed.Sub(began).Milliseconds()), float64(outage.Milliseconds())
	between(t, "the start of the incident", r.Incidents[0].Start, at-1000, at+200)
	between(t, "its length", r.Incidents[0].Duration, length-400, length+400)
	compare := command(t, "compare", filepath.Join(good.Dir, "a.run"), filepath.Join(broken.Dir, "a.run"))
	if code := compare.wait(t); code != 1 {
		t.Errorf("compare exits %d, want 1\n%s", code, &compare.stdout)
	}
}
