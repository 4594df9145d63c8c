// Command grpcloop is the plainest gRPC load: 64 goroutines that call with generated code and
// a deadline, and only count. It prints the calls a second.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	health "google.golang.org/grpc/health/grpc_health_v1"
)

const callers, timeout = 64, 5 * time.Second

func main() {
	connections := flag.Int("connections", 1, "that the callers share")
	duration := flag.Duration("duration", time.Second, "of the load")
	flag.Parse()
	clients := make([]health.HealthClient, *connections)
	for i := range clients {
		conn, err := grpc.NewClient(flag.Arg(0), grpc.WithTransportCredentials(insecure.NewCredentials()))
		if err != nil {
			log.Fatal(err)
		}
		clients[i] = health.NewHealthClient(conn)
	}
	var calls atomic.Int64
	var group sync.WaitGroup
	began := time.Now()
	for range callers {
		group.Go(func() {
			for time.Since(began) < *duration {
				ctx, cancel := context.WithTimeout(context.Background(), timeout)
				_, err := clients[int(calls.Add(1))%len(clients)].Check(ctx, &health.HealthCheckRequest{Service: "shop"})
				if cancel(); err != nil {
					log.Fatal(err)
				}
			}
		})
	}
	group.Wait()
	fmt.Println("Requests/sec:", float64(calls.Load())/time.Since(began).Seconds())
}
