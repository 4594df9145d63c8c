package report

import (
	"encoding/csv"
	"encoding/xml"
	"errors"
	"flag"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/HdrHistogram/hdrhistogram-go"
	"golang.org/x/net/html"
	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/internal/text"
)

var keep = flag.String("keep", "", "write every test document, in every format, to this folder")

var leaks = regexp.MustCompile(`NaN|[+-]Inf|%!|<nil>|ZgotmplZ`)

func TestEveryDocumentInEveryFormat(t *testing.T) {
	for name, d := range everyDocument() {
		for _, format := range OfPlan.Formats() {
			out := render(t, d, format)
			if *keep != "" {
				check(os.WriteFile(filepath.Join(*keep, name+"."+string(format)), []byte(out), 0o666))
			}
			if at := leaks.FindStringIndex(out); at != nil {
				t.Errorf("%s as %s has %q", name, format, out[max(at[0]-60, 0):at[1]])
			}
			if strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && unicode.IsControl(r) || r == '\u202e' }) {
				t.Errorf("%s as %s has a control character", name, format)
			}
			if format == HTML {
				checkPage(t, name, out)
			}
		}
	}
}

// checkPage parses the page as a browser would.
func checkPage(t *testing.T, name, page string) {
	if len(page) > 500_000 {
		t.Errorf("%s: the page takes %d bytes", name, len(page))
	}
	for node := range must(html.Parse(strings.NewReader(page))).Descendants() {
		if node.Type == html.ElementNode && (node.Data == "script" || node.Data == "img") {
			t.Errorf("%s: the page has a <%s>", name, node.Data)
		}
		for _, a := range node.Attr {
			if a.Key == "id" || a.Key == "src" || a.Key == "href" && a.Val != "data:," {
				t.Errorf("%s: <%s> has %s=%q", name, node.Data, a.Key, a.Val)
			}
		}
	}
}

func TestTextFitsEightyColumns(t *testing.T) {
	for name, d := range everyDocument() {
		for line := range strings.Lines(render(t, d, Text)) {
			if text.Width(line) > 80 && !strings.HasPrefix(line, "  loadfit run ") {
				t.Errorf("%s: %d columns: %s", name, text.Width(line), line)
			}
		}
	}
}

func TestReportsSayWhatMatters(t *testing.T) {
	variable := runs()["variable"]
	for _, c := range []struct {
		document string
		formats  []Format
		want     []string
	}{
		{"variable", []Format{Text, Markdown, HTML}, []string{
			"departs from M/M/4", "service-variable", "M/G/4", "From the lower stages alone", "Highest rate",
			millis(variable.Stages[3].Latency.P95), millis(variable.Stages[3].ModelP95), number(variable.Stages[3].InFlight),
		}},
		{"variable", []Format{Text}, []string{"▲ departs", "p95 (ms)", "· M/M/4", "╌ SLO 110 ms"}},
		{"variable", []Format{HTML}, []string{
			"range that M/M/4 allows", "SLO 110 ms", "departs at", "Percentiles at 60 req/s", "Percentiles at 165 req/s",
			"Latency over time", "Requests in flight over time", "Completion rate", "Service times",
		}},
		{"light", []Format{Text, Markdown, HTML}, []string{"Cannot tell", "loadfit run URL --rates "}},
		{"pods", []Format{Text, Markdown, HTML}, []string{
			"GET /shop1", "shop-2", "uneven", "shop: connection reset", "shop-1 restarted", "Scaled to 4 ready pods", "shop:1.4",
			"3 ready pods at the start, 4 at the end", "2 to 9 pods", "needs a look", "p95 of ok",
		}},
		{"compare", []Format{Text, Markdown, HTML}, []string{"Regression: slower.run is worse than follows.run",
			"regression", "~"}},
		{"plan", []Format{Text, Markdown, HTML}, []string{"20 pods meet", "7 pods"}},
		{"plan", []Format{HTML}, []string{"this plan: 20 pods", "none is enough", "autoscaling/v2"}},
	} {
		for _, format := range c.formats {
			out := strings.Join(strings.Fields(render(t, everyDocument()[c.document], format)), " ")
			for _, want := range c.want {
				if !strings.Contains(out, want) {
					t.Errorf("%s as %s lacks %q", c.document, format, want)
				}
			}
		}
	}
}

func TestJUnitAgreesWithTheExitStatus(t *testing.T) {
	for name, want := range map[string][2]bool{ // any failure, any error
		"follows": {}, "slower": {}, "compare-same": {}, "plan": {},
		"compare": {true, false}, "plan-impossible": {true, false}, "variable": {true, false},
		"light": {false, true}, "empty": {false, true}, "errors": {false, true}, "compare-empty": {false, true},
		"plan-unknown": {false, true},
	} {
		var got struct {
			Failures int        `xml:"failures,attr"`
			Errors   int        `xml:"errors,attr"`
			Failed   []struct{} `xml:"testsuite>testcase>failure"`
			Erred    []struct{} `xml:"testsuite>testcase>error"`
		}
		check(xml.Unmarshal([]byte(render(t, everyDocument()[name], JUnit)), &got))
		if got.Failures != len(got.Failed) || got.Errors != len(got.Erred) || got.Failures > 0 != want[0] || !want[0] &&
			got.Errors > 0 != want[1] {
			t.Errorf("%s: got %+v, want failure and error %v", name, got, want)
		}
	}
}

func TestCSVHoldsTheFigures(t *testing.T) {
	r := runs()["overload"]
	rows := must(csv.NewReader(strings.NewReader(render(t, Run(r), CSV))).ReadAll())
	at := func(row int, column string) string { return rows[row][slices.Index(rows[0], column)] }
	if got := must(strconv.ParseFloat(at(2, "p95_ms"), 64)); math.Abs(got-float64(r.Stages[1].Latency.P95)) > 1e-6 {
		t.Errorf("p95 is %v, want %v", got, r.Stages[1].Latency.P95)
	}
	got := []string{at(3, "offered_rate"), at(3, "model_p95_ms"), at(3, "departs"), at(4, "scope"),
		at(4, "offered_rate"), at(4, "servers")}
	if want := []string{"280", "", "true", "total", "", "4"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCSVHoldsNoFormula(t *testing.T) {
	for _, name := range []string{"foreign", "compare-several"} {
		for _, separator := range ",;" {
			reader := csv.NewReader(strings.NewReader(render(t, everyDocument()[name], CSV)))
			reader.Comma, reader.LazyQuotes, reader.FieldsPerRecord = separator, true, -1
			for _, value := range slices.Concat(must(reader.ReadAll())...) {
				if _, err := strconv.ParseFloat(value, 64); err != nil && strings.IndexAny(value, "=+-@") == 0 {
					t.Errorf("%s, split at %q, has the cell %q", name, separator, value)
				}
			}
		}
	}
}

func TestMarkdownEscapes(t *testing.T) {
	for text, want := range map[string]string{
		"p95<200ms | *x* [a](b)":        `p95&lt;200ms \| \*x\* \[a\](b)`,
		"ask @team about #12.":          "ask `@team` about `#12`.",
		"(see http://a.test/x_y), then": "(see `http://a.test/x_y`), then",
		"a\n# b `c`":                    "a \\# b \\`c\\`",
	} {
		if got := markdownText(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

// Outside code spans, every character that Markdown acts on must be escaped.
func TestMarkdownTextStaysText(t *testing.T) {
	inert := regexp.MustCompile("^(?:\\\\[[:punct:]]|`[^`|]+`|[^\\\\`*_\\[\\]<>|~#$])*$")
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.RuneFrom([]rune("a1 @#`|\\*_[]()<>:/\n~$"))).Draw(t, "text")
		if got := markdownText(text); !inert.MatchString(got) {
			t.Fatalf("%q became %q", text, got)
		}
	})
}

func TestIntervalLogReadsBack(t *testing.T) {
	r := runs()["follows"]
	log := render(t, Run(r), HLog)
	// These are the shapes of the lines that Java's HistogramLogWriter writes.
	shape := regexp.MustCompile(`^(#\[.*\]|"StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram"|\d+\.\d+,\d+\.\d+,\d+\.\d+,HISTF[\w+/=]+)\n$`)
	for line := range strings.Lines(log) {
		if !shape.MatchString(line) {
			t.Fatalf("unexpected line %q", line)
		}
	}
	all, intervals := readLog(t, log, "")
	first, last := intervals[0], intervals[len(intervals)-1]
	start := r.Summary.Header.Start.UnixMilli()
	if first.StartTimeMs() != start+5000 || first.EndTimeMs() != start+6000 || last.EndTimeMs() > start+int64(r.Run.Duration)+1000 {
		t.Errorf("intervals run from %d to %d ms into the run", first.StartTimeMs()-start, last.EndTimeMs()-start)
	}
	if all.TotalCount() != r.Total.Sent {
		t.Errorf("the log has %d values, want %d", all.TotalCount(), r.Total.Sent)
	}
	if got := float64(all.ValueAtPercentile(95)) / 1e6; math.Abs(got/float64(r.Total.Latency.P95)-1) > 0.003 {
		t.Errorf("p95 is %s, want %s", text.Millis(got), millis(r.Total.Latency.P95))
	}
	if candidate, _ := readLog(t, render(t, everyDocument()["compare"], HLog),
		"candidate1"); candidate.TotalCount() != runs()["slower"].Total.Sent {
		t.Errorf("the candidate has %d values", candidate.TotalCount())
	}
}

func readLog(t *testing.T, log, tag string) (all *hdrhistogram.Histogram, intervals []*hdrhistogram.Histogram) {
	all = hdrhistogram.New(1, 1e13, 3)
	for reader := hdrhistogram.NewHistogramLogReader(strings.NewReader(log)); ; {
		h, err := reader.NextIntervalHistogram()
		if err != nil && !errors.Is(err, io.EOF) {
			t.Fatal(err)
		} else if h == nil {
			return all, intervals
		}
		if h.Tag() == tag {
			all.Merge(h)
			intervals = append(intervals, h)
		}
	}
}

func TestFormatsWithoutMeaningAreRefused(t *testing.T) {
	for _, c := range []struct {
		subject    Subject
		name, want string
	}{{OfPlan, "hlog", "no measured latencies"}, {OfRun, "vegeta", "loadfit report FILE"},
		{OfComparison, "vegeta", "one saved run"}, {OfFile, "pdf", "text, json"}} {
		if _, err := c.subject.Format(c.name); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v", c.name, err)
		}
	}
	if format, err := OfRun.FormatOf("out/Results.XML"); format != JUnit {
		t.Errorf("got %q, %v", format, err)
	}
}
