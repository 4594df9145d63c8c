package queue

import "math/rand/v2"

// Route is the way of a request that holds a worker for only part of its time,
// as when the workers are a connection pool or an event loop. The zero value is
// one visit and nothing else.
type Route struct {
	// Elsewhere, if set, is time that holds no worker and never queues, such as
	// calls to other services. The share Between of it passes between visits,
	// if there are several. Of the rest, the share Lead comes before the first.
	Elsewhere     Distribution
	Between, Lead float64
	// Visits is how many times a request takes a worker, if more than once. Each
	// lasts a draw of Service divided by Visits.
	Visits int
	// The share Skip of requests take no worker at all, as cache hits do, and
	// last a draw of Skipped. Nothing is added to that, not even Delay.
	Skip    float64
	Skipped Distribution
}

// QuotaPeriod is how often Linux renews a CPU quota, in seconds, unless it is
// configured otherwise.
const QuotaPeriod = 0.1

// routed reports whether the system needs the simulation that follows requests
// from visit to visit.
func (s System) routed() bool {
	return s.Route.Elsewhere != nil || s.Route.Visits > 1 || s.Quota > 0 || s.OtherTraffic > 0 || s.SlowPod > 1
}

// replaySkipping lets some requests pass the rest of the system by.
func (s System) replaySkipping(arrivals []float64, seed uint64) []float64 {
	route, rng := s.Route, rand.New(rand.NewPCG(seed, 6))
	times, visitors := make([]float64, len(arrivals)), make([]float64, 0, len(arrivals))
	for id, at := range arrivals {
		if share := rng.Float64(); share < route.Skip {
			times[id] = route.Skipped.Quantile(share / route.Skip)
		} else {
			times[id], visitors = -1, append(visitors, at)
		}
	}
	s.Route.Skip, s.RateLimit = 0, s.RateLimit*(1-route.Skip)
	visited := s.Replay(visitors, seed)
	for id := range times {
		if times[id] == -1 {
			times[id], visited = visited[0], visited[1:]
		}
	}
	return times
}
