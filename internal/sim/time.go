package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

type shape uint8

const (
	constant shape = iota
	exponential
	lognormal
	gamma
)

// Time is the distribution of how long something takes.
type Time struct {
	shape shape
	mean  float64 // seconds
	cv    float64 // standard deviation over mean
}

// Constant always takes d.
func Constant(d time.Duration) Time { return Time{constant, d.Seconds(), 0} }

// Exponential is the service time of M/M/c.
func Exponential(mean time.Duration) Time { return Time{exponential, mean.Seconds(), 1} }

// Lognormal has the given mean and coefficient of variation.
func Lognormal(mean time.Duration, cv float64) Time { return Time{lognormal, mean.Seconds(), cv} }

// Gamma has the given mean and coefficient of variation, which must be positive.
func Gamma(mean time.Duration, cv float64) Time { return Time{gamma, mean.Seconds(), cv} }

func (t Time) String() string {
	name := [...]string{constant: "const", exponential: "exp", lognormal: "lognormal", gamma: "gamma"}[t.shape]
	if t.shape == constant || t.shape == exponential {
		return fmt.Sprintf("%.3g ms %s", 1000*t.mean, name)
	}
	return fmt.Sprintf("%.3g ms %s cv %.1f", 1000*t.mean, name, t.cv)
}

// sampler returns a function that draws times in seconds.
func (t Time) sampler(rng *rand.Rand) func() float64 {
	switch t.shape {
	case exponential:
		return func() float64 { return t.mean * rng.ExpFloat64() }
	case lognormal:
		sigma := math.Sqrt(math.Log1p(t.cv * t.cv))
		return func() float64 { return t.mean * math.Exp(sigma*(rng.NormFloat64()-sigma/2)) }
	case gamma:
		k := 1 / (t.cv * t.cv)
		return func() float64 { return t.mean / k * drawGamma(rng, k) }
	default:
		return func() float64 { return t.mean }
	}
}

// drawGamma is Marsaglia and Tsang's method (2000), for shape k and scale 1.
func drawGamma(rng *rand.Rand, k float64) float64 {
	if k < 1 {
		return drawGamma(rng, k+1) * math.Pow(rng.Float64(), 1/k)
	}
	d := k - 1.0/3
	for {
		x := rng.NormFloat64()
		v := 1 + x/math.Sqrt(9*d)
		if v = v * v * v; v > 0 && -rng.ExpFloat64() < x*x/2+d*(1-v+math.Log(v)) {
			return d * v
		}
	}
}

// duration rounds seconds to the microseconds that a run file keeps.
func duration(seconds float64) time.Duration {
	return time.Duration(math.Round(seconds*1e6)) * time.Microsecond
}
