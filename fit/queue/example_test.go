package queue_test

import (
	"fmt"
	"log"

	"github.com/loadfit/loadfit/fit/queue"
)

func ExampleMMC() {
	q := queue.MMC{Lambda: 100, Mu: 20, Servers: 6}
	fmt.Printf("%.0f%% wait, mean %.0f ms, p95 %.0f ms\n", 100*q.PWait(), 1e3*q.W(), 1e3*q.Quantile(0.95))
	// Output: 59% wait, mean 79 ms, p95 212 ms
}

func ExampleMMCK() {
	q := queue.MMCK{Lambda: 30, Mu: 10, Servers: 1, Limit: 1}
	fmt.Printf("%.0f%% rejected, %.1f served a second\n", 100*q.PBlock(), q.Goodput())
	// Output: 75% rejected, 7.5 served a second
}

func ExampleMG1() {
	for _, cv2 := range []float64{0, 1, 4} {
		fmt.Printf("CV² %v: %.1f waiting\n", cv2, queue.MG1{Lambda: 80, Mu: 100, CV2: cv2}.Lq())
	}
	// Output:
	// CV² 0: 1.6 waiting
	// CV² 1: 3.2 waiting
	// CV² 4: 8.0 waiting
}

func ExampleUSL() {
	law := queue.USL{Sigma: 0.04, Kappa: 0.0024}
	workers, speedup := law.Peak()
	fmt.Printf("%.0f workers do the work of %.1f\n", workers, speedup)
	// Output: 20 workers do the work of 7.5
}

func ExampleFitUSL() {
	law, single, err := queue.FitUSL([]float64{1, 2, 6, 16}, []float64{110, 200, 440, 704})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("σ = %.2f, κ = %v, %.0f a second alone\n", law.Sigma, law.Kappa, single)
	// Output: σ = 0.10, κ = 0, 110 a second alone
}

func ExampleOverload() {
	surge := queue.Overload{Lambda: 250, Capacity: 200, CV2: 1}
	fmt.Printf("after a minute the wait is %.0f s; at 150 a second it clears in %.0f s\n", surge.Wait(60), surge.Recovery(60, 150))
	// Output: after a minute the wait is 15 s; at 150 a second it clears in 60 s
}

func ExampleNewNetwork() {
	nodes := []queue.Node{
		{Name: "web", Workers: 8, Mu: 50, Entry: 1, Next: []float64{1: 0.5}},
		{Name: "db", Workers: 1, Mu: 100},
	}
	network, err := queue.NewNetwork(nodes)
	if err != nil {
		log.Fatal(err)
	}
	node, rate := network.Bottleneck()
	fmt.Printf("%s saturates at %.0f a second; at 100 the mean is %.0f ms\n", nodes[node].Name, rate,
		1e3*network.Predict(100, 10_000, 1).Mean)
	// Output: db saturates at 200 a second; at 100 the mean is 30 ms
}

func ExampleService() {
	regular := queue.Service(0.02, 0.25)
	fmt.Printf("%.0f ms at least, p95 %.0f ms\n", 1e3*regular.Quantile(0), 1e3*regular.Quantile(0.95))
	// Output: 10 ms at least, p95 40 ms
}

func ExampleSystem_Predict() {
	for _, balancing := range []queue.Balancing{queue.Random, queue.Shared} {
		system := queue.System{Pods: 7, Balancing: balancing, Workers: 1, Service: queue.Service(0.05, 1)}
		fmt.Printf("%s: p95 %.0f ms\n", balancing, 1e3*system.Predict(100, 100_000, 1).Quantile(0.95))
	}
	// Output:
	// random: p95 524 ms
	// shared: p95 163 ms
}

func ExampleSystem_Replay() {
	system := queue.System{Workers: 1, Limit: 2, Service: queue.Service(1, 0)}
	fmt.Println(system.Replay([]float64{0, 0.25, 0.5, 3}, 1))
	// Output: [1 1.75 NaN 1]
}
