package numeric

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
)

// Parallel says whether independent jobs may use every core.
type Parallel bool

// Each runs jobs 0 to n−1, and returns when all are done.
func (p Parallel) Each(n int, job func(i int)) {
	var next atomic.Int64
	drain := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			job(i)
		}
	}
	var others sync.WaitGroup
	var fault atomic.Pointer[error]
	if p {
		for range min(n, runtime.GOMAXPROCS(0)) - 1 {
			others.Go(func() {
				defer func() { // hand a panic to the caller, who can recover it
					if value := recover(); value != nil {
						fault.Store(new(fmt.Errorf("%v", value)))
					}
				}()
				drain()
			})
		}
	}
	drain()
	others.Wait()
	if err := fault.Load(); err != nil {
		panic(*err)
	}
}
