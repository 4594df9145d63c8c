package shard

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"net"
	"time"
)

// clock reads the time since some origin, on a clock that never steps.
type clock func() time.Duration

func clockFrom(origin time.Time) clock { return func() time.Duration { return time.Since(origin) } }

// offset is how far another clock is ahead of ours. The truth lies within
// Uncertainty of Ahead, however lopsided the path.
type offset struct {
	Ahead       time.Duration `json:"ahead_ns"`
	Uncertainty time.Duration `json:"uncertainty_ns"`
}

const (
	clockBudget     = 250 * time.Millisecond
	leastClockReads = 3
	mostClockReads  = 32
)

// measureOffset reads another clock several times. Each reading was taken
// between our asking and its arrival, which bounds the offset on both sides;
// the tightest bounds may come from different readings.
func measureOffset(ours clock, theirs func() (time.Duration, error)) (offset, error) {
	var low, high time.Duration
	began := ours()
	for i := 0; i < leastClockReads || i < mostClockReads && ours()-began < clockBudget; i++ {
		asked := ours()
		reading, err := theirs()
		if err != nil {
			return offset{}, err
		}
		answered := ours()
		if i == 0 {
			low, high = reading-answered, reading-asked
		}
		low, high = max(low, reading-answered), min(high, reading-asked)
	}
	return offset{Ahead: low + (high-low)/2, Uncertainty: (high - low).Abs() / 2}, nil
}

// Shards read each other's clocks over UDP, because the path through the API
// server can take tens of milliseconds. Question and answer have one shape: a
// kind, a nonce, a time, and a signature made with the run's key.
const (
	clockQuestion = 'q'
	clockAnswer   = 'a'

	nonceSize  = 8
	signedSize = 1 + nonceSize + 8
	packetSize = signedSize + sha256.Size

	packetTimeout  = 100 * time.Millisecond
	packetAttempts = 3
)

func sealPacket(key string, kind byte, nonce []byte, at time.Duration) []byte {
	packet := binary.BigEndian.AppendUint64(append([]byte{kind}, nonce...), uint64(at))
	signature := hmac.New(sha256.New, []byte(key))
	signature.Write(packet)
	return signature.Sum(packet)
}

func openPacket(key string, kind byte, packet []byte) (nonce []byte, at time.Duration, ok bool) {
	if len(packet) != packetSize {
		return nil, 0, false
	}
	nonce, at = packet[1:1+nonceSize], time.Duration(binary.BigEndian.Uint64(packet[1+nonceSize:]))
	return nonce, at, hmac.Equal(packet, sealPacket(key, kind, nonce, at))
}

// tellTime answers the run's other shards until conn is closed.
func tellTime(conn net.PacketConn, key string, now clock) {
	packet := make([]byte, packetSize+1)
	for {
		n, from, err := conn.ReadFrom(packet)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if nonce, _, ok := openPacket(key, clockQuestion, packet[:n]); ok {
			_, _ = conn.WriteTo(sealPacket(key, clockAnswer, nonce, now()), from) // the asker tries again
		}
	}
}

// measurePeer finds how far the shard at an address is ahead of this one.
func measurePeer(ctx context.Context, address, key string, now clock) (offset, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return offset{}, err
	}
	defer conn.Close()
	return measureOffset(now, func() (at time.Duration, err error) {
		for range packetAttempts {
			if at, err = askTime(conn, key); err == nil {
				break
			}
		}
		return at, err
	})
}

func askTime(conn net.Conn, key string) (time.Duration, error) {
	asked := make([]byte, nonceSize)
	rand.Read(asked)
	if err := conn.SetDeadline(time.Now().Add(packetTimeout)); err != nil {
		return 0, err
	}
	if _, err := conn.Write(sealPacket(key, clockQuestion, asked, 0)); err != nil {
		return 0, err
	}
	packet := make([]byte, packetSize+1)
	for {
		n, err := conn.Read(packet)
		if err != nil {
			return 0, err
		}
		if nonce, at, ok := openPacket(key, clockAnswer, packet[:n]); ok && bytes.Equal(nonce, asked) {
			return at, nil
		}
	}
}
