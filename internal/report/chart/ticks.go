package chart

import (
	"math"
	"strconv"
	"time"

	"gonum.org/v1/plot"

	"github.com/loadfit/loadfit/internal/text"
)

// ticks returns at most about the given number of round, labelled values.
func (a Axis) ticks(most int) []plot.Tick {
	switch {
	case a.Scale == Nines:
		return a.percentileTicks()
	case a.Scale == Log && a.Max/a.Min > 8:
		return a.logTicks(most)
	}
	least := (a.Max - a.Min) / float64(most)
	step, label := RoundStep(least), text.Number
	if a.Whole {
		step = max(step, 1)
	}
	if a.Scale == Clock && a.Max >= 5 {
		step = clockStep(least)
		label = func(s float64) string { return text.Clock(time.Duration(s * float64(time.Second))) }
	}
	var ticks []plot.Tick
	first := math.Ceil(a.Min / step)
	for i := range most + 1 {
		if v := (first + float64(i)) * step; v <= a.Max {
			ticks = append(ticks, plot.Tick{Value: v, Label: label(v)})
		}
	}
	return ticks
}

// RoundStep is the smallest of 1, 2, 5, 10, 20 and so on that is at least least.
func RoundStep(least float64) float64 { return roundUp(least, 1, 2, 5) }

func roundUp(least float64, multiples ...float64) float64 {
	decade := math.Pow(10, math.Floor(math.Log10(least)))
	for _, multiple := range multiples {
		if multiple*decade >= least {
			return multiple * decade
		}
	}
	return 10 * decade
}

// onEveryOtherRow stretches the axis a little, so that round values fall exactly
// on the rows of a terminal.
func (a Axis) onEveryOtherRow(rows int) (Axis, []plot.Tick) {
	steps := (rows - 1) / 2
	step := roundUp((a.Max-a.Min)/float64(steps), 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
	ticks := make([]plot.Tick, steps+1)
	for i := range ticks {
		v := a.Min + float64(i)*step
		ticks[i] = plot.Tick{Value: v, Label: text.Number(v)}
	}
	a.Max = a.Min + step*float64(rows-1)/2
	return a, ticks
}

func clockStep(least float64) float64 {
	for _, step := range []float64{1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800} {
		if step >= least {
			return step
		}
	}
	return 3600 * math.Ceil(least/3600)
}

func (a Axis) logTicks(most int) []plot.Tick {
	decades := math.Log10(a.Max / a.Min)
	multiples := []float64{1}
	switch {
	case 3*decades <= float64(most+1):
		multiples = []float64{1, 2, 5}
	case 2*decades <= float64(most+1):
		multiples = []float64{1, 3}
	}
	var ticks []plot.Tick
	stride := math.Ceil(decades / float64(most))
	for power := math.Floor(math.Log10(a.Min)); power <= math.Log10(a.Max); power += stride {
		for _, multiple := range multiples {
			if v := multiple * math.Pow(10, power); v >= a.Min && v <= a.Max {
				ticks = append(ticks, plot.Tick{Value: v, Label: text.Number(v)})
			}
		}
	}
	return ticks
}

func (a Axis) percentileTicks() []plot.Tick {
	var ticks []plot.Tick
	for _, v := range []float64{2, 10, 100, 1e3, 1e4, 1e5} {
		if v >= a.Min && v <= a.Max*1.001 {
			ticks = append(ticks, plot.Tick{Value: min(v, a.Max), Label: "p" + strconv.FormatFloat(100-100/v, 'g', 6, 64)})
		}
	}
	return ticks
}
