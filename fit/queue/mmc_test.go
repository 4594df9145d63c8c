package queue_test

import (
	"flag"
	"math"
	"os"
	"testing"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/fit/queue"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line may still override it
	os.Exit(m.Run())
}

type failer interface {
	Helper()
	Errorf(format string, args ...any)
}

// near checks a relative tolerance, and fails on NaN.
func near(t failer, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s = %.9g, want %.9g within %g", what, got, want, tolerance)
	}
}

func TestMMCMatchesExactValues(t *testing.T) {
	for _, row := range exactMMC {
		q := queue.MMC{Lambda: row.lambda, Mu: row.mu, Servers: row.servers}
		near(t, "PWait", q.PWait(), row.pWait, 1e-6)
		if row.lq > 1e-20 {
			near(t, "Lq", q.Lq(), row.lq, 1e-6)
		} else {
			near(t, "Lq", q.Lq(), row.lq, 1e-5) // given to five digits
		}
		near(t, "mean", 1e3*q.W(), row.mean, 1e-6)
		near(t, "p50", 1e3*q.Quantile(0.5), row.p50, 1e-6)
		near(t, "p95", 1e3*q.Quantile(0.95), row.p95, 1e-6)
		near(t, "p99", 1e3*q.Quantile(0.99), row.p99, 1e-6)
		if t.Failed() {
			t.Fatalf("in %+v", q)
		}
	}
}

func TestMMCMatchesPublishedWaits(t *testing.T) {
	for row, waits := range publishedWaits {
		for column, want := range waits {
			q := queue.MMC{Lambda: float64((row+1)*(column+1)) / 10, Mu: 1, Servers: row + 1}
			if !(math.Abs(q.Wq()-want) <= 1e-4) {
				t.Errorf("%+v waits %v, want %v", q, q.Wq(), want)
			}
		}
	}
}

func anyMMC(t *rapid.T) queue.MMC {
	q := queue.MMC{Mu: rapid.Float64Range(0.01, 1e4).Draw(t, "mu"), Servers: rapid.IntRange(1, 150).Draw(t, "servers")}
	q.Lambda = rapid.Float64Range(0.01, 0.95).Draw(t, "rho") * q.Mu * float64(q.Servers)
	return q
}

func TestMMCIsConsistent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q := anyMMC(t)
		var total, mean, waiting float64
		for n := range q.Servers + 600 {
			p := q.P(n)
			total, mean = total+p, mean+float64(n)*p
			if n >= q.Servers {
				waiting += p
			}
		}
		near(t, "sum of P(n)", total, 1, 1e-9)
		near(t, "mean of P(n)", mean, q.L(), 1e-9)
		near(t, "P(n ≥ c)", 1+waiting, 1+q.PWait(), 1e-9)
		p := rapid.Float64Range(0.001, 0.9999).Draw(t, "p")
		near(t, "Survival(Quantile(p))", q.Survival(q.Quantile(p)), 1-p, 1e-9)
	})
}

func TestMMCStatesBalanceAtTenThousandServers(t *testing.T) {
	q := queue.MMC{Lambda: 498_000, Mu: 50, Servers: 10_000}
	for _, n := range []int{9_500, 9_960, 10_000, 10_500} {
		near(t, "flow down", q.P(n)*float64(min(n, q.Servers))*q.Mu, q.P(n-1)*q.Lambda, 1e-8)
	}
	if q.P(9_960) < 1e-3 {
		t.Errorf("the mode has probability %v", q.P(9_960))
	}
}

func TestNoSteadyState(t *testing.T) {
	for _, lambda := range []float64{200, 300} {
		q := queue.MMC{Lambda: lambda, Mu: 50, Servers: 4}
		single := queue.MG1{Lambda: lambda, Mu: 200}
		p := queue.System{Workers: 4, Service: queue.Service(0.02, 0)}.Predict(lambda, 1000, 1)
		for i, v := range []float64{q.W(), q.Lq(), q.Quantile(0.5), single.L(), p.Mean, p.Quantile(0.5)} {
			if !math.IsInf(v, 1) {
				t.Errorf("at %v, figure %d is %v, want +Inf", lambda, i, v)
			}
		}
		if q.PWait() != 1 || q.P(3) != 0 || q.Survival(9) != 1 || p.Stable {
			t.Errorf("%+v has a steady state", q)
		}
	}
}
