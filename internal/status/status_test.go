package status

import (
	"testing"

	"github.com/loadfit/loadfit/results"
)

func TestClassOf(t *testing.T) {
	for _, c := range []struct {
		outcome results.Outcome
		status  int
		want    Class
	}{
		{results.OK, 200, Served},
		{results.OK, 503, Served}, // the user expects it
		{results.BadStatus, 429, Rejected},
		{results.BadStatus, 503, Rejected},
		{results.BadStatus, 504, TimedOut},
		{results.TimedOut, 503, TimedOut}, // its body never ended
		{results.Abandoned, 0, TimedOut},
		{results.BadStatus, 500, Failed},
		{results.BadStatus, 502, Failed},
		{results.Broken, 200, Broken},
		{results.Broken, 0, Broken},
	} {
		if got := ClassOf(results.Record{Outcome: c.outcome, Status: c.status}); got != c.want {
			t.Errorf("%+v has class %d", c, got)
		}
	}
}

func TestKindsOfStatus(t *testing.T) {
	counts := map[int]int{200: 1, 302: 2, 304: 4, 401: 8, 407: 16, 429: 32, 502: 64, 503: 128, 504: 256}
	for want, is := range map[int]func(int) bool{
		1 + 4: IsSuccess, 2: IsRedirect, 8 + 16: IsDenial, 32 + 128: IsRejection, 128: IsUnavailable, 64 + 256: IsGatewayFailure,
		8 + 16 + 32 + 64 + 128 + 256: IsError,
	} {
		got := 0
		for code, count := range counts {
			if is(code) {
				got += count
			}
		}
		if got != want {
			t.Errorf("counted %d, want %d", got, want)
		}
	}
}
