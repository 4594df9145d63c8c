package loadfit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/ingest"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// Analysis says which run [Analyze] reads, and what it must achieve.
type Analysis struct {
	// Files holds one run: a run file, or the results of vegeta, k6, JMeter, hey
	// or oha. Several files are merged as shards that sent load at the same time.
	// The name "-" stands for standard input.
	Files []string
	// SLOs are written as in [Test].
	SLOs []string
}

// Analyze reports on a run that was saved. For a file that [Run] wrote, and the
// same SLOs, the report is the one that Run returned. A file that is cut short
// is not an error: it gives a report that never passes. If ctx ends while the
// files are being read, Analyze returns only an error.
func Analyze(ctx context.Context, a Analysis) (*Report, error) {
	if len(a.Files) == 0 {
		return nil, errors.New("loadfit: Analysis.Files is empty: name a run file, or another tool's results")
	}
	slos, err := parseSLOs("Analysis.SLOs", a.SLOs)
	if err != nil {
		return nil, err
	}
	analyzer := analysis.New(analysis.Options{SLOs: slos, Tap: untilDone{ctx}})
	if err := ingest.Read(a.Files, ingest.Options{}, analyzer); err != nil {
		return nil, fileWording.reword(cmp.Or(contextError(ctx), inField("Analysis.Files", err)), a.Files...)
	}
	return &Report{name: strings.Join(a.Files, " + "), analysis: analyzer.Report()}, nil
}

func parseSLOs(field string, texts []string) ([]verdict.SLO, error) {
	slos := make([]verdict.SLO, len(texts))
	for i, text := range texts {
		var err error
		if slos[i], err = verdict.ParseSLO(text); err != nil {
			return nil, wording{}.reword(inField(fmt.Sprintf("%s[%d]", field, i), err))
		}
	}
	return slos, nil
}

// untilDone is a sink that stops a read when its context ends.
type untilDone struct{ ctx context.Context }

func (u untilDone) Begin(results.Header) error  { return u.ctx.Err() }
func (u untilDone) Stage(results.Stage) error   { return u.ctx.Err() }
func (u untilDone) Record(results.Record) error { return u.ctx.Err() }
func (u untilDone) Event(results.Event) error   { return u.ctx.Err() }
func (u untilDone) End(results.Ending) error    { return u.ctx.Err() }
