package verdict

import (
	"strings"
	"testing"
)

var wellWritten = map[string]SLO{
	"p95<200ms":                    {Metric: Percentile, Quantile: 0.95, Limit: 0.2},
	" P95 < 200 MS ":               {Metric: Percentile, Quantile: 0.95, Limit: 0.2},
	"p(99.9)<=1.5s":                {Metric: Percentile, Quantile: 0.999, Limit: 1.5, OrEqual: true},
	"p999≤500µs":                   {Metric: Percentile, Quantile: 0.999, Limit: 0.0005, OrEqual: true},
	"median<1m":                    {Metric: Percentile, Quantile: 0.5, Limit: 60},
	"mean<50ms@150":                {Metric: Mean, Limit: 0.05, UpTo: 150},
	"max<2s @ 0.5 req/s":           {Metric: Max, Limit: 2, UpTo: 0.5},
	"errors<0.1%":                  {Metric: Errors, Limit: 0.001},
	"errors<=0":                    {Metric: Errors, OrEqual: true},
	"get  /orders/{{seq}}:p50<1s":  {Metric: Percentile, Quantile: 0.5, Limit: 1, Endpoint: "GET /orders/{{seq}}"},
	"/v1/jobs:run: errors<1%@20/s": {Metric: Errors, Limit: 0.01, UpTo: 20, Endpoint: "/v1/jobs:run"},
}

func TestParseSLO(t *testing.T) {
	for text, want := range wellWritten {
		if got, err := ParseSLO(text); got != want || err != nil {
			t.Errorf("ParseSLO(%q) = %#v, %v; want %#v", text, got, err, want)
		}
	}
}

func TestMisspeltSLOsSayWhatToWrite(t *testing.T) {
	for text, want := range map[string]string{
		"":                       "in quotes",
		"p95":                    "in quotes",
		"p95>200ms":              "upper limit",
		"p95=200ms":              "upper limit",
		"95p<200ms":              "did you mean p95?",
		"maen<1s":                "mean, max or errors",
		"error_rate<1%":          "did you mean errors?",
		"p0.95<1s":               "at least 1",
		"p950<1s":                "below 100",
		"p95<200":                "200ms or 200s",
		"p95<":                   "not a latency",
		"p95<5%":                 "not a latency",
		"p95<-1s":                "not a latency",
		"p95<0,2s":               "with a point",
		"errors<0.01":            "0.01% or 1%",
		"errors<5ms":             "percentage",
		"errors<NaN%":            "percentage",
		"errors<0%":              "errors<=0%",
		"errors<200%":            "no run could break",
		"p95<1s@":                "not a rate",
		"p95<1s@inf":             "not a rate",
		":p95<1s":                "name an endpoint",
		"GET /a p95<1s":          "colon",
		"p95<200ms,errors<1%":    "of its own",
		"p95<200ms /a:errors<1%": "of its own",
	} {
		if _, err := ParseSLO(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseSLO(%q): error %v, want one saying %q", text, err, want)
		}
	}
}

func FuzzParseSLO(f *testing.F) {
	for text := range wellWritten {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		slo, err := ParseSLO(text)
		if err != nil {
			return
		}
		if again, err := ParseSLO(slo.String()); again != slo || err != nil {
			t.Errorf("%q is %#v, but %q is %#v, %v", text, slo, slo.String(), again, err)
		}
	})
}

func TestParseTolerance(t *testing.T) {
	for text, want := range map[string]float64{"5%": 0.05, "2.5 %": 0.025, "0": 0, "150%": 1.5} {
		if got, err := ParseTolerance(text); got != want || err != nil {
			t.Errorf("ParseTolerance(%q) = %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "5", "0.05", "-5%", "NaN%", "five%"} {
		if _, err := ParseTolerance(text); err == nil {
			t.Errorf("ParseTolerance(%q) gave no error", text)
		}
	}
}
