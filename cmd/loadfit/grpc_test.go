package main

import (
	"context"
	"net"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/loadfit/loadfit/target"
)

func init() { scriptCommands["shedding-target"] = sheddingTarget }

// sheddingTarget sets $TARGET to the address of a sample service that holds one request at a time.
func sheddingTarget(ts *testscript.TestScript, _ bool, _ []string) {
	server, err := target.New(target.Config{Workers: 1, Service: "const:50ms", Limit: 1, Name: "only"})
	ts.Check(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	ts.Check(err)
	ctx, stop := context.WithCancel(context.Background())
	ts.Defer(stop)
	go func() { _ = server.Serve(ctx, listener) }()
	ts.Setenv("TARGET", listener.Addr().String())
}
