package fit

import (
	"fmt"
	"math"
)

// contention says how much slower each request runs while others are being
// served. The zero value is no contention.
type contention struct {
	// The Universal Scalability Law: 1 + σ(n−1) + κn(n−1). Amdahl's has κ = 0.
	sigma, kappa float64
	// locked, if set, holds the factors for a lock that each request holds for
	// the share sigma of its work. Amdahl's law is the bound in which all want
	// the lock at once; a real one costs little until it is nearly always held.
	locked []float64
}

func (c contention) none() bool { return c.sigma == 0 && c.kappa == 0 }

func (c contention) factor(busy int) float64 {
	n := float64(busy)
	switch {
	case c.locked == nil:
		return 1 + c.sigma*(n-1) + c.kappa*n*(n-1)
	case busy < len(c.locked):
		return c.locked[busy]
	}
	return max(n*c.sigma, c.locked[len(c.locked)-1])
}

// lockContention solves the machine-repair queue by mean value analysis.
func lockContention(share float64, most int) contention {
	factors := make([]float64, most+1)
	atLock := 0.0
	for n := 1; n <= most; n++ {
		held := share * (1 + atLock)
		factors[n] = 1 - share + held
		atLock = float64(n) * held / factors[n]
	}
	return contention{sigma: share, locked: factors}
}

func (c contention) String() string {
	switch {
	case c.locked != nil:
		return fmt.Sprintf("a serial share of %.2g", c.sigma)
	case c.kappa == 0:
		return fmt.Sprintf("Amdahl's law, σ = %.2g", c.sigma)
	}
	return fmt.Sprintf("the Universal Scalability Law, σ = %.2g, κ = %.2g", c.sigma, c.kappa)
}

// contentionCurve is a family of contention with one free parameter: the log
// of the slowdown at a typical number of busy workers. σ and κ trade off so
// closely that searching them apart would crawl along a ridge.
type contentionCurve struct {
	coherency float64 // the share of that slowdown which is due to κ
	lock      bool
}

var contentionCurves = []contentionCurve{{}, {coherency: 0.25}, {coherency: 0.5}, {coherency: 1}, {lock: true}}

func (c contentionCurve) at(strength float64, typical, most int) contention {
	n, extra := float64(max(typical, 2)), math.Expm1(strength)
	if c.lock {
		low, high := 0.0, 1.0
		for range 16 {
			if share := (low + high) / 2; lockContention(share, int(n)).factor(int(n)) < 1+extra {
				low = share
			} else {
				high = share
			}
		}
		return lockContention(high, most+1)
	}
	return contention{sigma: min(1, (1-c.coherency)*extra/(n-1)), kappa: c.coherency * extra / (n * (n - 1))}
}
