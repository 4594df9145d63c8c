//go:build linux

package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// protocol is a way of reaching nginx.
type protocol struct {
	name, scheme    string
	listen          string   // nginx's parameters
	loadfit, vegeta []string // their flags
	peers           []peer   // beside vegeta
	engines         []string // loadfit's, the fast one first
	goal            float64  // for the fast engine, as a multiple of vegeta's rate
}

var (
	plain  = &protocol{name: "HTTP/1.1", scheme: "http", goal: 2.5, engines: []string{"fast", "vegeta"}, peers: []peer{hey, wrk}}
	secure = &protocol{
		name: "HTTP/1.1 over TLS", scheme: "https", listen: "ssl", goal: 1, engines: []string{"fast"},
		loadfit: []string{"--insecure"}, vegeta: []string{"-insecure", "-http2=false"}, peers: []peer{wrk},
	}
	h2c = &protocol{
		name: "h2c", scheme: "http", listen: "http2", goal: 1, engines: []string{"fast"},
		loadfit: []string{"--h2c"}, vegeta: []string{"-h2c"}, peers: []peer{h2load},
	}
	h2 = &protocol{
		name: "HTTP/2 over TLS", scheme: "https", listen: "ssl http2", goal: 1, engines: []string{"fast"},
		loadfit: []string{"--http2", "--insecure"}, vegeta: []string{"-insecure", "-http2"}, peers: []peer{h2load},
	}
)

// speed is one generator's figure in one round.
type speed struct {
	name        string
	rate, ratio float64 // ratio is to vegeta's rate in the same round
	cpu         float64 // seconds a request
	inFlight    int     // of a peer
	top         trial   // of loadfit
}

// ceiling gives each generator's highest rate.
func (b *bench) ceiling(p *protocol) error {
	byGenerator := make([][]speed, 1+len(p.engines)+len(p.peers))
	last := make([]speed, len(byGenerator))
	for range b.rounds {
		if err := b.round(p, last); err != nil {
			return err
		}
		for i, s := range last {
			byGenerator[i] = append(byGenerator[i], s)
		}
	}
	heading("The ceiling on one core: "+p.name, "generator", "load", "req/s", "× vegeta", "in each round",
		"CPU a request", "median lag", "gap CV²")
	for i, speeds := range byGenerator {
		var ratios []string
		for _, s := range speeds {
			ratios = append(ratios, figure(s.ratio, 2, ""))
		}
		slices.SortFunc(speeds, func(a, b speed) int { return cmp.Or(cmp.Compare(a.ratio, b.ratio), cmp.Compare(a.rate, b.rate)) })
		s := speeds[len(speeds)/2]
		load, lag, gaps := fmt.Sprintf("closed loop, %d in flight", s.inFlight), "", ""
		if s.inFlight == 0 {
			load, lag, gaps = "open loop", micros(s.top.Lag.P50), figure(s.top.GapCV2, 2, "")
		}
		row(s.name, load, figure(s.rate, 0, ""), figure(s.ratio, 2, ""), strings.Join(ratios, ", "),
			figure(s.cpu*1e6, 1, " µs"), lag, gaps)
		if i == 1 {
			b.goal(fmt.Sprintf("%s: a ceiling at least %g × vegeta's", p.name, p.goal), s.ratio >= p.goal, figure(s.ratio, 2, " ×"))
		}
	}
	return nil
}

// round measures vegeta, loadfit's engines straight after it, and then the other peers. It starts from the last round's
// speeds, and replaces them.
func (b *bench) round(p *protocol, speeds []speed) (err error) {
	firstGuess := map[string]float64{"fast": max(p.goal, 1.5), "vegeta": 0.6}
	if speeds[0], err = b.measurePeer(p, vegeta, speeds[0]); err != nil {
		return err
	}
	for i, engine := range p.engines {
		t, err := b.highest(p, engine, cmp.Or(speeds[1+i].ratio, firstGuess[engine])*speeds[0].rate, searchStep)
		if err != nil {
			return err
		}
		speeds[1+i] = speed{name: "loadfit, " + engine + " engine", rate: t.Rate, cpu: t.busy() / t.Rate, top: t}
	}
	for i, other := range p.peers {
		s := &speeds[1+len(p.engines)+i]
		if *s, err = b.measurePeer(p, other, *s); err != nil {
			return err
		}
	}
	for i := range speeds {
		speeds[i].ratio = speeds[i].rate / speeds[0].rate
	}
	return nil
}
