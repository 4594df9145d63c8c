package rig

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// ClosedLoop keeps a number of requests in flight for a time, and returns when
// each one finished, in order. The url function is given the request's number.
func ClosedLoop(t *testing.T, inFlight int, length time.Duration, url func(n int) string) []time.Duration {
	t.Helper()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: inFlight}, Timeout: 30 * time.Second}
	defer client.CloseIdleConnections()
	var (
		sent     atomic.Int64
		mu       sync.Mutex
		finishes []time.Duration
		failure  error
		clients  sync.WaitGroup
	)
	start := time.Now()
	for range inFlight {
		clients.Go(func() {
			for err := error(nil); err == nil && time.Since(start) < length; {
				err = Fetch(client, url(int(sent.Add(1))))
				mu.Lock()
				finishes, failure = append(finishes, time.Since(start)), cmp.Or(failure, err)
				mu.Unlock()
			}
		})
	}
	clients.Wait()
	Must(t, failure)
	return finishes
}

// Fetch reads a response, and wants status 200.
func Fetch(client *http.Client, url string) error {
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
