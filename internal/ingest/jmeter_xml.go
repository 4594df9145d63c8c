package ingest

import (
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
)

// jmeterAttributes are those that hold, in XML, the columns beside them.
var (
	jmeterAttributes = []string{"ts", "t", "lb", "rc", "rm", "tn", "s", "by", "sby"}
	jmeterColumns    = []string{"timeStamp", "elapsed", "label", "responseCode", "responseMessage", "threadName",
		"success", "bytes", "sentBytes", "URL"}
)

// xmlTable reads JMeter's XML, in which a sample holds its sub-results.
type xmlTable struct {
	*mapping
	file    textSource
	decoder *xml.Decoder
	open    []string // the elements around the next
}

func openJMeterXML(file textSource, options Options) (table, error) {
	m, err := mapColumns(jmeterColumns, options)
	if err != nil {
		return nil, err
	}
	decoder := xml.NewDecoder(withoutControls{file})
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // it is decoded already
	return &xmlTable{mapping: m, file: file, decoder: decoder}, nil
}

func (t *xmlTable) columnMap() *mapping  { return t.mapping }
func (t *xmlTable) pointIsDecimal() bool { return true }

func (t *xmlTable) next(r *row) error {
	const deepest = 100 // JMeter follows 20 redirects and 5 frames
	for {
		t.file.limit.nextRow()
		token, err := t.decoder.RawToken()
		line, _ := t.decoder.InputPos()
		*r = row{line: line}
		if _, invalid := errors.AsType[*xml.SyntaxError](err); invalid && !t.file.atEnd() || len(t.open) > deepest {
			return errors.New("not valid XML: remove the sample, or save results as CSV with " +
				"-Jjmeter.save.saveservice.output_format=csv")
		} else if invalid || errors.Is(err, io.EOF) && len(t.open) > 0 {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
		switch element := token.(type) {
		case xml.EndElement:
			t.open = t.open[:max(len(t.open)-1, 0)]
		case xml.StartElement:
			r.isSubResult = slices.Contains(t.open, "httpSample")
			t.open = append(t.open, element.Name.Local)
			if element.Name.Local == "httpSample" || element.Name.Local == "sample" {
				t.fill(r, element)
				return nil
			}
		}
	}
}

func (t *xmlTable) fill(r *row, sample xml.StartElement) {
	for _, attribute := range sample.Attr {
		column := slices.Index(jmeterAttributes, attribute.Name.Local)
		for role, wanted := range t.index {
			if column >= 0 && column == wanted {
				r.fields[role] = attribute.Value
			}
		}
	}
	if sample.Name.Local == "httpSample" {
		r.fields[urlRole] = "http:" // the URL itself is seldom saved, and only its presence matters
	}
}

// withoutControls spoils character references. JMeter writes them for control
// characters in saved bodies, which XML 1.0 and Go's decoder forbid.
type withoutControls struct{ textSource }

func (w withoutControls) ReadByte() (byte, error) {
	b, err := w.textSource.ReadByte()
	if b == '&' {
		if next, _ := w.Peek(len("#x1f;")); controlReference.Match(next) {
			return ' ', nil
		}
	}
	return b, err
}

var controlReference = regexp.MustCompile(`^#(?:x1?[[:xdigit:]]|[12]?\d|3[01]);`)
