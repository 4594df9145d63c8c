package timing

import (
	"math"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/splitmix"
	"github.com/loadfit/loadfit/results"
)

const (
	samplesPerSecond = 200 // enough for a mean, and too few to slow the generator
	patience         = 32  // responses without the headers, after which a stage stops looking for them
	batchLength      = time.Second
	mostParts        = 16 // in a batch
)

// Sampler reads the headers of some of one stage's responses. Its methods may be called concurrently.
type Sampler struct {
	stride atomic.Uint64 // one request in so many is sampled; 0 for none
	emit   func(results.Event)

	mu          sync.Mutex
	misses      int
	found       bool
	batch       results.Timings
	first, last time.Duration // when the batch's requests were scheduled
}

// NewSampler samples nothing if the rate, in requests a second, is 0.
func NewSampler(rate float64, emit func(results.Event)) *Sampler {
	s := &Sampler{emit: emit}
	s.stride.Store(uint64(math.Ceil(rate / samplesPerSecond)))
	return s
}

// Wants chooses by a request's number alone: a choice by the clock would favour those that follow a lull.
func (s *Sampler) Wants(seq uint64) bool {
	stride := s.stride.Load()
	return stride > 0 && splitmix.Mix(seq)%stride == 0
}

// Add takes a request that the Sampler wanted, and the headers of its response.
func (s *Sampler) Add(record *results.Record, header http.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var whole, sum, longest time.Duration
	timed := false
	for name, length := range parts(header) {
		timed = true
		s.addPart(name, length)
		if name == upstream || strings.EqualFold(name, total) {
			whole = max(whole, length)
		}
		sum, longest = sum+length, max(longest, length)
	}
	if !timed {
		if s.misses++; s.misses >= patience && !s.found {
			s.stride.Store(0)
		}
		return
	}
	latency := record.Finished - record.Sent
	switch {
	case whole > 0:
	case sum <= latency:
		whole = sum
	default: // the parts overlap
		whole = longest
	}
	if s.batch.Responses == 0 {
		s.first, s.found = record.Scheduled, true
	}
	s.last = record.Scheduled
	s.batch.Responses++
	s.batch.Latency += latency
	s.batch.Inside += min(whole, latency)
	if s.last-s.first >= batchLength {
		s.flush()
	}
}

func (s *Sampler) addPart(name string, length time.Duration) {
	if s.batch.Parts == nil {
		s.batch.Parts = map[string]time.Duration{}
	}
	if _, known := s.batch.Parts[name]; known || len(s.batch.Parts) < mostParts {
		s.batch.Parts[strings.Clone(name)] += length // a clone lets go of the other headers
	}
}

// Flush emits what the Sampler still holds.
func (s *Sampler) Flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flush()
}

func (s *Sampler) flush() {
	if s.batch.Responses > 0 {
		s.emit(results.Event{At: (s.first + s.last) / 2, Kind: results.Measured, Timings: new(s.batch)})
		s.batch = results.Timings{}
	}
}
