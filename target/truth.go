package target

import (
	"math/rand/v2"
	"runtime"
	"slices"
)

// Truth is what a perfect fit would find. Rates are per second.
type Truth struct {
	Servers int     // workers in all pods
	Mu      float64 // requests that one worker completes, when alone
	CV2     float64 // of service times; +Inf for a Pareto tail index up to 2
	// Capacity is Servers × Mu, less what the lock, pauses and a shortage of
	// cores take. It leaves out the cost of HTTP itself.
	Capacity float64
}

// Truth returns the service's real parameters. It is not served over HTTP.
func (s *Server) Truth() Truth {
	c := s.config
	parallel := float64(c.Pods * c.Workers)
	if c.Serial > 0 {
		parallel = float64(c.Pods) * s.parallelismUnderLock()
	}
	if c.CPU {
		parallel = min(parallel, float64(runtime.GOMAXPROCS(0)))
	}
	if c.PauseLength > 0 {
		parallel *= 1 - c.PauseLength.Seconds()/c.PauseEvery.Seconds()
	}
	return Truth{Servers: c.Pods * c.Workers, Mu: 1 / s.service.mean, CV2: s.service.cv2, Capacity: parallel / s.service.mean}
}

// parallelismUnderLock is the work that a saturated pod does in a second. No
// formula covers every distribution, so it is simulated, to about 0.3%.
func (s *Server) parallelismUnderLock() float64 {
	rng := rand.New(rand.NewPCG(1, 1))
	free := make([]float64, s.config.Workers) // ascending
	var lockFree, done float64
	for range 200_000 {
		work := s.service.sample(rng)
		start := max(free[0], lockFree)
		lockFree, done, free = start+work*s.config.Serial, done+work, free[1:]
		at, _ := slices.BinarySearch(free, start+work)
		free = slices.Insert(free, at, start+work)
	}
	return min(done/max(free[0], lockFree), float64(s.config.Workers))
}
