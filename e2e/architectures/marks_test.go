package architectures

import (
	"fmt"
	"sync"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

// mark is a claim about a report, and the percentage of services of which it must hold.
type mark struct {
	claim   string
	percent int

	mu          sync.Mutex
	held, tried int
}

var (
	capacityNear    = &mark{claim: "capacity is within 10%", percent: 90}
	capacityCovered = &mark{claim: "capacity's range covers the truth", percent: 90}
	workersCovered  = &mark{claim: "workers' range covers the truth", percent: 90}
	causeFirst      = &mark{claim: "cause: the true one is first", percent: 75}
	causeHonest     = &mark{claim: "cause: none is asserted with the true one unlisted", percent: 95}
	forecastNear    = &mark{claim: "p95 forecast is within 15%", percent: 75}
	forecastCovered = &mark{claim: "p95 forecast's range covers what was observed", percent: 90}
	saturationNear  = &mark{claim: "unaided, saturation is within 5% in under 90 s", percent: 95}

	marksTable = rig.Table{Header: "| claim | held | needs | |\n|---|--:|--:|---|"}
)

// score counts one service, and returns a sign for the table.
func (m *mark) score(holds bool) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tried++
	if holds {
		m.held++
	}
	return sign(holds)
}

func sign(holds bool) string {
	if holds {
		return "✓"
	}
	return "✗"
}

func checkMarks(t *testing.T) {
	for _, m := range []*mark{
		capacityNear, capacityCovered, workersCovered, causeFirst, causeHonest, forecastNear, forecastCovered, saturationNear,
	} {
		if m.tried == 0 {
			continue // left out by -run
		}
		passed := 100*m.held >= m.percent*m.tried
		marksTable.Add(fmt.Sprintf("| %s | %d of %d | %d%% | %s |", m.claim, m.held, m.tried, m.percent, sign(passed)))
		if !passed {
			t.Errorf("%q holds for %d of %d services, want %d%%", m.claim, m.held, m.tried, m.percent)
		}
	}
}
