package shard

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

// However answers are lost or cut, the reader gets each byte once, and the
// spool holds only what is not yet acknowledged.
func TestSpoolResumesAnywhere(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSpool(1 << 20)
		var written, read []byte
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				p := rapid.SliceOfN(rapid.Byte(), 0, 50).Draw(t, "bytes")
				if _, err := s.Write(p); err != nil {
					t.Fatal(err)
				}
				written = append(written, p...)
			},
			"read": func(t *rapid.T) {
				chunk, _, _, err := s.take(int64(len(read)), rapid.IntRange(1, 40).Draw(t, "most"))
				if err != nil || len(s.data) != len(written)-len(read) {
					t.Fatalf("%d bytes held, error %v", len(s.data), err)
				}
				read = append(read, chunk[:rapid.IntRange(0, len(chunk)).Draw(t, "arrived")]...)
			},
		})
		s.close()
		rest, _, _, _ := s.take(int64(len(read)), len(written))
		if read = append(read, rest...); !bytes.Equal(read, written) {
			t.Fatalf("read %v of %v", read, written)
		}
		if _, end, _, _ := s.take(int64(len(read)), 1); !end {
			t.Fatal("the stream does not end")
		}
		if _, _, _, err := s.take(int64(len(read))+1, 1); err == nil {
			t.Fatal("an offset past the end was accepted")
		}
	})
}
