//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
)

const peerDuration = "3s"

// closedLoop runs a peer flat out with some connections, and returns its successes a second.
type closedLoop func(connections string) (float64, usage, error)

// best gives a peer the number of connections that suits it.
func best(peer closedLoop) (rate float64, u usage, connections string, err error) {
	for _, n := range []string{"16", "64", "256"} {
		r, cost, err := peer(n)
		if err != nil {
			return 0, usage{}, "", err
		}
		if r > rate {
			rate, u, connections = r, cost, n
		}
	}
	return rate, u, connections, nil
}

func (b *bench) vegeta(connections string) (float64, usage, error) {
	cmd := b.pinned(b.generatorCore, "vegeta", "attack", "-rate=0", "-duration="+peerDuration,
		"-workers="+connections, "-max-workers="+connections, "-max-body=0", "-output="+b.path("attack.bin"))
	cmd.Stdin = strings.NewReader("GET " + b.url + "\n")
	u, err := measure(cmd)
	if err != nil {
		return 0, u, err
	}
	text, err := exec.CommandContext(b.ctx, "vegeta", "report", "-type=json", b.path("attack.bin")).Output()
	if err != nil {
		return 0, u, err
	}
	var report struct{ Throughput float64 }
	err = json.Unmarshal(text, &report)
	return report.Throughput, u, err
}

func (b *bench) hey(connections string) (float64, usage, error) {
	return b.printedRate("hey", "-z", peerDuration, "-c", connections, b.url)
}

func (b *bench) wrk(connections string) (float64, usage, error) {
	return b.printedRate("wrk", "-t", "1", "-d", peerDuration, "-c", connections, b.url)
}

func (b *bench) printedRate(args ...string) (float64, usage, error) {
	u, err := measure(b.pinned(b.generatorCore, args...))
	if err != nil {
		return 0, u, err
	}
	m := regexp.MustCompile(`Requests/sec:\s*([\d.]+)`).FindSubmatch(u.stdout)
	if m == nil || regexp.MustCompile(`Error distribution|Socket errors|Non-2xx`).Match(u.stdout) {
		return 0, u, fmt.Errorf("%s did not run cleanly:\n%s", args[0], u.stdout)
	}
	rate, err := strconv.ParseFloat(string(m[1]), 64)
	return rate, u, err
}
