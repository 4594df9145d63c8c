//go:build !unix

package pool

import "math"

func descriptorLimit() int64 { return math.MaxInt32 }
