//go:build linux

package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"slices"
	"strings"
	"time"
)

const warmup = time.Second

// trial is one stage of loadfit run, with its run file and its live fit.
type trial struct {
	Rate          float64 `json:"offered_rate"`
	Scheduled, OK float64
	GapCV2        float64                    `json:"gap_cv2"`
	Lag           struct{ P50, P99 float64 } `json:"send_lag_ms"`
	Latency       struct{ P50 float64 }      `json:"latency_ms"`

	usage
	duration        time.Duration
	bytesPerRequest float64
	perArrival      float64 // requests: more than 1 where the rate counts flows
}

func (b *bench) try(engine string, rate float64, duration time.Duration) (trial, error) {
	file := b.path("trial.run")
	defer os.Remove(file)
	u, err := measure(b.pinned(b.generatorCore, append([]string{b.loadfit, "run", b.url, "--engine", engine, "--rates", figure(rate, 0, ""),
		"--warmup", warmup.String(), "--duration", duration.String(), "--timeout", "5s", "--seed", "1", "--out", file, "--format", "json"},
		b.flags...)...))
	if err != nil {
		return trial{}, err
	}
	var report struct {
		Run struct {
			RequestsPerFlow float64 `json:"requests_per_flow"`
		}
		Stages []trial
	}
	info, err := os.Stat(file)
	if err = errors.Join(err, json.Unmarshal(u.stdout, &report)); err != nil || len(report.Stages) != 1 {
		return trial{}, errors.Join(err, fmt.Errorf("no report of one stage in:\n%s", u.stdout))
	}
	t := report.Stages[0]
	t.perArrival = max(report.Run.RequestsPerFlow, 1)
	t.usage, t.duration, t.bytesPerRequest = u, duration, float64(info.Size())/(rate*(warmup+duration).Seconds())
	log.Printf("%s engine at %.0f/s: %.2f%% delivered, median lag %.3f ms", engine, rate, 100*t.delivered(), t.Lag.P50)
	return t, nil
}

// delivered allows a stage that was cut short no credit for the arrivals it missed.
func (t trial) delivered() float64 {
	expected := t.Rate * t.duration.Seconds()
	return t.OK / max(t.Scheduled, t.perArrival*(expected-4*math.Sqrt(expected)))
}

func (t trial) sustained() bool { return t.delivered() >= 0.99 && t.Lag.P50 < 1 }

// busy is the share of its core that the generator used while it sent.
func (t trial) busy() float64 {
	s := t.between(warmup, warmup+t.duration)
	if len(s) < 2 {
		return math.NaN()
	}
	return (s[len(s)-1].cpu - s[0].cpu).Seconds() / (s[len(s)-1].at - s[0].at).Seconds()
}

// highest searches for the highest rate that an engine sustains, to within the share step.
func (b *bench) highest(engine string, guess, step float64) (trial, error) {
	var good trial
	for rate, bad := guess, math.Inf(1); bad > (1+step)*good.Rate; {
		t, err := b.try(engine, rate, 3*time.Second)
		if err != nil {
			return good, err
		}
		if t.sustained() {
			good = t
		} else {
			bad = rate
		}
		switch {
		case bad < 100:
			return good, fmt.Errorf("the %s engine sustains no rate", engine)
		case good.Rate == 0:
			rate /= 1.3
		case math.IsInf(bad, 1):
			rate *= 1.3
		default:
			rate = math.Sqrt(good.Rate * bad)
		}
	}
	return good, nil
}

// speed is one generator's figure in one round.
type speed struct {
	name, load   string
	rate, ratio  float64 // ratio is to vegeta's rate in the same round
	cpu          float64 // seconds a request
	poissonCells []string
}

// rate takes the median of several rounds, because a virtual machine's speed drifts by the minute.
func (b *bench) rate() error {
	const rounds = 3
	var byGenerator [][]speed
	for range rounds {
		speeds, err := b.round()
		if err != nil {
			return err
		}
		for i, s := range speeds {
			if i == len(byGenerator) {
				byGenerator = append(byGenerator, nil)
			}
			s.ratio = s.rate / speeds[0].rate
			byGenerator[i] = append(byGenerator[i], s)
		}
	}
	heading("Requests a second on one core", "generator", "load", "req/s", "× vegeta", "in each round", "CPU a request", "median lag", "median latency", "gap CV²")
	for _, speeds := range byGenerator {
		var ratios []string
		for _, s := range speeds {
			ratios = append(ratios, figure(s.ratio, 2, ""))
		}
		slices.SortFunc(speeds, func(a, b speed) int { return cmp.Or(cmp.Compare(a.ratio, b.ratio), cmp.Compare(a.rate, b.rate)) })
		s := speeds[rounds/2]
		row(append([]string{s.name, s.load, figure(s.rate, 0, ""), figure(s.ratio, 2, ""), strings.Join(ratios, ", "), figure(s.cpu*1e6, 1, " µs")}, s.poissonCells...)...)
		if s.name == "loadfit, fast engine" {
			b.goal("sustained rate at least 2.5 × vegeta's maximum", s.ratio >= 2.5, figure(s.ratio, 2, " ×"))
		}
	}
	return nil
}

// round measures every generator once: vegeta first, and the fast engine straight after it.
func (b *bench) round() ([]speed, error) {
	vegeta, err := peerSpeed("vegeta", b.vegeta)
	if err != nil {
		return nil, err
	}
	fast, fastErr := b.engineSpeed("fast", 2.5*vegeta.rate)
	wrk, wrkErr := peerSpeed("wrk", b.wrk)
	hey, heyErr := peerSpeed("hey", b.hey)
	slow, slowErr := b.engineSpeed("vegeta", 0.7*vegeta.rate)
	return []speed{vegeta, hey, wrk, slow, fast}, errors.Join(fastErr, wrkErr, heyErr, slowErr)
}

func peerSpeed(name string, peer closedLoop) (speed, error) {
	rate, u, connections, err := best(peer)
	return speed{
		name: name, load: "closed loop, " + connections + " connections", rate: rate,
		cpu: u.cpu.Seconds() / u.wall.Seconds() / rate, poissonCells: make([]string, 3),
	}, err
}

func (b *bench) engineSpeed(engine string, guess float64) (speed, error) {
	t, err := b.highest(engine, guess, 0.03)
	return speed{
		name: "loadfit, " + engine + " engine", load: "Poisson", rate: t.Rate, cpu: t.busy() / t.Rate,
		poissonCells: []string{micros(t.Lag.P50), micros(t.Latency.P50), figure(t.GapCV2, 2, "")},
	}, err
}

func micros(ms float64) string { return figure(1000*ms, 0, " µs") }

func (b *bench) lag() error {
	heading("Send lag", "engine", "req/s", "delivered", "median lag", "p99 lag", "gap CV²", "core busy", "run file, bytes a request")
	for _, c := range []struct {
		engine string
		rate   float64
	}{{"fast", 1000}, {"fast", 5000}, {"fast", 20_000}, {"fast", 50_000}, {"vegeta", 1000}, {"vegeta", 5000}} {
		t, err := b.try(c.engine, c.rate, 8*time.Second)
		if err != nil {
			return err
		}
		row(c.engine, figure(c.rate, 0, ""), figure(100*t.delivered(), 1, "%"), micros(t.Lag.P50), micros(t.Lag.P99),
			figure(t.GapCV2, 2, ""), figure(100*t.busy(), 0, "%"), figure(t.bytesPerRequest, 1, ""))
		if c.engine == "fast" && c.rate == 5000 {
			b.goal("median lag under 60 µs at 5,000 req/s", t.Lag.P50 < 0.060, micros(t.Lag.P50))
			b.goal("p99 lag under 300 µs at 5,000 req/s", t.Lag.P99 < 0.300, micros(t.Lag.P99))
			b.goal("gap CV² within 0.9–1.1 at 5,000 req/s", math.Abs(t.GapCV2-1) <= 0.1, figure(t.GapCV2, 2, ""))
			b.goal("no core spinning at 5,000 req/s (under half busy)", t.busy() < 0.5, figure(100*t.busy(), 0, "%"))
			b.goal("at most 12 bytes a request", t.bytesPerRequest <= 12, figure(t.bytesPerRequest, 1, ""))
		}
	}
	return nil
}

// soak holds one stage for ten times the default 20 s.
func (b *bench) soak() error {
	const rate, length, spans = 20_000, 200 * time.Second, 5
	t, err := b.try("fast", rate, length)
	if err != nil {
		return err
	}
	heading("Soak at 20,000 req/s", "span", "most memory resident")
	var peaks []float64
	for from := time.Duration(0); from < length; from += length / spans {
		var peak float64
		for _, s := range t.between(from, from+length/spans) {
			peak = max(peak, s.residentMB)
		}
		peaks = append(peaks, peak)
		row(fmt.Sprintf("%.0f–%.0f s", from.Seconds(), (from+length/spans).Seconds()), figure(peak, 0, " MB"))
	}
	growth := slices.Max(peaks[2:]) / slices.Max(peaks[:2])
	b.goal("a soak's memory grows under 10% after 80 s", growth < 1.1 && t.sustained(), figure(100*(growth-1), 0, "%"))
	return nil
}
