package loadgen

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/results"
)

// terseServer answers small requests without allocating.
func terseServer(t testing.TB) (url string) {
	listener := listen(t)
	response := []byte("HTTP/1.1 200 OK\r\nX-Pod: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n")
	go func() {
		for {
			c, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer c.Close()
				for buf := make([]byte, 4096); ; _, _ = c.Write(response) {
					if _, err := c.Read(buf); err != nil {
						return
					}
				}
			}()
		}
	}()
	return "http://" + listener.Addr().String()
}

func TestFastEngineDoesNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes sync.Pool lose its items")
	}
	url := terseServer(t)
	for _, request := range []Request{{URL: url}, {Method: "POST", URL: url + "/{{seq}}", Body: []byte("{{uuid}}")}} {
		g := patient(t, Config{Requests: []Request{request}, BackendHeader: "X-Pod", Connections: 1, ConnectionLifetime: time.Hour})
		m := &memory{stages: make([]results.Stage, 1)}
		if err := g.Begin(t.Context(), m); err != nil {
			t.Fatal(err)
		}
		s := g.newStageRun(results.Stage{Rate: 1, Duration: ms})
		const requests = 200
		allocs := testing.AllocsPerRun(requests, func() {
			for s.lanes[0].arrive(g.now(), 0); g.InFlight() > 0; {
				s.lanes[0].timer.Wait(20 * time.Microsecond)
			}
		})
		s.cut(0)
		g.Close()
		g.recorder.deliver()
		if allocs > 0 || m.count(results.OK) != requests+1 {
			t.Errorf("%s: %v allocations a request, %d successes", request.URL, allocs, m.count(results.OK))
		}
	}
}

// Whatever net/http reads as a whole chunked body has the same length here.
func FuzzDiscardChunks(f *testing.F) {
	f.Add("2;x\r\nhi\r\n0\r\n")
	f.Add("ffffffffffffffff\r\n")
	f.Fuzz(func(t *testing.T, body string) {
		got, err := discardChunks(bufio.NewReader(strings.NewReader(body + "\r\n")))
		if got > int64(len(body)+2) || got < 0 {
			t.Fatalf("skipped %d bytes of %d", got, len(body))
		}
		rest := bufio.NewReader(strings.NewReader(body))
		want, wantErr := io.Copy(io.Discard, httputil.NewChunkedReader(rest))
		if wantErr == nil && rest.Buffered() == 0 && len(body) < readBufferSize && (err != nil || got != want) {
			t.Fatalf("got %d, %v; want %d", got, err, want)
		}
	})
}

func FuzzRequests(f *testing.F) {
	f.Add("http://h/a b/{{seq}}%?q={{csv.c}}#x", "{{uuid}}", "{{ csv.c }}", "é\"/..%")
	f.Add("https://u:p@[::1]:8//", "", "", "")
	f.Fuzz(func(t *testing.T, address, header, body, cell string) { checkRequest(t, address, header, body, cell) })
}

func TestAcceptedRequestsAreWellFormed(t *testing.T) {
	piece := rapid.OneOf(rapid.StringMatching(`[ -~é\t\r]`), rapid.SampledFrom([]string{"{{seq}}", "{{uuid}}", "{{csv.c}}", "%2F", "%", "/", "?"}))
	words := rapid.Map(rapid.SliceOfN(piece, 0, 12), func(pieces []string) string { return strings.Join(pieces, "") })
	rapid.Check(t, func(t *rapid.T) {
		base := rapid.SampledFrom([]string{"http://h", "http://h/", "HTTPS://u:p@bücher.test:8/", "http://[fe80::1%25lo]/"}).Draw(t, "base")
		checkRequest(t, base+words.Draw(t, "url"), words.Draw(t, "header"), words.Draw(t, "body"), words.Draw(t, "cell"))
	})
}

// checkRequest wants whatever New accepts to be exactly one request, to the same place on both engines.
func checkRequest(t rapid.TB, address, header, body, cell string) {
	request := Request{Method: "POST", URL: address, Header: http.Header{"X": {header}, "Y": {"{{csv.c}}"}}, Body: []byte(body)}
	g, err := New(Config{Requests: []Request{request}, Table: [][]string{{"c"}, {cell}}})
	if err != nil {
		return
	}
	template, v := g.requests[0], &values{seq: 10}
	template.head = headOf(template, false)
	wire, _ := appendRequest(nil, template, v)
	if template.body.fixed() {
		wire = append(wire, template.body.last...)
	}
	reader := bufio.NewReader(bytes.NewReader(wire))
	r, err := http.ReadRequest(reader)
	if err != nil {
		t.Fatalf("%q: %v", wire, err)
	}
	if got, _ := io.ReadAll(r.Body); !bytes.Equal(got, template.body.render(nil, v)) || reader.Buffered() > 0 {
		t.Fatalf("%q has the body %q", wire, got)
	}
	if u, err := url.Parse(string(template.uri.render([]byte(template.base), v))); err != nil || u.RequestURI() != r.RequestURI {
		t.Fatalf("net/http would send %v, not %q: %v", u, r.RequestURI, err)
	}
}

// A large request cannot be written without waiting, so its connection must leave the poller.
func TestLargeRequestAfterSmallOnes(t *testing.T) {
	t.Parallel()
	const large = 8 << 20
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if n, _ := io.Copy(io.Discard, r.Body); r.Method == http.MethodPost && n != large {
			w.WriteHeader(http.StatusBadRequest)
		}
	}).URL
	cfg := Config{Requests: []Request{{URL: url}, {Method: "POST", URL: url, Body: make([]byte, large)}}, Connections: 1}
	loadUntil(t, cfg, 20, func(p Progress) bool { return p.Finished >= 6 }).wantAll(t, results.OK, "")
}
