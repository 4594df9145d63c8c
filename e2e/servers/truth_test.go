package servers

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// overhead measures, without loadfit, what a server adds to the time that its
// handler means to take: over requests sent one at a time, latency less the
// seconds that the answer states. It takes the median, so that a stall of the
// machine does not move the truth.
func overhead(t *testing.T, url string) time.Duration {
	t.Helper()
	client := &http.Client{Transport: &http.Transport{}, Timeout: 30 * time.Second}
	defer client.CloseIdleConnections()
	extras := make([]time.Duration, 100)
	for i := range extras {
		start := time.Now()
		response, err := client.Get(strings.ReplaceAll(url, "{{seq}}", fmt.Sprint("truth", i)))
		must(t, err)
		body, err := io.ReadAll(response.Body)
		must(t, err)
		must(t, response.Body.Close())
		latency := time.Since(start)
		meant, err := strconv.ParseFloat(string(body), 64)
		must(t, err)
		extras[i] = latency - time.Duration(meant*float64(time.Second))
	}
	slices.Sort(extras)
	return extras[len(extras)/2]
}
