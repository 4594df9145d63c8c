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
// handler means to take: the mean, over requests sent one at a time, of latency
// less the seconds that the answer states. The slowest tenth is left out, so
// that one stall of the machine does not move the truth.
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
	extras = extras[:len(extras)*9/10]
	var sum time.Duration
	for _, extra := range extras {
		sum += extra
	}
	return sum / time.Duration(len(extras))
}
