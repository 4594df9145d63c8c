package loadfit_test

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loadfit/loadfit"
	"github.com/loadfit/loadfit/target"
)

func TestGRPCThroughTheAPI(t *testing.T) {
	server, err := target.New(target.Config{Workers: 8, Service: "const:1ms"})
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = server.Serve(t.Context(), listener) }()
	test := brief("grpc://" + listener.Addr().String() + "/loadfit.Target/Echo")
	test.Body, test.ExpectBody = []byte(`{"words": "hello"}`), []string{`{"words":"hello"}`}
	if _, err := loadfit.Run(t.Context(), test); err == nil || !strings.Contains(err.Error(), `unknown field "words"`) {
		t.Errorf("by reflection: %v", err)
	}

	test.Protos = []string{filepath.Join(t.TempDir(), "echo.proto")}
	const file = `syntax = "proto3"; package loadfit; message Note { string words = 1; } service Target { rpc Echo(Note) returns (Note); }`
	if err := os.WriteFile(test.Protos[0], []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	if report := run(t, test); !report.Passed() || server.Stats().Served == 0 {
		t.Errorf("%d were served:\n%s", server.Stats().Served, marshal(t, report))
	}
}
