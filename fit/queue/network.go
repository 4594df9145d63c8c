package queue

import (
	"container/heap"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/loadfit/loadfit/internal/stat"
)

// Node is one service of a [Network]: pods that are each an M/M/c queue,
// under random balancing.
type Node struct {
	Name    string  // for error messages
	Pods    int     // 0 means 1
	Workers int     // in each pod
	Mu      float64 // of one worker
	Delay   float64 // added to each visit; occupies no worker

	// Entry is the share of outside requests that start here.
	Entry float64
	// Next[j] is the probability of going on to node j. The rest leave.
	Next []float64
}

// Network is an open Jackson network. A request holds a worker at one node at
// a time, which a service that blocks on its calls does not do.
type Network struct {
	nodes  []Node
	visits []float64
}

// maxVisits bounds the nodes that a request visits on average.
const maxVisits = 10_000

// NewNetwork solves the traffic equations, or says why they have no solution.
func NewNetwork(nodes []Node) (*Network, error) {
	n := &Network{nodes: slices.Clone(nodes)}
	entries := make([]float64, len(nodes))
	for i := range n.nodes {
		node := &n.nodes[i]
		if err := node.check(len(nodes)); err != nil {
			return nil, fmt.Errorf("%q: %w", node.Name, err)
		}
		node.Pods, entries[i] = max(node.Pods, 1), node.Entry
		node.Next = slices.Concat(node.Next, make([]float64, len(nodes)-len(node.Next)))
	}
	if sum := floats.Sum(entries); math.Abs(sum-1) > 1e-6 {
		return nil, fmt.Errorf("the entry shares add up to %.6g, not 1", sum)
	}
	// visits = entries + Pᵀ·visits, over the nodes that requests can reach.
	reached := n.reached()
	equations := mat.NewDense(len(nodes), len(nodes), nil)
	for from, node := range n.nodes {
		for to, p := range node.Next {
			if reached[from] {
				equations.Set(to, from, -p)
			}
		}
		equations.Set(from, from, equations.At(from, from)+1)
	}
	n.visits = make([]float64, len(nodes))
	err := mat.NewVecDense(len(nodes), n.visits).SolveVec(equations, mat.NewVecDense(len(nodes), entries))
	if err != nil || !(floats.Norm(n.visits, 1) <= maxVisits) || slices.Min(n.visits) < -1e-9 {
		return nil, errors.New("the routes hold a loop that requests never, or hardly ever, leave")
	}
	return n, nil
}

func (n *Node) check(nodes int) error {
	switch {
	case n.Workers < 1 || n.Pods < 0 || !(n.Mu > 0) || math.IsInf(n.Mu, 1):
		return errors.New("workers, pods and μ must be positive")
	case !(n.Delay >= 0 && n.Entry >= 0) || slices.ContainsFunc(n.Next, func(p float64) bool { return !(p >= 0) }):
		return errors.New("the delay and the shares must not be negative")
	case len(n.Next) > nodes:
		return errors.New("a route leads to no node")
	case floats.Sum(n.Next) > 1+1e-9:
		return fmt.Errorf("the routes onward add up to %.6g, but each request takes at most one: chain the services, or "+
			"loop back for repeated visits", floats.Sum(n.Next))
	}
	return nil
}

func (n *Network) reached() []bool {
	reached := make([]bool, len(n.nodes))
	var visit func(int)
	visit = func(i int) {
		reached[i] = true
		for next, p := range n.nodes[i].Next {
			if p > 0 && !reached[next] {
				visit(next)
			}
		}
	}
	for i, node := range n.nodes {
		if node.Entry > 0 {
			visit(i)
		}
	}
	return reached
}

// Visits is the mean number of times that a request comes to a node.
func (n *Network) Visits(node int) float64 { return max(n.visits[node], 0) }

// Pod is the queue in one pod of a node when requests enter the network at the
// given rate.
func (n *Network) Pod(node int, rate float64) MMC {
	at := n.nodes[node]
	return MMC{Lambda: rate * n.Visits(node) / float64(at.Pods), Mu: at.Mu, Servers: at.Workers}
}

// Bottleneck is the node that saturates first, and the outside rate at which it does.
func (n *Network) Bottleneck() (node int, rate float64) {
	for i := range n.nodes {
		if n.Pod(i, 1).Rho() > n.Pod(node, 1).Rho() {
			node = i
		}
	}
	return node, 1 / n.Pod(node, 1).Rho()
}

// Predict gives the end-to-end time at a rate. The mean is exact. Percentiles
// have no formula where requests overtake one another, so they come from
// simulating the given number of requests after a warm-up.
func (n *Network) Predict(rate float64, requests int, seed uint64) Prediction {
	var mean float64
	for i, node := range n.nodes {
		mean += n.Visits(i) * (n.Pod(i, rate).W() + node.Delay)
	}
	if math.IsInf(mean, 1) {
		return Prediction{Mean: mean}
	}
	requests = max(requests, 100)
	warmup := requests/5 + int(min(20*rate*mean, 3*float64(requests)))
	return Prediction{Stable: true, Mean: mean, quantile: n.simulate(rate, warmup, requests, seed).Quantile}
}

// simulate takes visits in order of time. Under first come, first served, a
// visit's end is known as soon as it arrives.
func (n *Network) simulate(rate float64, warmup, requests int, seed uint64) *stat.Sketch {
	rng := rand.New(rand.NewPCG(seed, 4))
	entries, busy := make([]float64, len(n.nodes)), make([][]events, len(n.nodes))
	for i, node := range n.nodes {
		entries[i], busy[i] = node.Entry, make([]events, node.Pods)
	}
	floats.Scale(1/floats.Sum(entries), entries)
	var (
		times   stat.Sketch
		pending events
	)
	for id, arrival := 0, 0.0; times.Count() < requests; {
		var e event
		if len(pending) > 0 && pending[0].at < arrival {
			e = heap.Pop(&pending).(event)
		} else {
			e = event{at: arrival, entered: arrival, node: min(choose(entries, rng), len(entries)-1),
				measured: id >= warmup && id < warmup+requests}
			id, arrival = id+1, arrival+rng.ExpFloat64()/rate
		}
		node := n.nodes[e.node]
		workers := &busy[e.node][rng.IntN(node.Pods)]
		if len(*workers) == node.Workers {
			e.at = max(e.at, heap.Pop(workers).(event).at)
		}
		e.at += rng.ExpFloat64() / node.Mu
		heap.Push(workers, event{at: e.at})
		e.at += node.Delay
		if e.node = choose(node.Next, rng); e.node < len(n.nodes) {
			heap.Push(&pending, e)
		} else if e.measured {
			times.Add(e.at - e.entered)
		}
	}
	return &times
}

// choose draws an index by its share, or len(shares) with the share left over.
func choose(shares []float64, rng *rand.Rand) int {
	u := rng.Float64()
	for i, share := range shares {
		if u -= share; u < 0 {
			return i
		}
	}
	return len(shares)
}

type event struct {
	at, entered float64
	node        int
	measured    bool
}

// events is a heap, earliest first.
type events []event

func (e events) Len() int           { return len(e) }
func (e events) Less(i, j int) bool { return e[i].at < e[j].at }
func (e events) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)        { *e = append(*e, x.(event)) }
func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}
