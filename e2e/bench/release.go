//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

const (
	repository  = "../.." // from this folder, where e2e/run starts the benchmark
	allowedLoss = 0.05
	fineStep    = 0.01 // of the search, well inside the loss that it must detect
)

// release compares the top rate of this tree with that of the latest release.
func (b *bench) release() error {
	commit, binary, err := b.buildRelease()
	if err != nil {
		return err
	}
	released := *b
	released.loadfit = binary
	builds := [2]*bench{&released, b}

	heading("Requests a second on one core, beside release "+commit, "round", "release", "this tree", "ratio")
	var ratios []float64
	guess := 50_000.0
	for round := range b.rounds {
		var rates [2]float64
		for turn := range builds {
			i := (round + turn) % 2 // each goes first in turn, so that drift favours neither
			top, err := builds[i].highest(plain, "fast", guess, fineStep)
			if err != nil {
				return err
			}
			rates[i] = top.Rate
		}
		guess, ratios = (rates[0]+rates[1])/2, append(ratios, rates[1]/rates[0])
		row(fmt.Sprint(round+1), figure(rates[0], 0, ""), figure(rates[1], 0, ""), figure(ratios[round], 3, ""))
	}
	slices.Sort(ratios)
	median := ratios[len(ratios)/2]
	b.goal(fmt.Sprintf("sustained rate at most %.0f%% below that of release %s", 100*allowedLoss, commit), median >= 1-allowedLoss,
		fmt.Sprintf("%.3f × (rounds from %.3f to %.3f)", median, ratios[0], ratios[len(ratios)-1]))
	return nil
}

// buildRelease builds the last commit in .ci/releases as e2e/run builds this tree.
func (b *bench) buildRelease() (shortCommit, binary string, err error) {
	list, err := os.ReadFile(repository + "/.ci/releases")
	if err != nil {
		return "", "", err
	}
	commits := regexp.MustCompile(`(?m)^[0-9a-f]{40}`).FindAllString(string(list), -1)
	if len(commits) == 0 {
		return "", "", errors.New(".ci/releases lists no commit")
	}
	commit, source := commits[len(commits)-1], b.path("release")
	const unpack = `set -o pipefail; mkdir "$3" && git -C "$1" archive "$2" | tar -x -C "$3"`
	if out, err := exec.CommandContext(b.ctx, "bash", "-c", unpack, "bash", repository, commit,
		source).CombinedOutput(); err != nil {
		return "", "", fmt.Errorf("cannot get the released commit %s; a shallow clone needs git fetch --unshallow: %w\n%s",
			commit, err, strings.TrimSpace(string(out)))
	}
	binary = b.path("loadfit-release")
	build := exec.CommandContext(b.ctx, "go", "build", "-C", source, "-o", binary, "./cmd/loadfit")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	_, err = measure(build)
	return commit[:7], binary, err
}
