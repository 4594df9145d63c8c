package shard

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

func TestShardsHandOverServerTiming(t *testing.T) {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Server-Timing", "db;dur=2")
	}))
	defer service.Close()
	load := loadgen.Config{Requests: []loadgen.Request{{URL: service.URL}}, Seed: 1}

	r := coordinate(t.Context(), t, load, fixed(t, 300*ms, 200), realShards(t, load)...)

	var ok, timed int
	for _, record := range r.records {
		if record.Outcome == results.OK {
			ok++
		}
	}
	for _, e := range r.events {
		if e.Timings != nil {
			timed += e.Timings.Responses
		}
	}
	if ok == 0 || timed != ok {
		t.Errorf("%d of %d responses were timed", timed, ok)
	}
}
