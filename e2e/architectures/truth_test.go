package architectures

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

const (
	// inFlight is at least four times capacity × unloaded latency for every service.
	inFlight = 64
	// settling lets the JIT compilers finish, and the requests in flight become
	// mostly cache misses: until they do, hits flatter the count.
	settling = 4 * time.Second
	counting = 12 * time.Second
	// designTolerance allows for the programs' own overhead. A capacity further
	// from the design means that something else is the bottleneck.
	designTolerance = 0.25
)

// trueCapacity counts, without loadfit, the completions that a plain client
// gets. It must run before any second client starts, whose rate it subtracts.
func (s service) trueCapacity(t *testing.T, url string) float64 {
	t.Helper()
	finishes := rig.ClosedLoop(t, inFlight, settling+counting, func(n int) string { return evenly(url, n) })
	first, _ := slices.BinarySearch(finishes, settling)
	last, _ := slices.BinarySearch(finishes, settling+counting)
	total := float64(last-first) / counting.Seconds()
	t.Logf("a plain client gets %.0f req/s, of the %.0f designed", total, s.designed)
	if math.Abs(total/s.designed-1) > designTolerance {
		t.Error("that is not the bottleneck designed: is the machine busy?")
	}
	return total - s.otherRate
}

// evenly gives request n its quantile of the service's work. Multiples of the
// golden ratio cover 0 to 1 so evenly that the count has next to no sampling
// error; with random work it would be 1 to 2%.
func evenly(url string, n int) string {
	url, _, _ = strings.Cut(url, "?")
	_, quantile := math.Modf(float64(n) * math.Phi)
	return url + "?u=" + strconv.FormatFloat(quantile, 'f', -1, 64)
}
