package report

import (
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/saturation"
	"github.com/loadfit/loadfit/internal/text"
)

var saturationLimits = map[saturation.Limit]string{
	saturation.Errors:      "requests failed",
	saturation.MaxRate:     "it reached --max-rate",
	saturation.MaxInFlight: "it reached --max-in-flight",
	saturation.Generator:   "the generator could not keep up; give it more CPU, or use --shards",
	saturation.Scaled:      "the number of pods changed; keep it constant during the test",
	saturation.NoPlateau:   "it ended before throughput levelled off; a longer --timeout or --budget may let it finish",
}

// saturationFact is empty for a run without a saturation stage.
func saturationFact(s *analysis.Saturation) fact {
	if s == nil {
		return fact{}
	}
	inFlight := " with " + text.Plural(s.InFlight, "request") + " in flight"
	if !s.LowerBound {
		return fact{Label: "Saturated", Text: rate(s.Throughput) + bracketed(numberRange(s.ThroughputCI)) + ", measured" + inFlight}
	}
	why := saturationLimits[saturation.Limit(s.LimitedBy)] + when(s.Failure != "", " ("+string(s.Failure)+")")
	return fact{Label: "Saturated", Text: joined(" ",
		"Capacity was not measured, because "+why+".",
		when(s.ThroughputCI[0] > 0, "A lower bound, seen"+inFlight+", is "+rate(s.ThroughputCI[0])+"."))}
}

// saturationRows gives the throughput as λ, and also as the capacity if it measures that.
func saturationRows(r *analysis.Report) [][]field {
	s := r.Saturation
	if s == nil {
		return nil
	}
	row := onlyIf(false, runRow(r, "", "", analysis.Requests{}, nil, nil)...)
	for i, f := range row {
		switch {
		case f.column == "scope":
			row[i].value = "saturation"
		case f.column == "lambda", f.column == "capacity" && !s.LowerBound:
			row[i] = numberField(f.column, s.Throughput)
		}
	}
	return [][]field{row}
}
