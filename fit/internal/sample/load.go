package sample

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/internal/stat"
)

// Crowding sorts a sample's requests by how many others each found in flight. That number is settled before a request
// arrives, so choosing by it favours neither quick nor slow ones.
type Crowding struct {
	*Sample
	Seen         []int32
	Light, Heavy int32 // light requests saw at most the one, and heavy ones at least the other
}

// Crowding counts what each request found in flight.
func (s *Sample) Crowding() Crowding {
	const light = 0.35 // share of requests: enough to show a tail, and few enough that hardly any waited
	const heavy = 0.9  // and the share below those that waited most
	c := Crowding{Sample: s, Seen: s.SeenOnArrival(s.Latency, 0)}
	counts := make([]int32, len(s.Used))
	for k, i := range s.Used {
		counts[k] = c.Seen[i]
	}
	slices.Sort(counts)
	c.Light = counts[int(light*float64(len(counts)))]
	c.Heavy = max(counts[int(heavy*float64(len(counts)))], c.Light+1)
	return c
}

// LightLatencies returns, sorted, those of the requests that found few in flight, had all taken the given latencies.
func (c Crowding) LightLatencies(latency []float64, seen []int32) (light []float64) {
	for _, i := range c.Used {
		if seen[i] <= c.Light && !math.IsNaN(latency[i]) {
			light = append(light, min(latency[i], c.Timeout))
		}
	}
	slices.Sort(light)
	return light
}

// Rise is the latency of light requests beside that of heavy ones.
type Rise struct {
	Light, Heavy stat.Moments
	logs         [2]stat.Moments // of each: a short wait shows best in the quick requests
}

// Rise compares the requests that keep accepts.
func (c Crowding) Rise(keep func(i int) bool) (r Rise) {
	for _, i := range c.Used {
		switch {
		case !keep(int(i)):
		case c.Seen[i] <= c.Light:
			r.Light.Add(c.Latency[i])
			r.logs[0].Add(math.Log(c.Latency[i] + c.Resolution))
		case c.Seen[i] >= c.Heavy:
			r.Heavy.Add(c.Latency[i])
			r.logs[1].Add(math.Log(c.Latency[i] + c.Resolution))
		}
	}
	return r
}

// Seconds is how much longer the heavy requests took.
func (r Rise) Seconds() float64 { return r.Heavy.Mean() - r.Light.Mean() }

// Error is the standard error of Seconds.
func (r Rise) Error() float64 { return errorOfDifference(r.Light, r.Heavy) }

func errorOfDifference(a, b stat.Moments) float64 {
	return math.Sqrt(a.Variance()/a.N + b.Variance()/b.N)
}

// Share is by how much latency rose, in its mean or in that of its log, whichever is beyond chance; otherwise it is 0.
func (r Rise) Share() (share float64) {
	const beyondChance = 3.5 // standard errors
	if r.Seconds() > beyondChance*r.Error() {
		share = r.Seconds() / r.Light.Mean()
	}
	if inLogs := r.logs[1].Mean() - r.logs[0].Mean(); inLogs > beyondChance*errorOfDifference(r.logs[0], r.logs[1]) {
		share = max(share, math.Expm1(inLogs))
	}
	return share
}

// Clear reports whether latency rose with load by more than an idle machine's timing moves it.
func (r Rise) Clear() bool {
	const matters = 0.04
	return r.Share() > matters
}

// Knee is a smooth μ_n curve of no particular model: it rises as if nothing queued, and bends over to a capacity.
type Knee struct{ Latency, Capacity, Sharpness float64 }

// Rate is how fast requests complete with n in flight.
func (k Knee) Rate(n float64) float64 {
	free := n / k.Latency
	return free * math.Pow(1+math.Pow(free/k.Capacity, k.Sharpness), -1/k.Sharpness)
}

// Knee fits the curve by its birth–death likelihood. Its capacity is a first guess, good to some 25%.
func (s *Sample) Knee(lightLatency float64) Knee {
	const reach = 3 // times the highest rate seen, beyond which no bend can be placed
	curve, top := s.Completions(0), s.TopRate()
	best, most := Knee{lightLatency, reach * top, 2}, math.Inf(-1)
	if len(curve) == 0 {
		return best
	}
	lowest := math.Log(min(top, curve[len(curve)-1].Rate.Value) / 2)
	for _, sharpness := range []float64{2, 3, 5, 9} {
		for _, unqueued := range []float64{0.7, 0.85, 0.93, 1} {
			k := Knee{Latency: unqueued * lightLatency, Sharpness: sharpness}
			at, logLik := numeric.Maximise(func(logCapacity float64) (logLik float64) {
				k.Capacity = math.Exp(logCapacity)
				for _, point := range curve {
					rate := k.Rate(point.InFlight)
					logLik += point.count * (math.Log(rate) - rate/point.Rate.Value)
				}
				return logLik
			}, lowest, math.Log(reach*top), 8, 5)
			if k.Capacity = math.Exp(at); logLik > most {
				best, most = k, logLik
			}
		}
	}
	return best
}

// Climb is how p95 grew from the slowest stage.
type Climb struct {
	FromRate, From float64 // the slowest stage's rate and p95
	ToRate, To     float64 // and those of the stage with the highest p95
	// BackedUp is the lowest rate at which p95 had doubled, or +Inf. KeptUp is the highest rate below that.
	BackedUp, KeptUp float64
}

// Climb looks at the stages that have enough requests for a p95.
func (s *Sample) Climb() Climb {
	type point struct{ rate, p95 float64 }
	var points []point
	for k, seg := range s.Segments {
		if stage := s.StageOf(seg); k == 0 || stage != s.StageOf(s.Segments[k-1]) {
			if part := s.OfStage(stage); part.MeasuredCount() >= FewestToTest/2 {
				points = append(points, point{part.TopRate(), part.ObservedP95(false)})
			}
		}
	}
	c := Climb{BackedUp: math.Inf(1), KeptUp: s.TopRate()}
	slices.SortFunc(points, func(a, b point) int { return cmp.Compare(a.rate, b.rate) })
	for k, p := range points {
		if k == 0 {
			c.FromRate, c.From = p.rate, p.p95
		}
		if p.p95 > c.To {
			c.ToRate, c.To = p.rate, p.p95
		}
		if p.p95 > 2*c.From && math.IsInf(c.BackedUp, 1) {
			c.BackedUp, c.KeptUp = p.rate, points[k-1].rate
		}
	}
	return c
}
