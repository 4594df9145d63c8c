package ingest

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"regexp"

	"github.com/loadfit/loadfit/internal/textfile"
)

// headSize is how much of a text file may be looked at to tell its format.
const headSize = 256 << 10

// textSource is a decoded file that is being read a row at a time.
type textSource struct {
	*bufio.Reader
	limit *rowLimit
}

func newTextSource(decoded io.Reader) (file textSource, head []byte, err error) {
	limit := &rowLimit{source: decoded}
	file = textSource{bufio.NewReaderSize(limit, headSize), limit}
	if head, err = file.Peek(headSize); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return file, head, err
}

func (t textSource) atEnd() bool {
	_, err := t.Peek(1)
	return err != nil
}

// cutHere reports whether the file ended in the middle of the latest line.
func (t textSource) cutHere() bool { return t.atEnd() && t.limit.last != '\n' }

var (
	// A log may have plain lines before its first object.
	jsonStart = regexp.MustCompile(`\A[\s\[]*\{|\A\s*\[\s*\]|(?m)^\{"[^"\n]+"\s*:`)
	jmeterXML = regexp.MustCompile(`\A\s*(?:<\?xml[^>]*>\s*|<!--[^>]*>\s*)*<testResults`)
)

func readText(content io.Reader, run *importedRun) error {
	file, head, err := newTextSource(textfile.NewReader(content))
	if err == nil && hasContainerPrefix(head, run.options.LogFormat) {
		file, head, err = newTextSource(&unprefixed{source: file})
	}
	if err != nil {
		return err
	}
	// Reading moves the buffer that head lies in.
	start := bytes.Clone(head[:min(len(head), signSize)])
	source, err := openTable(file, head, run)
	if err != nil {
		return cmp.Or(refuseForeign(start), err)
	}
	return readTable(source, run)
}

func openTable(file textSource, head []byte, run *importedRun) (table, error) {
	if jmeterXML.Match(head) {
		return openJMeterXML(file, run.options)
	}
	if err := refuseText(head); err != nil {
		return nil, err
	}
	switch {
	case run.options.LogFormat != "":
		return openLog(file, run)
	case jsonStart.Match(head):
		return openJSON(file, run)
	}
	return openCSV(file, head, run.options)
}

var (
	histogramLog = regexp.MustCompile(`(?m)^#\[(?:Logged with|Histogram log|StartTime)|^"?StartTimestamp"?,|,HISTF`)
	summary      = regexp.MustCompile(`^\s*(?:Summary:|Requests +\[total|Running \S+ test @)`)
)

// refuseText explains the text files that people try and that hold no requests.
func refuseText(head []byte) error {
	start := bytes.TrimSpace(head[:min(len(head), 1024)])
	switch {
	case len(bytes.TrimSpace(head)) == 0 && len(head) < headSize:
		return errors.New("the file is empty")
	case bytes.Contains(start, []byte("\x01\x01\x06Result")), bytes.Contains(start[:min(len(start), 12)], []byte("loadfit\n\x1a")):
		return errors.New("this is a binary file that was saved as text, as PowerShell's > does, and is damaged: have " +
			"the tool write it itself, with --out or -output")
	case bytes.Count(start, []byte{0}) > len(start)/100:
		return errors.New("this binary file is neither a run file nor vegeta's results")
	case histogramLog.Match(start):
		return errors.New("this is an HdrHistogram log, which holds no single requests and no arrival times: give the " +
			"run file or the results that it was made from")
	case bytes.HasPrefix(start, []byte("<")):
		return errors.New("this is HTML, or XML other than JMeter's results: give the file that jmeter -l wrote, or a " +
			"table with a row for each request")
	case summary.Match(start):
		return errors.New("this is a summary, and loadfit needs a row for each request: use hey -o csv, oha " +
			"--output-format csv, or the output of vegeta attack")
	}
	return nil
}
