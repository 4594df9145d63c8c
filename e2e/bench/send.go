//go:build linux

package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"log"
	"math"
	"os"
	"os/exec"
	"slices"
	"time"
)

const (
	warmup      = time.Second
	trialLength = 2 * time.Second
	searchStep  = 0.05 // how near a search gets to the highest rate
)

// trial is one stage of loadfit run, with its run file and its live fit.
type trial struct {
	Rate, Scheduled, OK, GapCV2 float64
	Lag                         struct{ P50, P99 float64 } // ms

	usage
	duration        time.Duration
	bytesPerRequest float64
	perArrival      float64 // requests: more than 1 where the rate counts flows
}

func (b *bench) try(p *protocol, engine string, rate float64, duration time.Duration) (trial, error) {
	file := b.path("trial.run")
	defer os.Remove(file)
	cmd := b.pinned(b.generatorCore, slices.Concat([]string{
		b.loadfit, "run", b.urls[p], "--engine", engine, "--rates", figure(rate, 0, ""), "--warmup", warmup.String(),
		"--duration", duration.String(), "--timeout", "5s", "--seed", "1", "--out", file, "--format", "json",
	}, p.loadfit, b.flags)...)
	began := time.Now()
	u, err := measureUntil(cmd, func() bool {
		return !b.awaitReport && time.Since(began) > warmup+duration && hasClosed(cmd.Process.Pid, file)
	})
	if err != nil {
		return trial{}, err
	}
	run, err := os.ReadFile(file)
	if err != nil {
		return trial{}, err
	}
	summarize := exec.CommandContext(b.ctx, "sendstats")
	summarize.Stdin, summarize.Stderr = bytes.NewReader(run), os.Stderr
	t := trial{Rate: math.Round(rate)}
	text, err := summarize.Output()
	if err = cmp.Or(err, json.Unmarshal(text, &t)); err != nil {
		return trial{}, fmt.Errorf("sendstats: %w", err)
	}
	t.usage, t.duration, t.bytesPerRequest = u, duration, float64(len(run))/(rate*(warmup+duration).Seconds())
	log.Printf("%s, %s engine, %.0f/s: %.2f%% delivered, median lag %.3f ms, gap CV² %.2f",
		p.name, engine, rate, 100*t.delivered(), t.Lag.P50, t.GapCV2)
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
// Its strides away from the guess double, so a good guess takes two trials.
func (b *bench) highest(p *protocol, engine string, guess, step float64) (trial, error) {
	var good trial
	stride := 1 + step
	for rate, bad := guess, math.Inf(1); bad > (1+step)*good.Rate+2; {
		t, err := b.try(p, engine, rate, trialLength)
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
			rate, stride = rate/stride, min(stride*stride, 2)
		case math.IsInf(bad, 1):
			rate, stride = rate*stride, min(stride*stride, 2)
		default:
			rate = math.Sqrt(good.Rate * bad)
		}
	}
	return good, nil
}

func micros(ms float64) string { return figure(1000*ms, 0, " µs") }

func (b *bench) lag() error {
	const length = 5 * time.Second
	heading("Send lag", "sender", "req/s", "delivered", "median lag", "p99 lag", "gap CV²", "core busy",
		"run file, bytes a request")
	for _, rate := range []float64{1000, 5000} {
		t, err := b.bareLoop(rate, length)
		if err != nil {
			return err
		}
		row("bare timer loop", figure(rate, 0, ""), "", micros(t.Lag.P50), micros(t.Lag.P99), figure(t.GapCV2, 2, ""),
			figure(100*t.Busy, 0, "%"), "")
	}
	for _, c := range []struct {
		protocol *protocol
		engine   string
		rate     float64
	}{{plain, "fast", 1000}, {plain, "fast", 5000}, {h2, "fast", 1000}, {h2, "fast", 5000}, {plain, "vegeta", 1000},
		{plain, "vegeta", 5000}} {
		t, err := b.try(c.protocol, c.engine, c.rate, length)
		if err != nil {
			return err
		}
		row(c.engine+" engine, "+c.protocol.name, figure(c.rate, 0, ""), figure(100*t.delivered(), 1, "%"),
			micros(t.Lag.P50), micros(t.Lag.P99),
			figure(t.GapCV2, 2, ""), figure(100*t.busy(), 0, "%"), figure(t.bytesPerRequest, 1, ""))
		if c.protocol != plain || c.engine != "fast" {
			continue
		}
		if c.rate == 1000 {
			b.goal("under 15% of a core at 1,000 req/s", t.busy() < 0.15, figure(100*t.busy(), 0, "%"))
		}
		if c.rate == 5000 {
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
	t, err := b.try(plain, "fast", rate, length)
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
