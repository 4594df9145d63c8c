//go:build !unix

package loadgen

import "math"

func descriptorLimit() int64 { return math.MaxInt32 }
