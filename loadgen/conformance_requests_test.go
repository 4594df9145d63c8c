package loadgen

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/loadfit/loadfit/results"
)

func TestRequestArrivesAsWritten(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			got := []string{r.Method, r.RequestURI, r.Host, string(body)}
			want := []string{"PUT", "/a%2Fb/%C3%A9%20x/100%25;s=hunter2?key=hunter2&q=a%20b", "shop.example", "hunter2"}
			header := http.Header{
				"Authorization": {"Basic dXNlcjpodW50ZXIy"}, "Content-Length": {"7"},
				"User-Agent": {"loadfit"}, "X-Two": {"a:b", "hunter2"},
			}
			if !reflect.DeepEqual(got, want) || !reflect.DeepEqual(r.Header, header) {
				t.Errorf("got %q and %v", got, r.Header)
			}
			w.WriteHeader(http.StatusTeapot)
		})
		cfg.Requests = []Request{{
			Method: "PUT", Body: []byte("hunter2"),
			URL:    strings.Replace(server.URL, "//", "//user:hunter2@", 1) + "/a%2Fb/é x/100%;s=hunter2?key=hunter2&q=a b#part",
			Header: http.Header{"host": {"shop.example"}, "x-two": {"a:b", "hunter2"}, "Content-Length": {"99"}},
		}}
		cfg.Success = func(status int) bool { return status == http.StatusTeapot }
		m := load(t, cfg, 200, 50*ms)
		m.wantAll(t, results.OK, "")
		if r := m.records[0]; r.Endpoint != "PUT /a%2Fb/é x/100%" || r.BytesOut != 7 || m.header.Engine != string(cfg.Engine) {
			t.Errorf("got %+v by %s", r, m.header.Engine)
		}
		if all := fmt.Sprint(*m); strings.Contains(all, "hunter2") {
			t.Errorf("a secret was recorded: %s", all)
		}
	})
}

func TestLargeBodies(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		large := bytes.Repeat([]byte("x"), 1<<20)
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); string(body) != string(large)+r.URL.RawQuery {
				w.WriteHeader(http.StatusBadRequest)
			}
		})
		cfg.Requests = []Request{
			{Method: "POST", URL: server.URL, Body: large},
			{Method: "POST", URL: server.URL + "?{{seq}}", Body: []byte(string(large) + "{{seq}}")},
		}
		load(t, cfg, 100, 100*ms).wantAll(t, results.OK, "")
	})
}

func TestValuesVaryByRequestAndShard(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		names := []string{`a "b" & c/d`, "é+ü", "plain"}
		var seqs, ids counter
		server := serve(t, func(_ http.ResponseWriter, r *http.Request) {
			var body struct {
				Seq      int
				ID, Name string
			}
			err := json.NewDecoder(r.Body).Decode(&body)
			id, idErr := uuid.Parse(body.ID)
			want := names[body.Seq%len(names)]
			if err != nil || idErr != nil || id.Version() != 4 || id.Variant() != uuid.RFC4122 || r.Header.Get("X-Id") != body.ID ||
				body.Name != want || r.URL.Query().Get("n") != want || r.URL.Path != "/"+want+"/"+strconv.Itoa(body.Seq) {
				t.Errorf("got %v with %+v: %v", r.URL, body, errors.Join(err, idErr))
			}
			seqs.add(strconv.Itoa(body.Seq))
			ids.add(body.ID)
		})
		cfg.Table = [][]string{{"full name"}, names[:1], names[1:2], names[2:]}
		cfg.Requests = []Request{{
			Method: "POST", URL: server.URL + "/{{csv.full name}}/{{seq}}?n={{ csv.full name }}",
			Header: http.Header{"Content-Type": {"application/json"}, "X-Id": {"{{uuid}}"}},
			Body:   []byte(`{"seq":{{seq}},"id":"{{uuid}}","name":"{{csv.Full Name}}"}`),
		}}
		total := 0
		for cfg.Shards = 2; cfg.Shard < 2; cfg.Shard++ {
			m := new(memory)
			if _, err := loadInto(t.Context(), t, cfg, &fixedPlan{{Rate: 300, Duration: 50 * ms},
				{Rate: 300, Warmup: 20 * ms, Duration: 30 * ms}}, m); err != nil {
				t.Fatal(err)
			}
			total += len(m.records)
		}
		distinctSeqs, _, _ := seqs.tally()
		if distinctIDs, _, _ := ids.tally(); distinctSeqs != total || distinctIDs != total {
			t.Errorf("%d requests had %d numbers and %d UUIDs", total, distinctSeqs, distinctIDs)
		}
	})
}

func TestTokenIsRefreshedAwayFromRequests(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var seen counter
		var calls atomic.Int64
		cfg.Requests = get(serve(t, func(_ http.ResponseWriter, r *http.Request) { seen.add(r.Header.Get("Authorization")) }).URL)
		cfg.Token = func(ctx context.Context) (string, time.Time, error) {
			if calls.Add(1) == 1 {
				return "first", time.Time{}, nil
			}
			// The refresh lasts until more requests have gone out.
			for before := seen.of("Bearer first"); calls.Load() == 2 && seen.of("Bearer first") < before+5 && ctx.Err() == nil; {
				time.Sleep(ms)
			}
			return "second", time.Time{}, nil
		}
		m := loadUntil(t, cfg, 50, func(Progress) bool { return seen.of("Bearer second") > 0 })
		if keys, _, _ := seen.tally(); keys != 2 || seen.of("Bearer second") == 0 {
			t.Errorf("the server saw %v", seen.counts)
		}
		m.wantAll(t, results.OK, "")
	})
}

func TestExpiredTokenIsNotSent(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var calls atomic.Int64
		cfg.Requests = get(serve(t, answer).URL)
		cfg.Token = func(context.Context) (string, time.Time, error) {
			if calls.Add(1) > 1 {
				return "", time.Time{}, errors.New("hunter2")
			}
			return "hunter2", time.Now().Add(2 * time.Second), nil
		}
		m := loadUntil(t, cfg, 50, func(p Progress) bool { return p.Dropped > 3 && calls.Load() > 2 })
		if m.count(results.Unsent) == 0 || !m.hasEvent("token") || !m.hasEvent("token-refresh") ||
			strings.Contains(fmt.Sprint(*m), "hunter2") {
			t.Errorf("%d unsent, events %v", m.count(results.Unsent), m.events)
		}
	})
}

func trusting(server *httptest.Server) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return &tls.Config{RootCAs: roots}
}

func TestTLSWithPrivateCAAndClientCertificate(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var names counter
		server := unstarted(t, func(_ http.ResponseWriter, r *http.Request) {
			names.add(fmt.Sprintln(r.Host, r.TLS.ServerName, len(r.TLS.PeerCertificates), r.Proto))
		})
		server.EnableHTTP2 = true
		server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert, NextProtos: []string{"h2", "http/1.1"}}
		server.StartTLS()
		cfg.Requests, cfg.Resolve = get("https://shop.test/"),
			map[string][]string{"shop.test:443": {server.Listener.Addr().String()}}
		cfg.TLS = trusting(server)
		cfg.TLS.Certificates = server.TLS.Certificates

		_, err := loadInto(t.Context(), t, cfg, &fixedPlan{{Rate: 1, Duration: ms}}, new(memory))
		if err == nil || !strings.Contains(err.Error(), "--sni") {
			t.Errorf("with the wrong name: %v", err)
		}
		cfg.TLS.ServerName, cfg.Connections = "example.com", 2
		m := load(t, cfg, 100, 200*ms)
		m.wantAll(t, results.OK, "")
		if names.of("shop.test example.com 1 HTTP/1.1\n") != len(m.records) {
			t.Errorf("the server saw %v", names.counts)
		}

		// The refusal comes after the handshake, so a slow machine may learn of it only from the requests.
		cfg.TLS.Certificates, m = nil, new(memory)
		_, err = loadInto(t.Context(), t, cfg, &fixedPlan{{Rate: 100, Duration: 50 * ms}}, m)
		if m.count(results.OK) > 0 || (err != nil && !strings.Contains(err.Error(), "--cert")) {
			t.Errorf("without a certificate: %v", err)
		}
	})
}

func TestProxies(t *testing.T) {
	t.Parallel()
	secure := unstarted(t, answer)
	secure.StartTLS()
	var seen counter
	proxy := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if seen.add(r.Method + " " + r.RequestURI + " " + r.Header.Get("Proxy-Authorization")); r.Method != http.MethodConnect {
			return
		}
		client, _, _ := w.(http.Hijacker).Hijack()
		defer client.Close()
		server, err := net.Dial("tcp", secure.Listener.Addr().String())
		if err != nil {
			return
		}
		say(client, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(server, client); server.Close() }()
		_, _ = io.Copy(client, server)
	})
	through := &url.URL{Scheme: "http", Host: proxy.Listener.Addr().String(), User: url.UserPassword("a", "b")}
	cfg := Config{Requests: []Request{{URL: "http://shop.test/a"}, {URL: "https://shop.test/"}},
		Proxy: http.ProxyURL(through), Connections: 1}
	cfg.TLS = trusting(secure)
	cfg.TLS.ServerName = "example.com"
	load(t, cfg, 100, 200*ms).wantAll(t, results.OK, "")
	if seen.of("GET http://shop.test/a Basic YTpi") == 0 || seen.of("CONNECT shop.test:443 Basic YTpi") == 0 {
		t.Errorf("the proxy saw %v", seen.counts)
	}
}

func TestRedirectKeepsTheQueryFromTheNextHost(t *testing.T) {
	t.Parallel()
	other := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Referer() != "" {
			w.WriteHeader(http.StatusBadRequest)
		}
	})
	server := serve(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, other.URL, http.StatusFound) })
	load(t, Config{Requests: get(server.URL + "/?key=hunter2"), Redirects: 1}, 100, 100*ms).wantAll(t, results.OK, "")
}

func TestRedirectsAreFollowedWhenAsked(t *testing.T) {
	t.Parallel()
	other := serve(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		next := map[string]string{"/a": "/b", "/b": other.URL, "/loop": "/loop"}
		http.Redirect(w, r, next[r.URL.Path], http.StatusTemporaryRedirect)
	})
	m := load(t, Config{Requests: []Request{{Method: "POST", URL: server.URL + "/a", Body: []byte("abc")}},
		Redirects: 2}, 100, 100*ms)
	if m.wantAll(t, results.OK, ""); m.records[0].BytesIn != 3 {
		t.Errorf("the body was not sent on: %+v", m.records[0])
	}
	if got := m.records[0].RedirectedTo; got != "/" {
		t.Errorf("the redirects led to %q, want /", got)
	}
	m = load(t, Config{Requests: get(server.URL + "/loop"), Redirects: 2}, 100, 100*ms)
	if m.wantAll(t, results.Broken, "too many redirects"); m.records[0].Status != http.StatusTemporaryRedirect ||
		m.records[0].RedirectedTo != "GET /loop" {
		t.Errorf("a loop gave %+v", m.records[0])
	}
}
