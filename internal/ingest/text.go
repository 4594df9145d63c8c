package ingest

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"

	"github.com/loadfit/loadfit/internal/textfile"
)

// headSize is how much of a text file may be looked at to tell its format.
const headSize = 256 << 10

// text is a decoded file that is being read a row at a time.
type text struct {
	*bufio.Reader
	limit *rowLimit
}

// cutHere reports whether the file ended in the middle of the latest line.
func (t text) cutHere() bool {
	_, err := t.Peek(1)
	return err != nil && t.limit.last != '\n'
}

var jsonStart = regexp.MustCompile(`^[\s\[]*\{|^\s*\[\s*\]`)

func readText(content io.Reader, run *importedRun) error {
	limit := &rowLimit{source: textfile.NewReader(content)}
	file := text{bufio.NewReaderSize(limit, headSize), limit}
	head, err := file.Peek(headSize)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	}
	if err := refuseText(head); err != nil {
		return err
	}
	var source table
	switch {
	case run.options.LogFormat != "":
		source, err = openLog(file, run)
	case jsonStart.Match(head):
		source, err = openJSON(file, run.options)
	default:
		source, err = openCSV(file, head, run.options)
	}
	if err != nil {
		return err
	}
	return readTable(source, run)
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
		return errors.New("this is a binary file that was saved as text, as PowerShell's > does, and is damaged: have the tool write it itself, with --out or -output")
	case bytes.Count(start, []byte{0}) > len(start)/100:
		return errors.New("this binary file is neither a run file nor vegeta's results")
	case histogramLog.Match(start):
		return errors.New("this is an HdrHistogram log, which holds no single requests and no arrival times: give the run file or the results that it was made from")
	case bytes.HasPrefix(start, []byte("<")):
		return errors.New("XML and HTML are not supported: for JMeter, save results as CSV with -Jjmeter.save.saveservice.output_format=csv")
	case summary.Match(start):
		return errors.New("this is a summary, and loadfit needs a row for each request: use hey -o csv, oha --output-format csv, or the output of vegeta attack")
	}
	return nil
}
