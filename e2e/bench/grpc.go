//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
)

const healthProto = `syntax = "proto3";
package grpc.health.v1;
message HealthCheckRequest { string service = 1; }
message HealthCheckResponse { int32 status = 1; }
service Health { rpc Check(HealthCheckRequest) returns (HealthCheckResponse); }`

// healthReply is a framed HealthCheckResponse. nginx sends it faster than any client here can ask.
const healthReply = "\x00\x00\x00\x00\x02\x08\x01"

// grpc sets gRPC calls beside a plain grpc-go loop. One connection lets that loop batch its
// system calls, but would reach only one pod, so both also run over the same several.
func (b *bench) grpc() error {
	const connections = "16"
	calls := *b
	grpc := &protocol{name: "gRPC"}
	calls.urls = map[*protocol]string{grpc: "grpc://" + b.grpcAddress + "/grpc.health.v1.Health/Check"}
	calls.flags = []string{"--proto", b.path("health.proto"), "--json", `{"service": "shop"}`, "--connections", connections}
	if err := os.WriteFile(b.path("health.proto"), []byte(healthProto), 0o600); err != nil {
		return err
	}
	loop := func(connections string) (float64, error) {
		rate, _, err := b.printedRate(requestsPerSecond, "grpcloop", "-connections", connections, "-duration",
			trialLength.String(), b.grpcAddress)
		return rate, err
	}
	heading("gRPC calls a second on one core", "round", "grpc-go loop, 1 connection", "loop, "+connections,
		"loadfit, "+connections, "ratio")
	var ratios []float64
	for round := range b.rounds {
		single, singleErr := loop("1")
		spread, spreadErr := loop(connections)
		if err := errors.Join(singleErr, spreadErr); err != nil {
			return err
		}
		top, err := calls.highest(grpc, "auto", 0.8*spread, searchStep)
		if err != nil {
			return err
		}
		ratios = append(ratios, top.Rate/spread)
		row(fmt.Sprint(round+1), figure(single, 0, ""), figure(spread, 0, ""), figure(top.Rate, 0, ""),
			figure(ratios[round], 2, ""))
	}
	slices.Sort(ratios)
	median := ratios[len(ratios)/2]
	b.goal("gRPC at least as fast as a plain grpc-go loop over as many connections", median >= 1, figure(median, 2, " ×"))
	return nil
}
