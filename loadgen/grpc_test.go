package loadgen

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	testpb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	grpcpeer "google.golang.org/grpc/peer"
	"google.golang.org/grpc/reflection"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	reflectionv1alpha "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
	grpcstatus "google.golang.org/grpc/status"

	"github.com/loadfit/loadfit/internal/protofile"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

const unaryCall = "/grpc.testing.TestService/UnaryCall"

// unary is gRPC's own interoperability service, whose generated code shares nothing with the engine.
type unary struct {
	testpb.UnimplementedTestServiceServer
	handle func(context.Context, *testpb.SimpleRequest) error
}

func (u unary) UnaryCall(ctx context.Context, r *testpb.SimpleRequest) (*testpb.SimpleResponse, error) {
	if u.handle != nil {
		if err := u.handle(ctx, r); err != nil {
			return nil, err
		}
	}
	wanted := r.GetResponseStatus()
	return &testpb.SimpleResponse{Username: wanted.GetMessage()}, grpcstatus.Error(codes.Code(wanted.GetCode()),
		wanted.GetMessage())
}

// serveGRPC has the version of reflection that is named, if any.
func serveGRPC(t *testing.T, version string, service unary, options ...grpc.ServerOption) (base string, server *grpc.Server) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server = grpc.NewServer(options...)
	testpb.RegisterTestServiceServer(server, service)
	switch known := (reflection.ServerOptions{Services: server}); version {
	case "v1":
		reflectionv1.RegisterServerReflectionServer(server, reflection.NewServerV1(known))
	case "v1alpha":
		reflectionv1alpha.RegisterServerReflectionServer(server, reflection.NewServer(known))
	}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return "grpc://" + listener.Addr().String(), server
}

func calls(url, body string) []Request { return []Request{{URL: url, Body: []byte(body)}} }

func TestGRPCCallsCarryTheirValuesOverSeveralConnections(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	clients, seen := map[string]bool{}, map[int32]bool{}
	certified := unstarted(t, nil) // for its certificate
	certified.StartTLS()
	base, _ := serveGRPC(t, "v1alpha", unary{handle: func(ctx context.Context, r *testpb.SimpleRequest) error {
		md, _ := metadata.FromIncomingContext(ctx)
		got := fmt.Sprint(md["authorization"], md["n"], md["raw-bin"], md[":authority"], md["accept"],
			r.GetResponseStatus().GetMessage())
		if want := fmt.Sprintf(`[Bearer key] [%d] [hi] [shop] []a"b`, r.GetResponseSize()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		client, _ := grpcpeer.FromContext(ctx)
		mu.Lock()
		defer mu.Unlock()
		clients[client.Addr.String()], seen[r.GetResponseSize()] = true, true
		return grpc.SetHeader(ctx, metadata.Pairs("x-pod", "one"))
	}}, grpc.Creds(credentials.NewServerTLSFromCert(&certified.TLS.Certificates[0])))
	cfg := Config{
		Requests: calls("grpcs"+base[len("grpc"):]+unaryCall,
			`{"response_size": {{seq}}, "responseStatus": {"message": "{{csv.name}}"}}`),
		Table: [][]string{{"name"}, {`a"b`}}, TLS: trusting(certified), BackendHeader: "X-Pod",
		ExpectBody: []string{`"username":"a\"b","oauthScope":""`},
		Token:      func(context.Context) (string, time.Time, error) { return "key", time.Time{}, nil },
	}
	cfg.Requests[0].Header = http.Header{"N": {"{{seq}}"}, "Raw-Bin": {"aGk="}, "Host": {"shop"}, "Accept": {"application/json"}}
	m := loadUntil(t, cfg, 200, func(Progress) bool { mu.Lock(); defer mu.Unlock(); return len(clients) >= 16 })
	m.wantAll(t, results.OK, "")
	if r := m.records[0]; len(seen) != len(m.records) || r.Backend != "one" || r.Endpoint != unaryCall[1:] ||
		m.header.Engine != "grpc" {
		t.Errorf("%d calls came for %d records like %+v, by engine %s", len(seen), len(m.records), r, m.header.Engine)
	}
}

func TestGRPCCodesAreNamedAndClassified(t *testing.T) {
	t.Parallel()
	base, _ := serveGRPC(t, "v1", unary{})
	cfg := Config{Requests: calls(base+unaryCall, `{"response_status": {"code": {{csv.code}}}}`), Table: [][]string{{"code"}}}
	for code := range 17 {
		cfg.Table = append(cfg.Table, []string{strconv.Itoa(code)})
	}
	classes := map[codes.Code]status.Class{
		codes.OK: status.Served, codes.ResourceExhausted: status.Rejected, codes.Unavailable: status.Rejected,
		codes.DeadlineExceeded: status.TimedOut,
	}
	seen := map[codes.Code]bool{}
	for _, r := range load(t, cfg, 500, 200*time.Millisecond).records {
		var code codes.Code
		if name, failed := strings.CutPrefix(r.Error, "gRPC "); r.Error != "" &&
			(!failed || code.UnmarshalJSON([]byte(strconv.Quote(name))) != nil) {
			t.Fatalf("%q names no code", r.Error)
		}
		want, special := classes[code]
		if seen[code] = true; !special {
			want = status.Failed
		}
		if status.ClassOf(r) != want {
			t.Errorf("%v has class %v, want %v", code, status.ClassOf(r), want)
		}
	}
	if len(seen) != 17 {
		t.Errorf("the codes were %v", seen)
	}
}

func TestALostGRPCServerIsNotShedding(t *testing.T) {
	t.Parallel()
	arrived := make(chan struct{}, 1)
	base, server := serveGRPC(t, "v1", unary{handle: func(ctx context.Context, _ *testpb.SimpleRequest) error {
		select {
		case arrived <- struct{}{}:
		default:
		}
		<-ctx.Done()
		return ctx.Err()
	}})
	go func() { <-arrived; server.Stop() }()
	m := load(t, Config{Requests: calls(base+unaryCall, "")}, 100, 300*time.Millisecond)
	for _, r := range m.records {
		if status.ClassOf(r) != status.Broken || r.Status != 0 {
			t.Errorf("%+v", r)
		}
	}
}

func TestAGRPCStatusThatQuotesAnotherCallIsTheServersOwn(t *testing.T) {
	t.Parallel()
	var processed atomic.Int64
	base, _ := serveGRPC(t, "v1", unary{handle: func(ctx context.Context, _ *testpb.SimpleRequest) error {
		processed.Add(1)
		return grpc.SendHeader(ctx, nil)
	}})
	const body = `{"response_status": {"code": 14, "message": "stream terminated by RST_STREAM with error code: REFUSED_STREAM"}}`
	m := load(t, Config{Requests: calls(base+unaryCall, body)}, 100, 100*time.Millisecond)
	if m.wantAll(t, results.BadStatus, "gRPC UNAVAILABLE"); int(processed.Load()) != len(m.records) {
		t.Errorf("the server processed %d of %d calls", processed.Load(), len(m.records))
	}
}

func TestAProxysHTTPAnswerToAGRPCCall(t *testing.T) {
	t.Parallel()
	for code, want := range map[int]status.Class{200: status.Broken, 429: status.Rejected, 502: status.Broken,
		503: status.Rejected} {
		proxy := serve(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "a page", code) })
		cfg := Config{Requests: calls("grpc://"+proxy.Listener.Addr().String()+unaryCall, ""), DescriptorSets: testDescriptors(t)}
		if r := load(t, cfg, 100, 100*time.Millisecond).records[0]; status.ClassOf(r) != want {
			t.Errorf("status %d gave %+v", code, r)
		}
	}
}

func TestAGRPCCallTimesOut(t *testing.T) {
	t.Parallel()
	base, _ := serveGRPC(t, "v1",
		unary{handle: func(context.Context, *testpb.SimpleRequest) error { <-t.Context().Done(); return nil }})
	load(t, Config{Requests: calls(base+unaryCall, ""), Timeout: 50 * time.Millisecond}, 50,
		150*time.Millisecond).wantAll(t, results.TimedOut, "timeout")
}

func TestGRPCConnectionsThatTheServerRetiresLoseNoCall(t *testing.T) {
	t.Parallel()
	var processed atomic.Int64
	base, _ := serveGRPC(t, "v1",
		unary{handle: func(context.Context, *testpb.SimpleRequest) error { processed.Add(1); return nil }},
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionAge: 500 * time.Millisecond}))
	m := load(t, Config{Requests: calls(base+unaryCall, ""), Connections: 4}, 300, 1200*time.Millisecond)
	if m.wantAll(t, results.OK, ""); int(processed.Load()) != len(m.records) {
		t.Errorf("the server processed %d of %d calls", processed.Load(), len(m.records))
	}
}

func TestGRPCCallsDoNotQueueForAStream(t *testing.T) {
	t.Parallel()
	const together = 5
	var held atomic.Int64
	all := make(chan struct{})
	base, _ := serveGRPC(t, "v1", unary{handle: func(context.Context, *testpb.SimpleRequest) error {
		if held.Add(1) == together {
			close(all)
		}
		<-all
		return nil
	}}, grpc.MaxConcurrentStreams(1))
	load(t, Config{Requests: calls(base+unaryCall, ""), Connections: 1}, 100, 300*time.Millisecond).wantAll(t, results.OK, "")
}

func TestGRPCMistakesAreFoundBeforeAnyLoad(t *testing.T) {
	t.Parallel()
	service := unary{handle: func(context.Context, *testpb.SimpleRequest) error { t.Error("a call was made"); return nil }}
	base, _ := serveGRPC(t, "v1", service)
	bare, _ := serveGRPC(t, "", service)
	plain := httptest.NewServer(http.NotFoundHandler())
	defer plain.Close()
	for want, cfg := range map[string]Config{
		"has no gRPC reflection: give":               {Requests: calls(bare+unaryCall, "")},
		"does not speak gRPC":                        {Requests: calls("grpc://"+plain.Listener.Addr().String()+unaryCall, "")},
		"connection refused":                         {Requests: calls("grpc://"+closedAddress(t)+unaryCall, "")},
		"no service a.B: it has grpc.reflection.v1.": {Requests: calls(base+"/a.B/C", "")},
		"no method Unary; its unary methods: Cache":  {Requests: calls(base+"/grpc.testing.TestService/Unary", "")},
		"FullDuplexCall is a streaming method":       {Requests: calls(base+"/grpc.testing.TestService/FullDuplexCall", "")},
		"names a method and nothing more":            {Requests: calls(base+unaryCall+"?key=hunter2", "")},
		`unknown field "size"`:                       {Requests: calls(base+unaryCall, `{"size": "hunter2"}`)},
		"invalid value for int32 field responseSize": {Requests: calls(base+unaryCall, `{"responseSize": "hunter2"}`)},
		"not JSON, from byte 1":                      {Requests: calls(base+unaryCall, `hunter2`)},
		"with row 3 of --csv, the body does not fit": {Requests: calls(base+unaryCall,
			`{"responseSize": "{{csv.n}}"}`), Table: [][]string{{"n"}, {"1"}, {"hunter2"}}},
		"targets:7: the value of header Key-Bin must ": {Requests: []Request{{URL: base + unaryCall,
			Header: http.Header{"Key-Bin": {"hunter2!"}}, Source: "targets:7"}}},
	} {
		g, err := New(cfg)
		if err == nil {
			err = g.Begin(t.Context(), new(memory))
			g.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
		if unreachable := strings.Contains(want, "speak") || strings.Contains(want, "refused"); errors.Is(err,
			status.ErrUnreachable) != unreachable {
			t.Errorf("%v: unreachable should be %t", err, unreachable)
		}
	}
}

// testDescriptors has other names than the server's for the same fields.
func testDescriptors(t *testing.T) [][]byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "test.proto")
	err := os.WriteFile(path, []byte(`syntax = "proto3"; package grpc.testing;
		message Status { string message = 2; } message In { Status status = 7; } message Out { string user = 2; }
		service TestService { rpc UnaryCall(In) returns (Out); }`), 0o600)
	sets, readErr := protofile.Read([]string{path}, nil)
	if err = errors.Join(err, readErr); err != nil {
		t.Fatal(err)
	}
	return sets
}

func TestAFlowLogsInOverHTTPAndCallsGRPCByAProtoFile(t *testing.T) {
	t.Parallel()
	base, _ := serveGRPC(t, "", unary{})
	login := serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"name": "ann"}`) })
	m, _ := loadFlows(t, withScenario(t, Config{DescriptorSets: testDescriptors(t)}, base, `
flows:
  - steps:
      - {get: "`+login.URL+`/", save: {name: {json: name}}}
      - {post: `+unaryCall+`, json: {status: {message: "{{name}}"}}, expect: {status: OK, json: {user: ann}}}
`))
	if m.wantAll(t, results.OK, ""); m.byEndpoint()[base+unaryCall] != len(m.records)/2 {
		t.Errorf("the endpoints are %v", m.byEndpoint())
	}
}
