package report

import (
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/text"
)

// testSuite is a set of verdicts for a CI system. Whatever exits 1 is a
// failure in it, and whatever exits 3 is an error, so that neither shows green.
type testSuite struct {
	Name       string      `xml:"name,attr"`
	Tests      int         `xml:"tests,attr"`
	Failures   int         `xml:"failures,attr"`
	Errors     int         `xml:"errors,attr"`
	Seconds    string      `xml:"time,attr"`
	Timestamp  string      `xml:"timestamp,attr,omitempty"`
	Properties *properties `xml:"properties"`
	Cases      []testCase  `xml:"testcase"`
}

type properties struct {
	List []property `xml:"property"`
}

type property struct {
	Name  string `xml:"name,attr"`
	Value string `xml:"value,attr"`
}

type testCase struct {
	Class   string   `xml:"classname,attr"`
	Name    string   `xml:"name,attr"`
	Failure *problem `xml:"failure"`
	Error   *problem `xml:"error"`
	Output  string   `xml:"system-out,omitempty"`
}

type problem struct {
	Type    string `xml:"type,attr"`
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

func newSuite(name string, start time.Time, seconds float64, labels map[string]string) testSuite {
	s := testSuite{Name: text.Line(name), Seconds: fmt.Sprintf("%.3f", seconds)}
	if !start.IsZero() {
		s.Timestamp = start.UTC().Format("2006-01-02T15:04:05")
	}
	if len(labels) > 0 {
		s.Properties = &properties{}
	}
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		s.Properties.List = append(s.Properties.List, property{text.Line(key), text.Line(labels[key])})
	}
	return s
}

// add records one verdict. Its name must not hold measured figures, since CI
// systems follow a test from build to build by name.
func (s *testSuite) add(class, name string, verdict tone, message string) {
	message = text.Line(message)
	c := testCase{Class: "loadfit." + class, Name: text.Line(name)}
	switch verdict {
	case bad:
		c.Failure = &problem{"fail", message, message}
		s.Failures++
	case unsure:
		c.Error = &problem{"inconclusive", message, message}
		s.Errors++
	default:
		c.Output = message
	}
	s.Tests++
	s.Cases = append(s.Cases, c)
}

func writeJUnit(w io.Writer, suites []testSuite) error {
	all := struct {
		XMLName  xml.Name    `xml:"testsuites"`
		Name     string      `xml:"name,attr"`
		Tests    int         `xml:"tests,attr"`
		Failures int         `xml:"failures,attr"`
		Errors   int         `xml:"errors,attr"`
		Suites   []testSuite `xml:"testsuite"`
	}{Name: "loadfit", Suites: suites}
	for _, s := range suites {
		all.Tests += s.Tests
		all.Failures += s.Failures
		all.Errors += s.Errors
	}
	text, err := xml.MarshalIndent(all, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, text)
	return err
}
