//go:build unix

package pool

import (
	"math"
	"sync"
	"syscall"
)

// descriptorLimit is how many files the process may hold open.
var descriptorLimit = sync.OnceValue(func() int64 {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int64(min(limit.Cur, math.MaxInt32))
})
