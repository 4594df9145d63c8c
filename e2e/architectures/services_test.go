package architectures

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// service is a real program and the truth about it.
type service struct {
	name    string
	start   func(t *testing.T, workers int) (url string)
	workers int // in the narrowest stage
	cause   string
	// designed is the capacity of the narrowest stage by arithmetic, in req/s.
	designed  float64
	otherRate float64 // of a second client
}

// Each capacity leaves about 500 req/s to the test, so that a stage takes 10 to 25 s.
var (
	sleeping = []service{
		{name: "jvm-pools", start: jvm, workers: 6, cause: "inner-bottleneck", designed: 6 / 0.012},
		{name: "php-fpm", start: phpFPM, workers: 8, cause: "service-variable", designed: 8 / 0.016},
		{name: "cache-over-pool", start: shop("/item"), workers: 4, cause: "inner-bottleneck", designed: 4 / (0.3 * 0.025)},
		{name: "gunicorn-second-client", start: gunicorn, workers: 8, cause: "other-traffic", designed: 8 / 0.012, otherRate: 200},
	}
	// These use half a core or more, so a neighbour would change their capacity.
	alone = []service{
		{name: "express-postgres", start: shop("/orders"), workers: 5, cause: "inner-bottleneck", designed: 5 / 0.009},
		{name: "event-loop", start: eventLoop, workers: 1, cause: "inner-bottleneck", designed: 1 / 0.0018},
		{name: "cpu-quota", start: underQuota, workers: 1, cause: "throttling", designed: 0.5 / 0.0009},
	}
)

func port(t *testing.T, address string) string {
	t.Helper()
	_, port, err := net.SplitHostPort(address)
	rig.Must(t, err)
	return port
}

// script starts a program whose first argument is its port.
func script(t *testing.T, interpreter, file string, args ...string) (url string, pid int) {
	t.Helper()
	address := rig.FreeAddress(t)
	cmd := exec.Command(interpreter, append([]string{filepath.Join("testdata", file), port(t, address)}, args...)...)
	rig.Serve(t, address, cmd)
	return "http://" + address, cmd.Process.Pid
}

func shop(path string) func(*testing.T, int) string {
	return func(t *testing.T, connections int) string {
		url, _ := script(t, "node", "node/shop.js", postgres(t), strconv.Itoa(connections))
		return url + path
	}
}

func jvm(t *testing.T, connections int) string {
	url, _ := script(t, "java", "Pools.java", strconv.Itoa(connections))
	return url + "/"
}

func eventLoop(t *testing.T, _ int) string {
	url, _ := script(t, "node", "node/render.js", "1.8", "20")
	return url + "/"
}

func underQuota(t *testing.T, _ int) string {
	group := newCgroup(t, 0.5)
	url, pid := script(t, "node", "node/render.js", "0.9", "10")
	group.write(t, "cgroup.procs", strconv.Itoa(pid))
	return url + "/"
}

// gunicorn draws a request's time from its query, so each needs its own.
func gunicorn(t *testing.T, workers int) string {
	return "http://" + rig.Gunicorn(t, workers) + "/exp/12?n={{seq}}"
}

func phpFPM(t *testing.T, children int) string {
	programs, _ := filepath.Glob("/usr/sbin/php-fpm*") // the pattern is valid
	if len(programs) == 0 {
		t.Fatal("no php-fpm in /usr/sbin")
	}
	page, err := filepath.Abs("testdata/page.php")
	rig.Must(t, err)
	address := rig.FreeAddress(t)
	config := rig.WriteFile(t, "fpm.conf", fmt.Sprintf(`
[global]
error_log = fpm.log
[www]
listen = %s
listen.backlog = 4096
pm = static
pm.max_children = %d
`, address, children))
	rig.Serve(t, address, exec.Command(programs[0], "--nodaemonize", "--force-stderr", "--allow-to-run-as-root",
		"--prefix", filepath.Dir(config), "--fpm-config", config))
	location := fmt.Sprintf("include /etc/nginx/fastcgi_params; fastcgi_param SCRIPT_FILENAME %q; fastcgi_pass pods;", page)
	return "http://" + rig.Nginx(t, "server "+address+";", location) + "/"
}

// postgres starts a database server of its own, and returns its URL.
func postgres(t *testing.T) string {
	t.Helper()
	data, owner := t.TempDir(), unprivileged(t)
	if owner != nil {
		rig.Must(t, os.Chmod(filepath.Dir(data), 0o711))
		rig.Must(t, os.Chown(data, int(owner.Uid), int(owner.Gid)))
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(name, args...)
		cmd.Dir, cmd.Env = data, append(os.Environ(), "PGDATA="+data)
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: owner}
		return cmd
	}
	if output, err := command("initdb", "--no-sync", "--no-locale", "--auth=trust",
		"--username=shop").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, output)
	}
	address := rig.FreeAddress(t)
	rig.Serve(t, address, command("postgres", "-h", "127.0.0.1", "-p", port(t, address), "-k", ""))
	// Killing it would leave its shared memory behind.
	t.Cleanup(func() { rig.Must(t, command("pg_ctl", "stop", "--mode=immediate").Run()) })
	url := "postgres://shop@" + address + "/postgres"
	rig.Eventually(t, "PostgreSQL to be ready", func() bool { return command("pg_isready", "--dbname", url).Run() == nil })
	return url
}

// unprivileged is who runs PostgreSQL, which refuses root. It is nil for any other user.
func unprivileged(t *testing.T) *syscall.Credential {
	t.Helper()
	if os.Geteuid() != 0 {
		return nil
	}
	account, err := user.Lookup("postgres")
	rig.Must(t, err)
	var owner syscall.Credential
	_, err = fmt.Sscan(account.Uid+" "+account.Gid, &owner.Uid, &owner.Gid)
	rig.Must(t, err)
	return &owner
}

// secondClient sends Poisson traffic until the test ends. It does not wait for
// answers, so it keeps its share of the service whatever else is sent.
func secondClient(t *testing.T, rate float64, url func(n int) string) {
	client := &http.Client{Timeout: 30 * time.Second}
	var (
		requests sync.WaitGroup
		report   sync.Once
	)
	t.Cleanup(requests.Wait)
	requests.Go(func() {
		rng := rand.New(rand.NewPCG(2, 2))
		for n, due := 0, time.Now(); t.Context().Err() == nil; n++ {
			due = due.Add(time.Duration(rng.ExpFloat64() / rate * float64(time.Second)))
			time.Sleep(time.Until(due))
			requests.Go(func() {
				if err := rig.Fetch(client, url(n)); err != nil {
					report.Do(func() { t.Errorf("the second client: %v", err) })
				}
			})
		}
	})
}
