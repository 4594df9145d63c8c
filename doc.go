// Package loadfit load-tests an HTTP service from Go, and gives the verdicts
// and reports of the loadfit command.
//
// [Run] sends Poisson load and judges it by SLOs, [Analyze] does the same for a
// saved run or another tool's results, and [Compare] says whether one run is
// worse than another.
//
//	report, err := loadfit.Run(t.Context(), loadfit.Test{
//		URL: url, Rates: []float64{80}, Duration: 5 * time.Second, SLOs: []string{"p95<200ms"},
//	})
//	if err != nil {
//		t.Fatal(err)
//	}
//	if !report.Passed() {
//		t.Fatal(report)
//	}
//
// An error means that the work could not be done. A service that is slow, or
// that fails its requests, is not an error: it shows in the [Verdict].
//
// The package prints nothing, saves a run only when asked to, and changes no
// setting of the Go runtime. All of it is safe for concurrent use, though runs
// that share a machine slow each other.
package loadfit
