package cluster

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const endless = "--service sample --rates 60 --duration 10m --warmup 0s --slo p95<10s"

func (p *process) interrupt() *process {
	p.t.Helper()
	check(p.t, p.cmd.Process.Signal(os.Interrupt))
	return p.exits(3)
}

func TestCoordinatorKilled(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "killed")
	n.deploySample(2)
	p := n.run("killed.run", endless+twoSmallShards)
	n.awaitLoad(300)
	check(t, p.cmd.Process.Kill())
	killed := time.Now()

	served, lastRequest := 0, killed
	await(t, "the Job to remove itself", func() bool {
		if now := n.totalServed(); now != served {
			served, lastRequest = now, time.Now()
		}
		return n.leftovers() == 0
	})
	t.Logf("load stopped after %v, and all was gone after %v", lastRequest.Sub(killed).Round(time.Second),
		time.Since(killed).Round(time.Second))
	if sending := lastRequest.Sub(killed); sending > 12*time.Second {
		t.Errorf("the shards went on sending for %v", sending)
	}
	if r := n.start("report --format json", n.output("killed.run")).exits(3).report(); r.Complete || r.sent() < 100 {
		t.Errorf("the run file has %d requests, and complete is %v", r.sent(), r.Complete)
	}
}

func TestCoordinatorKilledBeforeTheStart(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "unstarted")
	p := n.run("never.run", "http://"+nodeIP+"/ --start-timeout 8s --shard-node-selector pool=none"+twoSmallShards)
	await(t, "a Job, a Secret and two pods", func() bool { return n.leftovers() == 4 })
	check(t, p.cmd.Process.Kill())
	p.exits(-1)
	await(t, "the Job to remove itself", func() bool { return n.leftovers() == 0 })
}

func TestInterrupt(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "interrupt")
	n.deploySample(2)
	before := n.totalServed()
	p := n.run("interrupted.run", endless+twoSmallShards)
	n.awaitLoad(120)
	r := p.interrupt().report()
	n.wantClean()
	if served := n.totalServed() - before; r.Complete || r.Run.Ending != "interrupted" ||
		r.SLO.Verdict != "inconclusive" || r.sent() != served {
		t.Errorf("%d requests were sent and %d served; the run is %s, with the verdict %q", r.sent(), served,
			r.Run.Ending, r.SLO.Verdict)
	}

	p = n.run("never.run", endless+" --shard-node-selector pool=none"+twoSmallShards)
	await(t, "pods that wait for a node", func() bool { return len(n.shards()) == 2 })
	p.interrupt()
	n.wantClean()
}

func TestShardDeleted(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "deleted")
	n.deploySample(2)
	before := n.totalServed()
	p := n.run("lost.run", endless+twoSmallShards)
	n.awaitLoad(120)
	victim := n.shards()[1].Metadata.Name
	mustCall(t, http.MethodDelete, n.path("v1", "Pod")+"/"+victim, "", "")
	r := p.exits(3).report()
	n.wantClean()

	if lost := r.eventsOf("fell-short"); len(lost) != 1 || lost[0].Code != "shard-lost" ||
		!strings.Contains(lost[0].Message, victim) {
		t.Errorf("the events are %+v", r.Events)
	}
	// A pod that is deleted with notice hands over all its records.
	if served := n.totalServed() - before; r.Complete || r.SLO.Verdict != "inconclusive" || r.sent() != served {
		t.Errorf("%d requests were recorded and %d served, with the verdict %q", r.sent(), served, r.SLO.Verdict)
	}
	n.wantNoReplacement()
}

func TestShardCrashes(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "crashed")
	// Without get, the API server refuses WebSockets, so this run also tests the tunnel's fallback.
	mustCall(t, http.MethodPatch, n.path("rbac.authorization.k8s.io/v1", "Role")+"/loadfit-shards", "application/json-patch+json",
		`[{"op":"test","path":"/rules/3/verbs/0","value":"get"},{"op":"remove","path":"/rules/3/verbs/0"}]`)
	n.deploySample(2)
	p := n.run("lost.run", endless+twoSmallShards)
	n.awaitLoad(200)
	signalContainer(t, n.shards()[0], "SIGKILL")
	r := p.exits(3).report()
	n.wantClean()
	if lost := r.eventsOf("fell-short"); len(lost) != 1 || lost[0].Code != "shard-lost" ||
		r.SLO.Verdict != "inconclusive" || r.sent() < 150 {
		t.Errorf("%d requests were kept, with the verdict %q and the events %+v", r.sent(), r.SLO.Verdict, r.Events)
	}
	n.wantNoReplacement()
}

func (n *namespace) wantNoReplacement() {
	n.t.Helper()
	if created := list(n.t,
		n.path("v1", "Event")+"?fieldSelector=reason=SuccessfulCreate,involvedObject.kind=Job"); len(created) != 2 {
		n.t.Errorf("the Job made %d pods for two shards", len(created))
	}
}

// relay passes connections on to the API server, and can cut them all.
type relay struct {
	net.Listener
	mu    sync.Mutex
	conns []net.Conn
}

func newRelay(t *testing.T) *relay {
	listener, err := net.Listen("tcp", nodeIP+":0")
	check(t, err)
	r := &relay{Listener: listener}
	t.Cleanup(func() { r.Close(); r.cut() })
	go func() {
		for near, err := r.Accept(); err == nil; near, err = r.Accept() {
			far, err := net.Dial("tcp", strings.TrimPrefix(os.Getenv("API_SERVER"), "https://"))
			if err != nil {
				near.Close()
				continue
			}
			r.mu.Lock()
			r.conns = append(r.conns, near, far)
			r.mu.Unlock()
			go func() { _, _ = io.Copy(near, far); near.Close() }()
			go func() { _, _ = io.Copy(far, near); far.Close() }()
		}
	}()
	return r
}

func (r *relay) cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.conns {
		conn.Close()
	}
	r.conns = nil
}

func TestRecordsResumeAfterBrokenTunnels(t *testing.T) {
	t.Parallel()
	n := newNamespace(t, "resume")
	n.deploySample(2)
	path := newRelay(t)
	n.writeKubeconfig("https://" + path.Addr().String())
	before := n.totalServed()
	p := n.run("resumed.run", endless+twoSmallShards)
	for range 3 {
		n.awaitLoad(180)
		path.cut()
	}
	n.awaitLoad(180)
	r := p.interrupt().report()
	if served := n.totalServed() - before; r.Run.Ending != "interrupted" || r.sent() != served {
		t.Errorf("%d requests were recorded and %d served; the run is %s", r.sent(), served, r.Run.Ending)
	}
}

func TestCredentials(t *testing.T) {
	t.Parallel()
	const password = "correct-horse-battery"
	var tokens sync.Map
	var distinct, wrong atomic.Int64
	listener, err := net.Listen("tcp", nodeIP+":0")
	check(t, err)
	service := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		token := r.Header.Get("Authorization")
		if r.Header.Get("X-Api-Key") != password || !strings.HasPrefix(token, "Bearer minted-") {
			wrong.Add(1)
		}
		if _, seen := tokens.LoadOrStore(token, true); !seen {
			distinct.Add(1)
		}
	})}
	go func() { _ = service.Serve(listener) }()
	defer service.Close()

	n := newNamespace(t, "credentials")
	words := fmt.Sprintf("http://%s/ --rates 20 --duration 10m -H X-Api-Key:%s --token-refresh 1s", listener.Addr(),
		password) + twoSmallShards
	tokenCommand := []string{"--token-command", "echo minted-$(date +%s)"}
	p := n.run("secret.run", words, tokenCommand...)
	await(t, "fresh tokens to reach the service", func() bool { return distinct.Load() >= 5 })

	if conn, err := net.DialTimeout("tcp", n.shards()[0].Status.PodIP+":7700", time.Second); err == nil {
		conn.Close()
		t.Error("a shard listens for orders on the pod network")
	}
	public := map[string]string{
		"the Job":  string(mustCall(t, http.MethodGet, n.path("batch/v1", "Job"), "", "")),
		"the pods": string(mustCall(t, http.MethodGet, n.path("v1", "Pod"), "", "")),
	}
	p.interrupt()
	n.wantClean()
	manifests := n.start("run --dry-run "+words, tokenCommand...).exits(0).stdout.String()
	check(t, create(n.name, manifests, "&dryRun=All"))

	public["the dry run"], public["the output"], public["the run file"] = manifests,
		p.stdout.String()+p.stderr.String(), readFile(t, n.output("secret.run"))
	for where, text := range public {
		if strings.Contains(text, password) || strings.Contains(text, "minted-") {
			t.Errorf("a credential is in %s", where)
		}
	}
	if wrong.Load() > 0 || n.leftovers() > 0 {
		t.Errorf("%d requests lacked a credential, and the dry run created %d objects", wrong.Load(), n.leftovers())
	}
}
