package measure

import (
	"testing"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

func TestAGRPCFailureIsListedByNameAndCountedByItsMeaning(t *testing.T) {
	const resourceExhausted, unauthenticated = 8, 16
	s := script{requests: 1000, request: func(i int, r *results.Record) {
		if code := map[int]uint32{0: resourceExhausted, 1: resourceExhausted, 2: unauthenticated}[i%10]; code != 0 {
			r.Outcome, r.Status, r.Error = results.BadStatus, status.OfGRPC(code), status.GRPCName(status.OfGRPC(code))
		}
	}}.summary(t)
	if s.Rejected != 200 || s.denied != 100 || len(s.Statuses) != 1 || s.Errors[0] != (ErrorCount{"gRPC RESOURCE_EXHAUSTED", 200}) {
		t.Errorf("%d rejected and %d denied; statuses %v, errors %v", s.Rejected, s.denied, s.Statuses, s.Errors)
	}
}
