package fast

import (
	"bufio"
	"io"
	"net/http/httputil"
	"strings"
	"testing"
)

// Whatever net/http reads as a whole chunked body has the same length here.
func FuzzDiscardChunks(f *testing.F) {
	f.Add("2;x\r\nhi\r\n0\r\n")
	f.Add("ffffffffffffffff\r\n")
	f.Fuzz(func(t *testing.T, body string) {
		got, err := readChunks(bufio.NewReader(strings.NewReader(body+"\r\n")), nil)
		if got > int64(len(body)+2) || got < 0 {
			t.Fatalf("skipped %d bytes of %d", got, len(body))
		}
		rest := bufio.NewReader(strings.NewReader(body))
		want, wantErr := io.Copy(io.Discard, httputil.NewChunkedReader(rest))
		if wantErr == nil && rest.Buffered() == 0 && len(body) < readBufferSize && (err != nil || got != want) {
			t.Fatalf("got %d, %v; want %d", got, err, want)
		}
	})
}
