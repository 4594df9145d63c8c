package main

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/loadfit/loadfit/internal/session"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

func init() {
	scriptCommands["stub-server"] = stubServer
	scriptCommands["textbook-run"] = textbookRun
	scriptCommands["cut-file"] = cutFile
}

// stubServer starts a server at $STUB, a host and port, that logs each request
// in requests.log. /status/N answers with that status, and /hang-up with none.
// Nothing listens at $NOBODY.
func stubServer(ts *testscript.TestScript, _ bool, _ []string) {
	log, err := os.Create(ts.MkAbs("requests.log"))
	ts.Check(err)
	var mu sync.Mutex
	routes := http.NewServeMux()
	routes.HandleFunc("/", func(http.ResponseWriter, *http.Request) {})
	routes.HandleFunc("/hang-up", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	routes.HandleFunc("/status/{code}", func(w http.ResponseWriter, r *http.Request) {
		code, _ := strconv.Atoi(r.PathValue("code"))
		w.Header().Set("Location", "/login")
		w.WriteHeader(code)
	})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body bytes.Buffer
		_, _ = body.ReadFrom(r.Body) // a short body fails the script's check of the log
		mu.Lock()
		fmt.Fprintln(log, r.Method, r.URL, r.Header, &body)
		mu.Unlock()
		routes.ServeHTTP(w, r)
	}))
	ts.Defer(func() {
		server.Close()
		log.Close()
	})
	ts.Setenv("STUB", server.Listener.Addr().String())
	// The near end of a connection holds a port on which nothing listens.
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	ts.Check(err)
	ts.Defer(func() { conn.Close() })
	ts.Setenv("NOBODY", conn.LocalAddr().String())
}

// textbookRun saves a simulated run of 4 workers of 20 ms, at up to 160 req/s.
func textbookRun(ts *testscript.TestScript, _ bool, args []string) {
	var file bytes.Buffer
	system := queue.System{Workers: 4, Service: queue.Service(0.02, 1)}
	ts.Check(synth.Sweep{System: system, Rates: []float64{60, 120, 160}, Requests: 3000, Seed: 1}.Write(results.NewWriter(&file)))
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), file.Bytes(), 0o600))
}

// cutFile copies the first three quarters of a file: cut-file FROM TO
func cutFile(ts *testscript.TestScript, _ bool, args []string) {
	content := ts.ReadFile(args[0])
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(content[:len(content)*3/4]), 0o600))
}

func TestRateList(t *testing.T) {
	var rates rateList
	if err := rates.Set("50, 0.5,.25,1.5k,200/s,1e3"); err != nil ||
		!slices.Equal(rates, session.AtRates(50, 0.5, 0.25, 1500, 200, 1000)) {
		t.Errorf("got %v, %v", rates, err)
	}
	rates = nil
	want := rateList{{From: 50, To: 50, Duration: 30 * time.Second}, {From: 0, To: 1500, Duration: 2 * time.Minute},
		{From: 2.5, To: 0.5}}
	if err := rates.Set("50:30s, 0 .. 1.5k : 2m,2.5..0.5"); err != nil || !slices.Equal(rates, want) {
		t.Errorf("got %v, %v", rates, err)
	}
	for _, text := range []string{
		"", "50,", "0", "-5", "NaN", "Inf", "1,000", "1,050", "50 100", "50;100", "k", "1e999", "60/m",
		"50:", "50:30", "50:0s", "50:-1s", ":30s", "50:1s:2s", "0:30s", "0..0", "50..", "..50", "50...200", "1..2..3", "50-200",
	} {
		if err := new(rateList).Set(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestRivalsAreFlagsOfRun(t *testing.T) {
	flags := newRunCommand().Flags()
	for _, name := range slices.Concat(rivals...) {
		if flags.Lookup(name) == nil {
			t.Errorf("run has no --%s", name)
		}
	}
}
