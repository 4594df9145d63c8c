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

// peer is another generator. It runs flat out with some requests in flight, and returns its successes a second.
type peer struct {
	name string
	run  func(b *bench, p *protocol, inFlight int) (float64, usage, error)
}

var (
	vegeta = peer{"vegeta", (*bench).vegeta}
	hey    = peer{"hey", (*bench).hey}
	wrk    = peer{"wrk", (*bench).wrk}
	h2load = peer{"h2load", (*bench).h2load}
)

// measurePeer gives a peer the number in flight that suits it, which it finds if there is no earlier round.
func (b *bench) measurePeer(p *protocol, other peer, earlier speed) (best speed, err error) {
	choices := []int{16, 64, 256}
	if earlier.inFlight > 0 {
		choices = []int{earlier.inFlight}
	}
	for _, inFlight := range choices {
		rate, u, err := other.run(b, p, inFlight)
		if err != nil {
			return best, err
		}
		if rate > best.rate {
			best = speed{name: other.name, inFlight: inFlight, rate: rate, cpu: u.cpu.Seconds() / u.wall.Seconds() / rate}
		}
	}
	if best.rate == 0 {
		return best, fmt.Errorf("no request of %s succeeded", other.name)
	}
	return best, nil
}

func (b *bench) vegeta(p *protocol, inFlight int) (float64, usage, error) {
	args := []string{
		"vegeta", "attack", "-rate=0", "-duration=" + trialLength.String(), fmt.Sprint("-workers=", inFlight),
		fmt.Sprint("-max-workers=", inFlight), "-max-body=0", "-output=" + b.path("attack.bin"),
	}
	cmd := b.pinned(b.generatorCore, append(args, p.vegeta...)...)
	cmd.Stdin = strings.NewReader("GET " + b.urls[p] + "\n")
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

const requestsPerSecond = `Requests/sec:\s*([\d.]+)`

func (b *bench) hey(p *protocol, inFlight int) (float64, usage, error) {
	return b.printedRate(requestsPerSecond, "hey", "-z", trialLength.String(), "-c", strconv.Itoa(inFlight), b.urls[p])
}

func (b *bench) wrk(p *protocol, inFlight int) (float64, usage, error) {
	return b.printedRate(requestsPerSecond, "wrk", "-t", "1", "-d", trialLength.String(), "-c", strconv.Itoa(inFlight), b.urls[p])
}

func (b *bench) h2load(p *protocol, inFlight int) (float64, usage, error) {
	const connections = 16
	return b.printedRate(`finished in \S+ ([\d.]+) req/s`, "h2load", "-D", trialLength.String(),
		"-c", strconv.Itoa(connections), "-m", strconv.Itoa(inFlight/connections), b.urls[p])
}

func (b *bench) printedRate(pattern string, args ...string) (float64, usage, error) {
	u, err := measure(b.pinned(b.generatorCore, args...))
	if err != nil {
		return 0, u, err
	}
	m := regexp.MustCompile(pattern).FindSubmatch(u.stdout)
	if m == nil || regexp.MustCompile(`Error distribution|Socket errors|Non-2xx|[1-9]\d* (failed|errored)`).Match(u.stdout) {
		return 0, u, fmt.Errorf("%s did not run cleanly:\n%s", args[0], u.stdout)
	}
	rate, err := strconv.ParseFloat(string(m[1]), 64)
	return rate, u, err
}
