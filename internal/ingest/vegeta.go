package ingest

import (
	"bufio"
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"regexp"
	"time"

	"github.com/loadfit/loadfit/results"
)

// vegetaColumns are those of vegeta's CSV, which has no header. Older versions
// wrote fewer.
var vegetaColumns = []string{"timestamp", "code", "latency", "bytes_out", "bytes_in", "error", "body", "attack", "seq",
	"method", "url", "headers"}

var vegetaLayout = layout{
	tool:  "vegeta",
	marks: vegetaColumns[:5],
	columns: [roleCount][]string{
		timeRole: {"timestamp"}, latencyRole: {"latency"}, statusRole: {"code"}, errorRole: {"error"},
		methodRole: {"method"}, endpointRole: {"url"}, stageRole: {"attack"}, sequenceRole: {"seq"},
		bytesInRole: {"bytes_in"}, bytesOutRole: {"bytes_out"},
	},
	latencyUnit:  time.Nanosecond,
	wholeLatency: true,
	stamp:        StampStart,
	caveats:      results.Caveats{LatencyStep: time.Nanosecond},
	filter: func(*tableReader) func(*row) lineKind {
		return func(r *row) lineKind { return vegetaKind(r.fields[errorRole]) }
	},
}

// vegetaKind spots the result with which attack -lazy ends, for which nothing was sent.
func vegetaKind(failure string) lineKind {
	if failure == "no targets to attack" {
		return noTarget
	}
	return served
}

var (
	vegetaTime   = regexp.MustCompile(`^\d{18,19}(?:\.0)?$|^\d[.,]\d+[eE]\+18$|^\d(?:\D{1,3}\d{3}){6}$`)
	vegetaStatus = regexp.MustCompile(`^(?:0|[1-9]\d\d)(?:\.0)?$`)
)

// isVegetaRow allows for one spoilt field, so that a bad first row is reported
// and not passed over as a title.
func isVegetaRow(fields []string) bool {
	if len(fields) < 6 || len(fields) > len(vegetaColumns)+2 {
		return false
	}
	hasTime, hasStatus := vegetaTime.MatchString(fields[0]), vegetaStatus.MatchString(fields[1])
	return hasTime && hasStatus ||
		len(fields) == len(vegetaColumns) && (hasTime || hasStatus) && isDigits(fields[2]) && isDigits(fields[3]) &&
			isDigits(fields[4]) && isDigits(fields[8])
}

// isVegetaGob looks for the definition of the type Result that starts a stream.
func isVegetaGob(head []byte) bool {
	at := bytes.Index(head[:min(len(head), gobHeadSize)], []byte("\x03\x01\x01\x06Result\x01"))
	return at >= 2 && at <= 5
}

const gobHeadSize = 16

// gobResult is vegeta's Result without the body and headers, which gob skips.
type gobResult struct {
	Attack, Error, Method, URL string
	Seq, BytesOut, BytesIn     uint64
	Code                       uint16
	Timestamp                  time.Time
	Latency                    time.Duration
}

func readVegetaGob(content io.Reader, run *importedRun) error {
	run.layout = vegetaLayout
	limit := &rowLimit{source: content}
	source := bufio.NewReaderSize(limit, bufferSize)
	var decoder *gob.Decoder
	for number := 1; ; number++ {
		limit.nextRow()
		// Files that were joined with cat each define their types afresh.
		if head, _ := source.Peek(gobHeadSize); decoder == nil || isVegetaGob(head) {
			decoder = gob.NewDecoder(source)
		}
		var r gobResult
		switch err := decoder.Decode(&r); {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, io.ErrUnexpectedEOF) && limit.err != nil && source.Buffered() == 0:
			return fmt.Errorf("%w in result %d", errCut, number)
		case err != nil && errors.Is(err, limit.err):
			return fmt.Errorf("result %d: %w", number, err)
		case err != nil:
			return fmt.Errorf("result %d is damaged: copy the file again, as binary", number)
		}
		if !run.admit(vegetaKind(r.Error), false) {
			continue
		}
		e := entry{
			time: r.Timestamp, latency: r.Latency, status: int(r.Code), failure: r.Error,
			method: r.Method, endpoint: r.URL, stage: r.Attack, opensAttack: r.Seq == 0,
			bytesIn: int64(r.BytesIn), bytesOut: int64(r.BytesOut),
		}
		if err := run.add(&e); err != nil {
			return fmt.Errorf("result %d: %w", number, err)
		}
	}
}
