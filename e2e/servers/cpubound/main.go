// Command cpubound is an ordinary Go server whose handler computes. It has no
// pool and no queue: requests share the processor as the scheduler sees fit.
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"log"
	"net/http"
	"time"
)

func main() {
	address := flag.String("listen", "127.0.0.1:8080", "address to serve on")
	work := flag.Duration("work", 12*time.Millisecond, "processor time for each request")
	flag.Parse()
	log.Fatal(http.ListenAndServe(*address, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		compute(*work)
		fmt.Fprint(w, work.Seconds())
	})))
}

// compute hashes until it has had the processor for the given time, so that its
// cost does not drift with the clock speed of a shared machine.
func compute(work time.Duration) {
	const preempted = 500 * time.Microsecond // one round takes far less
	var block [1024]byte
	for last := time.Now(); work > 0; {
		sum := sha256.Sum256(block[:])
		copy(block[:], sum[:])
		now := time.Now()
		if round := now.Sub(last); round < preempted {
			work -= round
		}
		last = now
	}
}
