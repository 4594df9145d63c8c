package queue

import (
	"math"
	"math/rand/v2"
)

// job is a request. While it waits, due is the work that it needs; in service,
// the reading of the pod's progress at which it is done.
type job struct {
	due float64
	id  int
}

// pod simulates one queue. All requests in service advance at one speed, so a
// single progress counter and a heap cover queueing, sharing and contention.
type pod struct {
	workers, limit int
	sharing        bool
	shuffle        *rand.Rand // picks the next to serve; nil for the first come
	stretch        []float64  // Slowdown by number of busy workers, or nil
	finish         []float64  // by request, shared among pods

	now, progress float64
	serving       jobs
	waiting       []job // the queue is waiting[head:]
	head          int
}

func newPods(s System, finish []float64, shuffle *rand.Rand) []pod {
	if !s.Unordered {
		shuffle = nil
	}
	var stretch []float64
	if s.Slowdown != nil {
		stretch = make([]float64, min(s.Workers, len(finish))+1)
		for busy := 1; busy < len(stretch); busy++ {
			stretch[busy] = s.Slowdown(busy)
		}
	}
	pods := make([]pod, s.Pods)
	for i := range pods {
		pods[i] = pod{workers: s.Workers, limit: s.Limit, sharing: s.Sharing, stretch: stretch, finish: finish, shuffle: shuffle}
	}
	return pods
}

func (p *pod) held() int { return len(p.serving) + len(p.waiting) - p.head }

// pace is the time that one second of work takes at present.
func (p *pod) pace() float64 {
	pace, n := 1.0, len(p.serving)
	if n > p.workers {
		pace, n = float64(n)/float64(p.workers), p.workers
	}
	if p.stretch != nil {
		pace *= p.stretch[n]
	}
	return pace
}

// advance completes every request that is done by the given time.
func (p *pod) advance(until float64) {
	for len(p.serving) > 0 {
		pace, next := p.pace(), p.serving[0]
		done := p.now + (next.due-p.progress)*pace
		if done > until {
			p.progress += (until - p.now) / pace
			break
		}
		p.now, p.progress, p.finish[next.id] = done, next.due, done
		if p.head < len(p.waiting) {
			if p.shuffle != nil {
				next := p.head + p.shuffle.IntN(len(p.waiting)-p.head)
				p.waiting[p.head], p.waiting[next] = p.waiting[next], p.waiting[p.head]
			}
			waited := p.waiting[p.head]
			if p.head++; p.head == len(p.waiting) {
				p.waiting, p.head = p.waiting[:0], 0
			}
			p.serving.replaceFirst(job{p.progress + waited.due, waited.id})
			continue
		}
		p.serving.pop()
	}
	p.now = until
}

func (p *pod) admit(id int, at, work float64) {
	p.advance(at)
	switch {
	case p.limit > 0 && p.held() >= p.limit:
		p.finish[id] = math.NaN()
	case p.sharing || len(p.serving) < p.workers:
		p.serving.push(job{p.progress + work, id})
	default:
		p.waiting = append(p.waiting, job{work, id})
	}
}

// jobs is a min-heap on due. It is written out because container/heap boxes
// every element, and these loops are most of the time that a fit takes.
type jobs []job

func (h *jobs) push(j job) {
	i := len(*h)
	heap := append(*h, j)
	for ; i > 0 && heap[(i-1)/2].due > j.due; i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i], *h = j, heap
}

func (h *jobs) pop() {
	last := (*h)[len(*h)-1]
	if *h = (*h)[:len(*h)-1]; len(*h) > 0 {
		h.replaceFirst(last)
	}
}

func (h jobs) replaceFirst(j job) {
	i := 0
	for child := 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].due < h[child].due {
			child++
		}
		if h[child].due >= j.due {
			break
		}
		h[i], i = h[child], child
	}
	h[i] = j
}
