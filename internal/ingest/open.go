package ingest

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// Limits on input; see docs/limits.md.
const (
	maxFiles = 256
	maxRow   = 32 << 20 // a line, a JSON object or a gob message

	// Results compress up to about fiftyfold. A file that expands much more
	// is refused as soon as it has shown that.
	maxDecompressed = 256 << 30
	maxExpansion    = 200
	freeExpansion   = 64 << 20
	maxZstdWindow   = 128 << 20
)

const bufferSize = 64 << 10

// decompress undoes gzip, zstd or bzip2. A second layer is allowed because
// browsers and buckets compress what was compressed already.
func decompress(source io.Reader) (content *bufio.Reader, release func(), err error) {
	raw := &countingReader{source: source}
	content = bufio.NewReaderSize(raw, bufferSize)
	var decoders []*zstd.Decoder
	release = func() {
		for _, decoder := range decoders {
			decoder.Close()
		}
	}
	for layers := 0; ; layers++ {
		head, err := content.Peek(10)
		var inner io.Reader
		switch {
		case len(head) == 0 && errors.Is(err, io.EOF):
			err = errors.New("the file is empty")
		case len(head) == 0:
		case bytes.HasPrefix(head, []byte("\x1f\x8b")):
			inner, err = gzip.NewReader(content)
		case bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")):
			var decoder *zstd.Decoder
			if decoder, err = zstd.NewReader(content, zstd.WithDecoderConcurrency(1),
				zstd.WithDecoderMaxWindow(maxZstdWindow)); err == nil {
				inner, decoders = decoder, append(decoders, decoder)
			}
		case bytes.HasPrefix(head, []byte("BZh")) && bytes.HasSuffix(head, []byte("1AY&SY")):
			inner, err = bzip2.NewReader(content), nil
		default:
			return content, release, nil
		}
		if err == nil && layers == 2 {
			err = errors.New("the file is compressed more than twice over: decompress it first")
		}
		if errors.Is(err, io.ErrUnexpectedEOF) {
			err = errors.New("the file is cut short before its first request")
		}
		if err != nil {
			release()
			return nil, nil, err
		}
		content = bufio.NewReaderSize(&expansionLimit{source: inner, raw: raw}, bufferSize)
	}
}

type countingReader struct {
	source io.Reader
	count  int64
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.count += int64(n)
	return n, err
}

// expansionLimit reads from a decompressor, and repeats its first error.
type expansionLimit struct {
	source io.Reader
	raw    *countingReader
	count  int64
	err    error
}

func (r *expansionLimit) Read(p []byte) (n int, err error) {
	if r.err != nil {
		return 0, r.err
	}
	n, r.err = r.source.Read(p)
	r.count += int64(n)
	switch {
	case r.count > min(max(freeExpansion, maxExpansion*r.raw.count), maxDecompressed):
		r.err = fmt.Errorf("the file decompresses to over %d times its size or over %d GiB, which is the limit: if it "+
			"is real, decompress it yourself and pipe it in as -",
			maxExpansion, maxDecompressed>>30)
	case r.err != nil && !errors.Is(r.err, io.EOF) && !errors.Is(r.err, io.ErrUnexpectedEOF):
		r.err = fmt.Errorf("the compressed data is damaged (%w): copy the file again", r.err)
	}
	return n, r.err
}

var errRowTooLong = fmt.Errorf("longer than the limit of %d MiB for one line or result", maxRow>>20)

// rowLimit fails when too much is read between two calls of nextRow. It also
// notes how the source ended.
type rowLimit struct {
	source io.Reader
	count  int
	last   byte
	err    error
}

func (r *rowLimit) nextRow() { r.count = 0 }

func (r *rowLimit) Read(p []byte) (n int, err error) {
	if r.err == nil && r.count > maxRow {
		r.err = errRowTooLong
	}
	if r.err == nil {
		n, r.err = r.source.Read(p)
	}
	if n > 0 {
		r.count, r.last = r.count+n, p[n-1]
	}
	return n, r.err
}

// isRunFile also accepts a signature that is cut or mangled, so that the
// reader of run files can say what happened to it.
func isRunFile(head []byte) bool {
	const start = "\x89loadfit"
	return len(head) > 0 && bytes.HasPrefix([]byte(start), head[:min(len(head), len(start))])
}

// refuseBinary explains the binary files that people try.
func refuseBinary(head []byte) error {
	for _, kind := range []struct{ magic, advice string }{
		{"PK\x03\x04", "this is a zip archive or a spreadsheet: unpack it, or save the sheet as CSV"},
		{"\xd0\xcf\x11\xe0", "this is a spreadsheet: save the sheet as CSV"},
		{"\xfd7zXZ\x00", "xz is not supported: decompress the file, or pipe it in with xz -dc FILE | loadfit report -"},
		{"SQLite format", "this is a database: export its requests as CSV"},
		{"PAR1", "Parquet is not supported: export the requests as CSV"},
	} {
		if bytes.HasPrefix(head, []byte(kind.magic)) {
			return errors.New(kind.advice)
		}
	}
	if len(head) > 262 && string(head[257:262]) == "ustar" {
		return errors.New("this is a tar archive: unpack it, and name the files in it")
	}
	return nil
}
