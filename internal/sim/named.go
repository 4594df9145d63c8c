package sim

import "time"

// The values of diagnosis.cause that a Case can have.
const (
	causeNone       = "none"
	causeRegular    = "service-regular"
	causeVariable   = "service-variable"
	causeInner      = "inner-bottleneck"
	causeThrottling = "throttling"
	causeOthers     = "other-traffic"
	causePods       = "separate-queues"
)

// Case is a service with one clear narrowest stage, and what a report should say of
// it. [Service.Capacity], [Service.Workers] and [Service.SteadyP95] give the figures.
type Case struct {
	Service
	Kind        string // a short label
	Description string
	Cause       string // the right diagnosis.cause
}

// Named returns well-known architectures, each of which misleads a fit of a single queue. Each has its own Kind.
func Named() []Case {
	const ms = time.Millisecond
	wait := func(mean time.Duration) Step { return Call(Exponential(mean)) }
	use := func(pool *Pool, mean time.Duration) Step { return Hold(pool, wait(mean)) }

	query := Hold(&Pool{Size: 5}, Call(Gamma(11100*time.Microsecond, 0.1)))
	timer := Call(Gamma(15*ms, 0.1))
	limited := Compute(&CPU{Cores: 1, Quota: 0.4}, Constant(1100*time.Microsecond))
	loop := Compute(&CPU{Cores: 1}, Constant(2*ms))

	shared := Serve(use(&Pool{Size: 4}, 10*ms))
	shared.OtherRate = 120
	unequal := Serve(use(&Pool{Size: 2}, 10*ms))
	unequal.Pods = []float64{1, 1, 1.5}
	onePool := Serve(Hold(&Pool{Size: 16}, wait(10*ms), use(&Pool{Size: 2, Shared: true}, 10*ms)))
	onePool.Pods = []float64{1, 1, 1}

	return []Case{
		{Serve(timer, query, query, timer),
			"express-postgres", "two queries on a pool of 5, between two 15 ms calls", causeInner},
		{Serve(Call(Constant(3*ms)), Sometimes(0.3, Hold(&Pool{Size: 4}, Call(Constant(50*ms))))),
			"cache", "3 ms, then 30% of requests take 50 ms on a pool of 4", causeInner},
		{Serve(limited, Call(Constant(10*ms)), limited),
			"cpu-limit", "2.2 ms of CPU around a 10 ms call, under a limit of 0.4 cores", causeThrottling},
		{Serve(wait(15*ms), use(&Pool{Size: 5}, 20*ms), wait(15*ms)),
			"pool", "a pool of 5 between two variable calls", causeInner},
		{Serve(loop, wait(30*ms), loop),
			"event-loop", "4 ms of CPU on one thread around a 30 ms call", causeInner},
		{Serve(use(&Pool{Size: 4}, 12*ms), use(&Pool{Size: 2}, 10*ms)),
			"tiers", "4 workers, then 2, in series", causeInner},
		{shared, "other-traffic", "M/M/4 with 30% taken by other clients", causeOthers},
		{unequal, "unequal-pods", "3 pods of 2 workers at random, one 1.5 times slower", causePods},
		{onePool, "shared-pool", "3 pods on a shared pool of 2", causeInner},
	}
}
