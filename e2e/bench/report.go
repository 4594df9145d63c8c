//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
)

// report times both tools on the same requests, each in its own format, on every core.
func (b *bench) report() error {
	heading("Reporting", "requests", "loadfit report", "CPU", "peak memory", "bytes a request", "vegeta report",
		"peak memory", "bytes a request")
	ours, theirs := map[int]usage{}, map[int]usage{}
	for _, size := range []int{20_000, 1_000_000, 10_000_000} {
		run, gob := b.path("sweep.run"), b.path("sweep.bin")
		const prepare = `set -o pipefail; writerun -requests "$1" >"$2" && "$LOADFIT" report "$2" --format vegeta | vegeta encode -to gob -output "$3"`
		if _, err := measure(exec.CommandContext(b.ctx, "bash", "-c", prepare, "bash", fmt.Sprint(size), run, gob)); err != nil {
			return err
		}
		our, ourErr := measure(exec.CommandContext(b.ctx, b.loadfit, "report", run, "--format", "json"))
		their, theirErr := measure(exec.CommandContext(b.ctx, "vegeta", "report", "-type=json", gob))
		if err := errors.Join(ourErr, theirErr); err != nil {
			return err
		}
		var read struct {
			Requests  float64
			Diagnosis struct{ Cause string }
		}
		if err := errors.Join(json.Unmarshal(our.stdout, &read), json.Unmarshal(their.stdout, &read)); err != nil {
			return err
		}
		if read.Requests < 0.97*float64(size) || read.Diagnosis.Cause == "" {
			return fmt.Errorf("vegeta read %.0f of %d requests, and loadfit diagnosed %q", read.Requests, size,
				read.Diagnosis.Cause)
		}
		ours[size], theirs[size] = our, their
		row(figure(read.Requests, 0, ""), seconds(our), figure(our.cpu.Seconds(), 2, " s"), megabytes(our),
			bytesEach(run, read.Requests),
			seconds(their), megabytes(their), bytesEach(gob, read.Requests))
	}
	small, middle, large := ours[20_000], ours[1_000_000], ours[10_000_000]
	b.goal("20,000 requests reported in under 1 s", small.wall.Seconds() < 1, seconds(small))
	b.goal("10 million reported in under 15 s", large.wall.Seconds() < 15, seconds(large))
	b.goal("10 million reported in under 300 MB", large.peakMB < 300, megabytes(large))
	speed := theirs[10_000_000].wall.Seconds() / large.wall.Seconds()
	b.goal("10 million reported faster than by vegeta", speed > 1, figure(speed, 1, " ×"))
	b.goal("from 1 to 10 million, time grows at most tenfold", large.wall <= 10*middle.wall,
		figure(large.wall.Seconds()/middle.wall.Seconds(), 1, " ×"))
	b.goal("from 1 to 10 million, memory grows under 25%", large.peakMB < 1.25*middle.peakMB,
		figure(100*(large.peakMB/middle.peakMB-1), 0, "%"))
	return nil
}

func seconds(u usage) string   { return figure(u.wall.Seconds(), 2, " s") }
func megabytes(u usage) string { return figure(u.peakMB, 0, " MB") }

func bytesEach(path string, requests float64) string {
	info, err := os.Stat(path)
	if err != nil {
		return "unknown"
	}
	return figure(float64(info.Size())/requests, 1, "")
}
