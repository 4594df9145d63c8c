package verdict

import (
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/stat"
)

// driftRisk is the chance that a slow day alone makes a regression of the rows that follow service time. Those rows
// rise and fall together, so it is not divided among them.
const driftRisk = 0.02

// CheckBases refuses a run that is given twice, since that would hide the spread of the base runs.
func CheckBases(bases []Run) error {
	for i, a := range bases {
		for _, b := range bases[:i] {
			if x, y := a.Summary, b.Summary; x.Header.Start.Equal(y.Header.Start) && x.Total.Counts == y.Total.Counts &&
				x.Total.Latency.Mean == y.Total.Latency.Mean {
				return fmt.Errorf("%s and %s are the same run: give each run once", b.Name, a.Name)
			}
		}
	}
	return nil
}

// followsServiceTime picks the rows that driftRisk is for. Tails, errors and endpoints each drift in ways of their own.
func (d Difference) followsServiceTime() bool {
	return d.Source == Fitted && d.gates || d.Source == Measured && (d.Metric == string(Mean) || d.Metric == "p50")
}

type rowKey struct {
	source           Source
	metric, endpoint string
	stage            int
	rate             stat.Number
}

func (d Difference) key() rowKey {
	return rowKey{d.Source, d.Metric, d.Endpoint, d.stage, stat.Number(d.CandidateRate.Or(0))}
}

// pool turns the candidate's rows against each base run into rows against them all, in the order of the latest.
func (p pair) pool(byBase [][]Difference, several bool) []Difference {
	var order []rowKey
	groups := map[rowKey][]Difference{}
	values := map[rowKey][]stat.Number{}
	for i, rows := range slices.Backward(byBase) {
		for _, d := range rows {
			key := d.key()
			if groups[key] == nil {
				order, values[key] = append(order, key), slices.Repeat([]stat.Number{none}, len(byBase))
			}
			groups[key], values[key][i] = append(groups[key], d), d.Base
		}
	}
	pooled := make([]Difference, len(order))
	for i, key := range order {
		if pooled[i] = groups[key][0]; several {
			pooled[i] = p.poolRow(groups[key])
		}
		pooled[i].BaseRuns = values[key]
	}
	return pooled
}

// poolRow widens a row's interval to a prediction interval for one more run of the base release. Part of the base runs'
// scatter is noise within each run, which the interval has already; the rest is the drift between runs.
func (p pair) poolRow(rows []Difference) Difference {
	// A base whose fit is in doubt does not spoil what the others show.
	if sound := slices.DeleteFunc(slices.Clone(rows), func(d Difference) bool { return !d.gates }); len(sound) > 1 {
		rows = sound
	}
	d := rows[0]
	if len(rows) == 1 {
		if d.Regression && d.Unit != Share {
			d.Regression, d.doubt = false, "only one base run shows that figure. Run them all at the same rates."
		}
		return d
	}
	var changes, bases, logBases stat.Moments
	var below, above []float64
	alarms := 0
	for _, row := range rows {
		changes.Add(row.change.Value)
		bases.Add(float64(row.Base))
		logBases.Add(math.Log(float64(row.Base)))
		below, above = append(below, row.change.Value-row.change.Low), append(above, row.change.High-row.change.Value)
		if row.alarming {
			alarms++
		}
		d.gates = d.gates && row.gates
	}
	if d.Base = stat.Number(math.Exp(logBases.Mean())); d.Absolute {
		d.Base = stat.Number(bases.Mean())
	}
	down, up := median(below), median(above)
	withinRun := min(down, up) / student(manyValues, d.risk) / math.Sqrt2
	drift := math.Sqrt(max(changes.Variance()-withinRun*withinRun, 0))
	risk := d.risk
	if d.followsServiceTime() {
		risk = p.share * driftRisk
	}
	reach := student(changes.N-1, risk) * drift * math.Sqrt(1+1/changes.N)
	mean := changes.Mean()
	d = d.settle(stat.Interval{Value: mean, Low: mean - math.Hypot(down, reach), High: mean + math.Hypot(up, reach)},
		risk, p.tolerance)
	d.highToday, d.alarming = d.display(mean+up), 2*alarms > len(rows)
	if d.Direction != Worse {
		d.doubt = ""
	}
	return d
}

// manyValues is the degrees of freedom at which Student's t is the normal distribution.
const manyValues = 1e4

// median takes the lower of the two middle values, so that it can hold +Inf.
func median(values []float64) float64 { return stat.Sorted(values)[(len(values)-1)/2] }
