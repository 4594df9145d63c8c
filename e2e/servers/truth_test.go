package servers

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"
)

// saturatedServiceTime measures, without loadfit, how long a request holds a
// worker: a plain client keeps every worker busy with requests of constant
// length, and counts completions. A lone request's latency would not do, since
// connecting and waking an idle server hold no worker. It takes the median over
// short spans, so that a stall of the machine does not move the truth.
func saturatedServiceTime(t *testing.T, url string, workers int) time.Duration {
	t.Helper()
	const rounds = 12 // of every worker, in a span
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: workers + 2}, Timeout: 30 * time.Second}
	defer client.CloseIdleConnections()
	var (
		mu       sync.Mutex
		finishes []time.Duration
		failures error
		clients  sync.WaitGroup
	)
	start := time.Now()
	for range workers + 2 {
		clients.Go(func() {
			for err := error(nil); err == nil && time.Since(start) < 3*time.Second; {
				err = fetch(client, url)
				mu.Lock()
				finishes, failures = append(finishes, time.Since(start)), errors.Join(failures, err)
				mu.Unlock()
			}
		})
	}
	clients.Wait()
	must(t, failures)
	var spans []time.Duration
	for i := rounds * workers; i < len(finishes); i++ {
		spans = append(spans, finishes[i]-finishes[i-rounds*workers])
	}
	slices.Sort(spans)
	return spans[len(spans)/2] / rounds
}

func fetch(client *http.Client, url string) error {
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}
