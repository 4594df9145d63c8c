package target

import "time"

// job is a request that a pod has admitted. Its times are all drawn on arrival,
// so that a seed fixes them however requests overtake one another.
type job struct {
	pod       *pod
	arrived   time.Duration
	firstCall time.Duration
	visits    []visit
}

// visit is a turn with a worker, and the call that follows it.
type visit struct{ work, call time.Duration }

func (s *Server) admit() (j job, admitted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.pick()
	if s.config.Limit > 0 && p.held >= s.config.Limit {
		return job{pod: p}, false
	}
	p.held++
	j = job{pod: p, arrived: s.timeline.now(), firstCall: s.drawCall()}
	if s.config.CacheHits > 0 && s.workRNG.Float64() < s.config.CacheHits {
		return j, true
	}
	for range s.config.Visits {
		work := time.Duration(float64(s.service.draw(s.workRNG)) * p.slowdown)
		j.visits = append(j.visits, visit{work, s.drawCall()})
	}
	return j, true
}

func (s *Server) drawCall() time.Duration {
	if s.config.Call == "" {
		return 0
	}
	return s.call.draw(s.workRNG)
}

func (s *Server) pick() *pod {
	n := len(s.pods)
	switch {
	case n == 1:
		return s.pods[0]
	case s.config.Balancing == roundRobin:
		p := s.pods[s.turn]
		s.turn = (s.turn + 1) % n
		return p
	case s.config.Balancing == leastRequest:
		i := s.routeRNG.IntN(n)
		first, second := s.pods[i], s.pods[(i+1+s.routeRNG.IntN(n-1))%n]
		if second.held < first.held {
			return second
		}
		return first
	}
	return s.pods[s.routeRNG.IntN(n)]
}

// work does the job and returns the running time of its end.
func (s *Server) work(j job) time.Duration {
	now := s.wait(j.arrived, j.firstCall)
	for _, v := range j.visits {
		now = s.wait(s.occupyWorker(j.pod, now, v.work), v.call)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	j.pod.held--
	return now
}

func (s *Server) wait(from, length time.Duration) time.Duration {
	if length == 0 {
		return from
	}
	return s.timeline.sleep(from, length)
}

// occupyWorker queues for a worker, and returns when that has done the work.
func (s *Server) occupyWorker(p *pod, from, work time.Duration) time.Duration {
	now := max(from, <-p.workers.join())
	serial := time.Duration(float64(work) * s.config.Serial)
	if serial > 0 {
		now = s.spend(p, max(now, <-p.lock.join()), serial)
		p.lock.release(now)
	}
	now = s.spend(p, now, work-serial)
	p.workers.release(now)
	return now
}

// spend does an amount of work, as fast as the pod's quota allows, and returns when it ended.
func (s *Server) spend(p *pod, now, work time.Duration) time.Duration {
	run := s.timeline.sleep
	if s.config.CPU {
		run = s.timeline.burn
	}
	if p.quota == nil {
		return run(now, work)
	}
	for work > 0 {
		start, slice := p.quota.take(now, work)
		now = run(s.wait(now, start-now), slice)
		work -= slice
	}
	return now
}
