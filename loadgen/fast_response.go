package loadgen

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"net/http"
	"sync"

	"github.com/valyala/fasthttp"
)

const (
	readBufferSize = 4 << 10
	maxHeaderBytes = 256 << 10

	// What fasthttp gives as the length of a body that declares none.
	chunkedLength, untilClose = -1, -2
)

// Connections take turns, so a header of their own would have left the cache by the next.
var headers = sync.Pool{New: func() any { return new(fasthttp.ResponseHeader) }}

// responseParser reads responses.
type responseParser struct {
	reader  *bufio.Reader
	backend string // the last one named, which the next response may well repeat
}

// read reads to the last byte of a response, keeping none of its body, and
// reports whether the connection can take another request.
func (p *responseParser) read(g *Generator, t *template, r *reply) (reusable bool) {
	header := headers.Get().(*fasthttp.ResponseHeader)
	defer headers.Put(header)
	if g.cfg.BackendHeader == "" {
		header.DisableNormalizing()
	} else {
		header.EnableNormalizing()
	}
	for r.status < http.StatusOK && r.status != http.StatusSwitchingProtocols {
		if r.err = p.readHeader(header); errors.Is(r.err, errIrregular) {
			return p.readIrregular(g, t, r)
		} else if r.err != nil {
			r.status = 0
			return false
		}
		r.status = header.StatusCode()
	}
	if g.cfg.BackendHeader != "" {
		if name := header.Peek(g.cfg.BackendHeader); string(name) != p.backend {
			p.backend = g.backends.labelBytes(name)
		}
		r.backend = p.backend
	}

	switch length := header.ContentLength(); {
	case r.status == http.StatusSwitchingProtocols:
		return false
	case t.method == http.MethodHead, r.status == http.StatusNoContent, r.status == http.StatusNotModified:
	case length == chunkedLength:
		r.bytesIn, r.err = discardChunks(p.reader)
	case length == untilClose:
		if r.bytesIn, r.err = discard(p.reader, math.MaxInt64); errors.Is(r.err, io.EOF) {
			r.err = nil
		}
		return false
	default:
		r.bytesIn, r.err = discard(p.reader, int64(length))
	}
	return r.err == nil && !header.ConnectionClose() && p.reader.Buffered() == 0
}

var errIrregular = errors.New("not a header that fasthttp takes")

// readHeader consumes nothing if it fails.
func (p *responseParser) readHeader(header *fasthttp.ResponseHeader) error {
	start, _ := p.reader.Peek(p.reader.Buffered())
	if end := bytes.IndexByte(start, '\n'); end > 0 && start[end-1] != '\r' {
		return errIrregular
	}
	for {
		err := header.Read(p.reader)
		if err == nil {
			return nil
		}
		if _, small := errors.AsType[*fasthttp.ErrSmallBuffer](err); !small {
			return errIrregular
		}
		if p.reader.Size() >= maxHeaderBytes {
			return errHugeHeaders
		}
		p.reader = bufio.NewReaderSize(p.reader, 4*p.reader.Size())
	}
}

// readIrregular leaves to net/http what fasthttp refuses but clients accept,
// such as a repeated Content-Length, so that the engines agree on what is HTTP.
func (p *responseParser) readIrregular(g *Generator, t *template, r *reply) (reusable bool) {
	limit := &io.LimitedReader{R: p.reader, N: maxHeaderBytes}
	reader := bufio.NewReader(limit)
	for r.status = 0; ; {
		resp, err := http.ReadResponse(reader, &http.Request{Method: t.method}) //nolint:bodyclose // The body holds nothing but the reader.
		if r.err = err; err != nil {
			return false
		}
		if resp.StatusCode < http.StatusOK && resp.StatusCode != http.StatusSwitchingProtocols {
			continue
		}
		r.status, r.backend, limit.N = resp.StatusCode, g.backends.label(resp.Header.Get(g.cfg.BackendHeader)), math.MaxInt64
		r.bytesIn, r.err = io.Copy(io.Discard, resp.Body)
		return r.err == nil && r.status >= http.StatusOK && !resp.Close && reader.Buffered()+p.reader.Buffered() == 0
	}
}

var scratch = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// discard skips n bytes, and returns how many there were.
func discard(r *bufio.Reader, n int64) (int64, error) {
	if n <= readBufferSize {
		skipped, err := r.Discard(int(n))
		return int64(skipped), err
	}
	buf := scratch.Get().(*[32 << 10]byte) // larger reads, so fewer system calls
	defer scratch.Put(buf)
	var skipped int64
	for skipped < n {
		read, err := r.Read(buf[:min(n-skipped, int64(len(buf)))])
		if skipped += int64(read); err != nil && skipped < n {
			return skipped, err
		}
	}
	return skipped, nil
}

// discardChunks skips a chunked body and its trailers (RFC 9112, section 7.1).
func discardChunks(r *bufio.Reader) (total int64, err error) {
	for {
		line, err := readLine(r)
		if err != nil {
			return total, err
		}
		size, ok := parseChunkSize(line)
		if !ok {
			return total, errBadChunk
		}
		if size == 0 {
			break
		}
		skipped, err := discard(r, size)
		if total += skipped; err != nil {
			return total, err
		}
		if line, err := readLine(r); err != nil || len(line) > 0 {
			return total, errors.Join(errBadChunk, err)
		}
	}
	for {
		if line, err := readLine(r); err != nil || len(line) == 0 {
			return total, err
		}
	}
}

func readLine(r *bufio.Reader) ([]byte, error) {
	line, err := r.ReadSlice('\n')
	return bytes.TrimRight(line, "\r\n"), err
}

func parseChunkSize(line []byte) (size int64, ok bool) {
	digits, _, _ := bytes.Cut(line, []byte(";"))
	digits = bytes.TrimRight(digits, " \t")
	for _, c := range digits {
		switch lower := c | 0x20; {
		case size > math.MaxInt64>>4:
			return 0, false
		case '0' <= c && c <= '9':
			size = size<<4 | int64(c-'0')
		case 'a' <= lower && lower <= 'f':
			size = size<<4 | int64(lower-'a'+10)
		default:
			return 0, false
		}
	}
	return size, len(digits) > 0
}
