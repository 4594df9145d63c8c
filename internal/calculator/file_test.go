package calculator

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/fitted"
)

const shop = `rate: 100
services:
  web:
    mu: 50
    workers: 1
    pods: 4
    next: {db: 50%}
  db:
    run: runs/db.run
`

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func network(t *testing.T, text string, rate *float64) (*Flow, error) {
	t.Helper()
	path := write(t, text)
	return Network(path, rate, func(run string) (fitted.Run, error) {
		switch run {
		case filepath.Join(filepath.Dir(path), "runs", "db.run"):
			return fittedRun(), nil
		case filepath.Join(filepath.Dir(path), "short.run"):
			return fitted.Run{Doubt: "Run it again."}, nil
		}
		return fitted.Run{}, errors.New("no such run")
	})
}

func TestNetwork(t *testing.T) {
	windows := "\ufeff" + strings.NewReplacer("\n", "\r\n", "/", `\`, ": ", ":\u00a0").Replace(shop)
	for _, text := range []string{shop, windows, "---\n" + shop + "---\n"} {
		a, err := network(t, strings.Replace(text, "50%", "0.6", 1), nil)
		sound(t, a, err)
		near(t, "greatest rate", a.Capacity, 100/0.6, 1e-9)
		near(t, "mean", a.LatencyMS.Mean, 40+0.6*25, 1e-9)
		near(t, "load of web", a.Services[0].Rho, 0.5, 1e-9)
		if *a.Bottleneck != "db" || a.LatencyMS.P95 == nil || len(a.Warnings) > 0 {
			t.Errorf("got\n%s", a.Brief())
		}
	}
}

func TestNetworkWithoutAnAnswer(t *testing.T) {
	a, err := network(t, shop, new(200.0))
	if sound(t, a, err); *a.Stable || a.LatencyMS.Mean != nil {
		t.Errorf("at capacity:\n%s", a.Brief())
	}
	a, err = network(t, strings.NewReplacer("rate: 100\n", "", "web", `"\e[2J"`).Replace(shop), nil)
	if sound(t, a, err); a.Stable != nil || *a.Capacity != 200 {
		t.Errorf("without a rate:\n%s", a.Brief())
	}
	a, err = network(t, strings.Replace(shop, "runs/db", "short", 1), nil)
	if sound(t, a, err); !a.Inconclusive || a.Capacity != nil || !strings.Contains(a.Headline, "of db. Run it again.") {
		t.Errorf("without a fit:\n%s", a.Brief())
	}
}

func TestBadNetworkFiles(t *testing.T) {
	for _, c := range [][3]string{
		{"workers", "wrokers", `line 5: unknown key "wrokers"`},
		{"pods", "workers", `line 6: "workers" is given twice`},
		{"{db:", "{bd:", `line 7: there is no service "bd"`},
		{"50%", "50", `line 7: "db" must be a share`},
		{"50%", "50%, web: 60%", "line 7: the shares under next add up to 1.1"},
		{"{db: 50%}", "{web: 1, db: 0}\n    entry: 1", "loop"},
		{"{db: 50%}", "{}", "where requests enter"},
		{"mu: 50", "mu: 1,5", "line 4: mu must be a rate"},
		{"mu: 50", "delay: 5", "line 4: delay must be a time"},
		{"    mu: 50\n", "", `line 3: "web" needs mu and workers`},
		{"db.run", "db.run\n    mu: 3", "line 8: \"db\" takes mu"},
		{"db.run", "gone.run", "line 9: no such run"},
		{"mu: 50", "mu: 50 # caf\xe9", "line 4 is not UTF-8"},
		{"  db:\n", "\tdb:\n", "not tabs"},
		{shop, "```yaml\n" + shop + "```\n", "Markdown fence on line 1"},
		{shop, "", "empty"},
		{shop, "- a", "must hold lines"},
		{shop, shop + "---\n" + shop, "first YAML document"},
	} {
		if _, err := network(t, strings.Replace(shop, c[0], c[1], 1), nil); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: got %v, want %q", c[1], err, c[2])
		}
	}
}

func FuzzParseNetwork(f *testing.F) {
	f.Add(shop)
	f.Add("services: &a {a: &b {mu: 1, workers: 1, entry: 1, next: *a}, b: *b}\n---\n")
	f.Fuzz(func(t *testing.T, text string) {
		file, err := parseNetwork([]byte(text))
		if err != nil {
			return
		}
		if n, err := queue.NewNetwork(file.nodes); err == nil {
			if _, rate := n.Bottleneck(); !(rate > 0) {
				t.Errorf("the greatest rate is %v", rate)
			}
		}
	})
}

func TestScalingFiles(t *testing.T) {
	for _, text := range []string{
		"1,10.5\n2,19\n4,30",
		"Scaling; by me, v2\n\nload,throughput,\n1,10.5,\n# rerun\n2, 19 ,\n\"4\",\"30\",\n,,\n",
		"sep=;\nThroughput (req/s);note;Users\n10,5;a;1\n19;;2\n30;c;4\n",
		"n\tx\n-\t(req/s)\n1\t10.5\n2\t19\n4\t3e1\n",
		"req/s,pods\n10.5,1\n19,2\n30,4\n",
		"requestsPerSecond,size\n10.5,1\n19,2\n30,4\n",
		"error_rate,p95_ms,total_rps,num_replicas\n0,3,10.5,1\n0,3,19,2\n0,3,30,4\n",
	} {
		concurrency, throughput, err := parseScaling(text)
		if err != nil || !slices.Equal(concurrency, []float64{1, 2, 4}) || !slices.Equal(throughput, []float64{10.5, 19, 30}) {
			t.Errorf("%q gave %v, %v, %v", text, concurrency, throughput, err)
		}
	}
	for text, want := range map[string]string{
		"1;900\n2;1,250":                        `line 2: cannot read "1,250"`,
		"1;9,5\n2;1.25":                         `line 2: cannot read "1.25"`,
		"concurrency,latency_ms\n1,5\n2,6\n4,9": `line 1: the column "latency_ms" is neither`,
		"pods,rps per pod\n1,9\n2,8\n4,7":       "total throughput",
		"pods,rps\n1,900\n2,1,878.91":           "line 3: expected 2 columns",
		"rps,pods\n9,1\n#DIV/0!,2\n":            `line 3: cannot read "#DIV/0!"`,
		strings.Repeat(",", 20_000):             "16,384 columns",
		"1,10,5\n":                              "line 1: expected two columns",
		"1,5\ntotal,5\n":                        `line 2: cannot read "total"`,
		"1,5\n0,5\n":                            "line 2: the concurrency",
		"1,5\n2,NaN\n":                          `line 2: cannot read "NaN"`,
		"1,5\n2,0\n":                            "line 2: the throughput",
		"load,rps\n1,5\n2,9":                    "three different",
		"one,5\n2,9\n3,12":                      `line 1: cannot read "one"`,
	} {
		if _, err := FitScaling(write(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestScalingFilesWithThousands(t *testing.T) {
	for _, text := range []string{"1,\"1,250\"\n2,\"1,878.91\"\n", "1\t1,250\n2\t1,878.91\n", "1;1.250\n2;1.878,91\n",
		"1;1 250\n2;1\u00a0878,91\n"} {
		if _, throughput, err := parseScaling(text); err != nil || !slices.Equal(throughput, []float64{1250, 1878.91}) {
			t.Errorf("%q gave %v, %v", text, throughput, err)
		}
	}
}

func TestScalingWithoutAPeak(t *testing.T) {
	a, err := FitScaling(write(t, "1,110\n2,200\n6,440\n16,704\n"))
	sound(t, a, err)
	near(t, "Amdahl's limit", a.Law.PeakThroughput, 1100, 1e-6)
	if a.Law.PeakConcurrency != nil || !warned(a, "few-points") || warned(a, "poor-fit") {
		t.Errorf("got %+v", a)
	}
}

func FuzzParseScaling(f *testing.F) {
	f.Add("load,throughput\n1,10.5\n2,19\n")
	f.Add("req/s\tpods\n1,878.91\t2\n")
	f.Add("x;n\n\"1,5\";2\n")
	f.Fuzz(func(t *testing.T, text string) {
		concurrency, throughput, _ := parseScaling(text)
		for i, n := range concurrency {
			if !(n >= 1 && throughput[i] > 0) {
				t.Errorf("accepted %v, %v", n, throughput[i])
			}
		}
	})
}
