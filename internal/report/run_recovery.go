package report

import (
	"strconv"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
)

func recoverySection(r *analysis.Report) section {
	t := table{Columns: []column{
		{Title: "req/s"}, {Title: "backlog"}, {Title: "recovered in"}, {Title: "model (range)"}, {Words: true},
	}}
	for _, c := range r.Recoveries {
		var model cell
		if c.HasPrediction() {
			model = cell{Text: c.Words(c.Predicted), Note: millisRange(c.PredictedRange)}
		}
		t.Rows = append(t.Rows, []cell{
			{Text: number(c.PeakRate) + " to " + number(c.Rate)}, {Text: text.Count(c.Backlog)}, {Text: c.Words(c.Time)},
			model, recoveryMark(c),
		})
	}
	if len(t.Rows) == 0 {
		return section{}
	}
	return section{
		Title: "Recovery from spikes", Rank: secondary, Table: t.withoutBlanks(),
		Note: "The backlog is the requests in flight when the rate fell. The service has recovered once that number is " +
			"back in its usual range and requests succeed. The model was sent the same arrivals.",
	}
}

func recoveryMark(c analysis.Recovery) cell {
	const clearly, leastGap = 1.1, 250 // a share, and milliseconds, that matter to a reader
	switch {
	case !c.Recovered:
		return cell{Text: "not recovered", Tone: bad}
	case c.Time > clearly*c.PredictedRange[1]+leastGap:
		return cell{Text: "▲ slower", Tone: bad}
	case clearly*c.Time+leastGap < c.PredictedRange[0]:
		return cell{Text: "▼ quicker", Tone: notable}
	}
	return cell{}
}

// recoveryFields are the columns of a stage that follows a spike. They are empty for any other.
func recoveryFields(r *analysis.Report, stage *analysis.Stage) []field {
	var found analysis.Recovery
	applies := false
	for _, c := range r.Recoveries {
		if stage != nil && c.Stage == stage.Index {
			found, applies = c, true
		}
	}
	return onlyIf(applies, field{"recovered", strconv.FormatBool(found.Recovered)},
		numberField("recovery_ms", found.Time), numberField("predicted_recovery_ms", found.Predicted))
}
