package loadgen

import (
	"bytes"
	"io"
	"net"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// peer is the server's end of an HTTP/2 connection, for tests that choose every frame.
type peer struct {
	*http2.Framer
	conn     net.Conn
	encoder  *hpack.Encoder
	block    bytes.Buffer
	requests int    // so far, counting this one
	id       uint32 // of this one
	path     string
}

// serveFrames calls respond at the headers of each request. It acknowledges settings, and ignores other frames.
func serveFrames(t *testing.T, respond func(*peer), settings ...http2.Setting) (url string) {
	listener := listen(t)
	go func() {
		for {
			c, err := listener.Accept()
			if err != nil {
				return
			}
			go converseInFrames(c, respond, settings)
		}
	}()
	return "http://" + listener.Addr().String()
}

func converseInFrames(c net.Conn, respond func(*peer), settings []http2.Setting) {
	defer c.Close()
	p := &peer{Framer: http2.NewFramer(c, c), conn: c}
	p.encoder, p.ReadMetaHeaders = hpack.NewEncoder(&p.block), hpack.NewDecoder(4096, nil)
	if _, err := io.CopyN(io.Discard, c, int64(len(http2.ClientPreface))); err != nil {
		return
	}
	_ = p.WriteSettings(settings...)
	for {
		frame, err := p.ReadFrame()
		if err != nil {
			return
		}
		switch f := frame.(type) {
		case *http2.SettingsFrame:
			if !f.IsAck() {
				_ = p.WriteSettingsAck()
			}
		case *http2.MetaHeadersFrame:
			p.requests, p.id, p.path = p.requests+1, f.StreamID, f.PseudoValue("path")
			respond(p)
		}
	}
}

// headers sends names and values, in as many frames as they need.
func (p *peer) headers(endStream bool, pairs ...string) {
	const frameSize = 16 << 10
	for i := 0; i < len(pairs); i += 2 {
		_ = p.encoder.WriteField(hpack.HeaderField{Name: pairs[i], Value: pairs[i+1]})
	}
	first := p.block.Next(frameSize)
	_ = p.WriteHeaders(http2.HeadersFrameParam{StreamID: p.id, BlockFragment: first, EndStream: endStream,
		EndHeaders: p.block.Len() == 0})
	for p.block.Len() > 0 {
		next := p.block.Next(frameSize)
		_ = p.WriteContinuation(p.id, p.block.Len() == 0, next)
	}
}

func (p *peer) answer(status string)             { p.headers(true, ":status", status) }
func (p *peer) data(endStream bool, text string) { _ = p.WriteData(p.id, endStream, []byte(text)) }
func (p *peer) reset(code http2.ErrCode)         { _ = p.WriteRSTStream(p.id, code) }

// hangUp closes in good order, so that the client gets all that was sent.
func (p *peer) hangUp() {
	_ = p.conn.(*net.TCPConn).CloseWrite()
	_, _ = io.Copy(io.Discard, p.conn)
}
