package target

import (
	"math/rand/v2"
	"runtime"
	"slices"
)

// Truth is what a perfect fit would find. Rates are per second.
type Truth struct {
	Servers int // workers in all pods
	// Mu is the requests that one worker completes, when alone and not in the
	// slow pod. A request counts once, whether it makes several visits or none.
	Mu  float64
	CV2 float64 // of service times; +Inf for a Pareto tail index up to 2
	// Capacity is Servers × Mu, less what the lock, the CPU limit, the slow
	// pod, pauses, a shortage of cores and other clients take. It leaves out
	// the cost of HTTP itself.
	Capacity float64
}

// Truth returns the service's real parameters. It is not served over HTTP.
func (s *Server) Truth() Truth {
	c := s.config
	pods, perPod := float64(c.Pods), float64(c.Workers)
	if c.Serial > 0 {
		perPod = s.parallelismUnderLock()
	}
	if c.CPULimit > 0 {
		perPod = min(perPod, c.CPULimit)
	}
	// Equal shares of the traffic fill the slow pod while the others have room.
	parallel, meanSpeed := pods*perPod/c.SlowPod, pods/(pods-1+c.SlowPod)
	if c.Balancing == leastRequest {
		meanSpeed = (pods - 1 + 1/c.SlowPod) / pods
		parallel = pods * perPod * meanSpeed
	}
	if c.CPU {
		parallel = min(parallel, float64(runtime.GOMAXPROCS(0))*meanSpeed)
	}
	if c.PauseLength > 0 {
		parallel *= 1 - c.PauseLength.Seconds()/c.PauseEvery.Seconds()
	}
	demand := s.service.mean * float64(c.Visits) * (1 - c.CacheHits)
	return Truth{Servers: c.Pods * c.Workers, Mu: 1 / demand, CV2: s.service.cv2, Capacity: parallel/demand - c.OtherRate}
}

// Causes lists each way in which the service departs from M/M/c, as a report's
// diagnosis.cause names it, with the shape of service times last. For an M/M/c
// service it holds only "none".
func (s *Server) Causes() []string {
	c := s.config
	var causes []string
	add := func(cause string, present bool) {
		if present {
			causes = append(causes, cause)
		}
	}
	add("throttling", c.CPULimit > 0 && c.CPULimit < float64(c.Workers))
	add("inner-bottleneck", s.call.cv2 > 0 || c.Visits > 1 || c.CacheHits > 0) // constant calls are only a delay
	add("other-traffic", c.OtherRate > 0)
	add("separate-queues", c.Pods > 1)
	add("load-shedding", c.Limit > 0)
	add("contention", c.Serial > 0 && c.Workers > 1 || c.CPU && c.Pods*c.Workers > runtime.GOMAXPROCS(0))
	add("pauses", c.PauseLength > 0)
	add("service-variable", s.service.cv2 > 1)
	add("service-regular", s.service.cv2 < 1)
	add("none", len(causes) == 0)
	return causes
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
