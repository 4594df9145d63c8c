package fast

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"net/http"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

const (
	readBufferSize = 4 << 10

	// What fasthttp gives as the length of a body that declares none.
	chunkedLength, untilClose = -1, -2
)

// Connections take turns, so a header of their own would have left the cache by the next.
var headers = sync.Pool{New: func() any { return new(fasthttp.ResponseHeader) }}

// responseParser reads responses.
type responseParser struct {
	reader *bufio.Reader
	pod    string // the last one named, which the next response may well repeat

	keepAlive pool.KeepAlive // of the last response
}

// read reads to the last byte of a response, and reports whether the connection can take another request.
func (p *responseParser) read(e *sender, call *engine.Call, r *engine.Reply) (reusable bool) {
	if call.Request.Method == http.MethodHead { // fasthttp would take one that gives no length for a close
		return p.readInFull(e, call, r)
	}
	header := headers.Get().(*fasthttp.ResponseHeader)
	defer headers.Put(header)
	for r.Status < http.StatusOK && r.Status != http.StatusSwitchingProtocols {
		if r.Err = p.readHeader(header); errors.Is(r.Err, errIrregular) {
			return p.readInFull(e, call, r)
		} else if r.Err != nil {
			r.Status = 0
			return false
		}
		r.Status = header.StatusCode()
	}
	if e.PodHeader != "" {
		if name := header.Peek(e.PodHeader); string(name) != p.pod {
			p.pod = e.Hosts.PodNames.OfBytes(name)
		}
		r.Pod = p.pod
	}
	if keep := e.Keep(call, r.Status); keep > 0 {
		r.Response = engine.NewResponse(copyHeader(header), keep)
	}

	p.heed(header.Peek("Keep-Alive"), header.ConnectionClose())

	switch length := header.ContentLength(); {
	case r.Status == http.StatusSwitchingProtocols:
		return false
	case engine.HasNoBody(call.Request.Method, r.Status):
	case length == chunkedLength:
		r.BytesIn, r.Err = readChunks(p.reader, r.Response)
	case length == untilClose:
		if r.BytesIn, r.Err = readBytes(p.reader, math.MaxInt64, r.Response); errors.Is(r.Err, io.EOF) {
			r.Err = nil
		}
		return false
	default:
		r.BytesIn, r.Err = readBytes(p.reader, int64(length), r.Response)
	}
	return p.reusable(r)
}

func (p *responseParser) heed(keepAlive []byte, closes bool) {
	p.keepAlive = pool.ParseKeepAlive(keepAlive)
	p.keepAlive.Closes = p.keepAlive.Closes || closes
}

func (p *responseParser) reusable(r *engine.Reply) bool {
	return r.Err == nil && !p.keepAlive.Closes && engine.LeavesConnection(r.Status) && p.reader.Buffered() == 0
}

// copyHeader makes all the names and values from one string, since a scenario does this for every response.
func copyHeader(from *fasthttp.ResponseHeader) http.Header {
	from.SetNoDefaultContentType(true)
	text, ends := make([]byte, 0, 1024), make([]int, 0, 64)
	for name, value := range from.All() {
		text = append(append(text, name...), value...)
		ends = append(ends, len(text)-len(value), len(text))
	}
	all, start := string(text), 0
	header, values := make(http.Header, len(ends)/2), make([]string, len(ends)/2)
	for i := range values {
		name := http.CanonicalHeaderKey(all[start:ends[2*i]])
		values[i], start = all[ends[2*i]:ends[2*i+1]], ends[2*i+1]
		if earlier := header[name]; earlier != nil {
			header[name] = append(earlier, values[i])
		} else {
			header[name] = values[i : i+1 : i+1]
		}
	}
	return header
}

var (
	errIrregular = errors.New("not a header that fasthttp takes")
	errBadChunk  = errors.New("bad chunk in the response body")
)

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
		if p.reader.Size() >= engine.MaxHeaderBytes {
			return failure.ErrHugeHeaders
		}
		p.reader = bufio.NewReaderSize(p.reader, 4*p.reader.Size())
	}
}

// readInFull leaves to net/http the responses that fasthttp refuses but clients accept,
// such as one with a repeated Content-Length. So the engines agree on what is HTTP.
func (p *responseParser) readInFull(e *sender, call *engine.Call, r *engine.Reply) (reusable bool) {
	limit := &io.LimitedReader{R: p.reader, N: engine.MaxHeaderBytes}
	reader := bufio.NewReader(limit)
	for r.Status = 0; ; {
		resp, err := http.ReadResponse(reader, &http.Request{Method: call.Request.Method}) //nolint:bodyclose // The body holds nothing but the reader.
		if r.Err = err; err != nil {
			if limit.N == 0 {
				r.Err = failure.ErrHugeHeaders
			}
			return false
		}
		if resp.StatusCode < http.StatusOK && resp.StatusCode != http.StatusSwitchingProtocols {
			continue
		}
		r.Status, r.Pod, limit.N = resp.StatusCode, e.Hosts.PodNames.Of(resp.Header.Get(e.PodHeader)), math.MaxInt64
		r.Response = engine.NewResponse(resp.Header, e.Keep(call, r.Status))
		r.BytesIn, r.Err = io.Copy(io.Discard, io.TeeReader(resp.Body, r.Response))
		p.heed([]byte(resp.Header.Get("Keep-Alive")), resp.Close)
		return p.reusable(r) && reader.Buffered() == 0
	}
}

var scratch = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// readBytes passes n bytes to kept, which may be nil, and returns how many there were.
func readBytes(r *bufio.Reader, n int64, kept *engine.Response) (int64, error) {
	if n <= readBufferSize && kept == nil {
		skipped, err := r.Discard(int(n))
		return int64(skipped), err
	}
	buf := scratch.Get().(*[32 << 10]byte) // larger reads, so fewer system calls
	defer scratch.Put(buf)
	var skipped int64
	for skipped < n {
		read, err := r.Read(buf[:min(n-skipped, int64(len(buf)))])
		_, _ = kept.Write(buf[:read])
		if skipped += int64(read); err != nil && skipped < n {
			return skipped, err
		}
	}
	return skipped, nil
}

// readChunks is readBytes for a chunked body, and skips its trailers (RFC 9112, section 7.1).
func readChunks(r *bufio.Reader, kept *engine.Response) (total int64, err error) {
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
		skipped, err := readBytes(r, size, kept)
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
