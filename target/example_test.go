package target_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"

	"github.com/loadfit/loadfit/target"
)

func ExampleNew() {
	server, err := target.New(target.Config{Pods: 3, Workers: 2, Service: "exp:20ms"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v\n", server.Truth())
	// Output: {Servers:6 Mu:50 CV2:1 Capacity:300}
}

func ExampleServer_Serve() {
	server, err := target.New(target.Config{Workers: 4, Service: "const:1ms", Name: "shop"})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- server.Serve(ctx, listener) }()

	response, err := http.Get("http://" + listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	response.Body.Close()
	stop()
	fmt.Println(response.Status, response.Header.Get("X-Pod"), <-stopped, server.Stats().Served)
	// Output: 200 OK shop <nil> 1
}
