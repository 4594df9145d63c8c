package servers

import (
	"slices"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// saturatedServiceTime measures, without loadfit, how long a request holds a
// worker: a plain client keeps every worker busy with requests of constant
// length, and counts completions. A lone request's latency would not do, since
// connecting and waking an idle server hold no worker. It takes the median over
// short spans, for longer than another test's report keeps both cores busy, so that neither that nor a stall of the
// machine moves the truth.
func saturatedServiceTime(t *testing.T, url string, workers int) time.Duration {
	t.Helper()
	const rounds = 12 // of every worker, in a span
	finishes := rig.ClosedLoop(t, workers+2, 10*time.Second, func(int) string { return url })
	var spans []time.Duration
	for i := rounds * workers; i < len(finishes); i++ {
		spans = append(spans, finishes[i]-finishes[i-rounds*workers])
	}
	slices.Sort(spans)
	return spans[len(spans)/2] / rounds
}
