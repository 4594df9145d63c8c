package main

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/verdict"
)

// analysisFlags are those that run and report share.
type analysisFlags struct {
	slos sloList
	fit  fit.Options
}

func (f *analysisFlags) register(flags *pflag.FlagSet) {
	flags.Var(&f.slos, "slo", "`limit` to meet, as [ENDPOINT:]METRIC<LIMIT[@RATE]: 'p95<200ms', 'errors<0.1%@150' (repeatable)")
	flags.IntVar(&f.fit.Servers, "servers", 0, "number of workers in all pods together, if you know it (default fitted)")
	flags.IntVar(&f.fit.Pods, "pods", 0, "number of pods behind the address, if you know it")
}

func (f *analysisFlags) options(flags *pflag.FlagSet) (analysis.Options, error) {
	const most = 10_000
	for _, count := range []struct {
		flag string
		n    int
	}{{"servers", f.fit.Servers}, {"pods", f.fit.Pods}} {
		if flags.Changed(count.flag) && (count.n < 1 || count.n > most) {
			return analysis.Options{}, fmt.Errorf("--%s %d: want 1 to %d, or leave it out to have it fitted",
				count.flag, count.n, most)
		}
	}
	if f.fit.Servers > 0 && f.fit.Servers < f.fit.Pods {
		return analysis.Options{}, fmt.Errorf("--servers %d is less than --pods %d: --servers counts the workers of all "+
			"pods together", f.fit.Servers, f.fit.Pods)
	}
	return analysis.Options{Fit: f.fit, SLOs: f.slos}, nil
}

// sloList parses each SLO as it is given, so that an error in a configuration
// file has its line.
type sloList []verdict.SLO

func (l *sloList) Set(text string) error {
	slo, err := verdict.ParseSLO(text)
	if err != nil {
		return err
	}
	*l = append(*l, slo)
	return nil
}

func (l *sloList) GetSlice() []string {
	var texts []string
	for _, slo := range *l {
		texts = append(texts, slo.String())
	}
	return texts
}

func (l *sloList) String() string { return strings.Join(l.GetSlice(), " ") }
func (*sloList) Type() string     { return "limit" }
