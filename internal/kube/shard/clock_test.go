package shard

import (
	"net"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestOffsetBoundsTheTruth(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		truth := time.Duration(rapid.Int64Range(-1e15, 1e15).Draw(t, "offset"))
		delay := rapid.Int64Range(0, int64(80*ms))
		var now time.Duration
		quickest := time.Hour
		found, err := measureOffset(func() time.Duration { return now }, func() (time.Duration, error) {
			out, back := time.Duration(delay.Draw(t, "out")), time.Duration(delay.Draw(t, "back"))
			quickest = min(quickest, out+back)
			now += out + back
			return now - back + truth, nil
		})
		if err != nil || (found.Ahead-truth).Abs() > found.Uncertainty+1 || found.Uncertainty > quickest/2 {
			t.Fatalf("found %+v (%v) for an offset of %v and a best round trip of %v", found, err, truth, quickest)
		}
	})
}

func TestPeersReadEachOthersClocks(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	origin := time.Now()
	go tellTime(conn, testKey, clockFrom(origin.Add(-time.Hour)))

	var found offset
	for range 20 { // a busy machine can miss the short wait for an answer
		if found, err = measurePeer(t.Context(), conn.LocalAddr().String(), testKey, clockFrom(origin)); err == nil {
			break
		}
	}
	if err != nil || (found.Ahead-time.Hour).Abs() > found.Uncertainty+1 {
		t.Errorf("found %+v (%v), want an hour", found, err)
	}
	if _, err := measurePeer(t.Context(), conn.LocalAddr().String(), "another key", clockFrom(origin)); err == nil {
		t.Error("the time was told to a stranger")
	}
}

func FuzzOpenPacket(f *testing.F) {
	valid := sealPacket(testKey, clockQuestion, []byte("12345678"), time.Second)
	f.Add(valid)
	f.Add(valid[:20])
	f.Add(sealPacket(testKey, clockAnswer, []byte("12345678"), time.Second))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, _, ok := openPacket(testKey, clockQuestion, packet); ok != (string(packet) == string(valid)) {
			t.Errorf("openPacket(%x) = %v", packet, ok)
		}
	})
}
