package results

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// A column is a series of integers, stored as their least and then each one's
// excess over it in an exponential Golomb code. The code's order is chosen for
// the column, which comes within about a bit a value of the entropy of times
// even in a block of twenty, where a general compressor gains nothing.

// constantColumn stands in place of the order when all values are equal.
const constantColumn = 0xff

// appendColumn encodes values, of which there is at least one.
func appendColumn(dst []byte, values []uint64) []byte {
	least := slices.Min(values)
	dst = binary.AppendUvarint(dst, least)

	var widths [65]int
	for _, v := range values {
		widths[bits.Len64(v-least)]++
	}
	if widths[0] == len(values) {
		return append(dst, constantColumn)
	}
	order := cheapestOrder(&widths)
	out := bitWriter{bytes: append(dst, byte(order))}
	for _, v := range values {
		v -= least
		// Say in unary by how many bits v is wider than the order; its top
		// bit then goes without saying.
		extra := uint(bits.Len64(v >> order))
		out.write(0, extra)
		out.write(1, 1)
		out.write(v, order+max(extra, 1)-1)
	}
	return out.finish()
}

// cheapestOrder takes the number of values of each bit width.
func cheapestOrder(widths *[65]int) uint {
	widest := 64
	for widths[widest] == 0 {
		widest--
	}
	best, bestCost := 0, -1
	for order := range min(widest, 63) + 1 {
		cost := 0
		for width, count := range widths[:widest+1] {
			cost += count * (order + max(2*(width-order), 1))
		}
		if bestCost < 0 || cost < bestCost {
			best, bestCost = order, cost
		}
	}
	return uint(best)
}

// readColumn fills values from src, and returns the rest of src.
func readColumn(src []byte, values []uint64) ([]byte, error) {
	least, n := binary.Uvarint(src)
	if n <= 0 || n == len(src) {
		return nil, errDamaged
	}
	order, src := uint(src[n]), src[n+1:]
	if order == constantColumn {
		for i := range values {
			values[i] = least
		}
		return src, nil
	}
	in := bitReader{bytes: src}
	for i := range values {
		extra := in.unary()
		if order+extra > 64 {
			return nil, errDamaged
		}
		width := order + max(extra, 1) - 1
		values[i] = least + (in.read(width) | uint64(min(extra, 1))<<width)
	}
	used := (in.position + 7) / 8
	if used > uint(len(src)) {
		return nil, errDamaged
	}
	return src[used:], nil
}

// bitWriter packs bits into bytes, lowest first.
type bitWriter struct {
	bytes   []byte
	pending uint64
	count   uint // of pending bits, below 64
}

// write appends the low n bits of v, for n up to 64.
func (w *bitWriter) write(v uint64, n uint) {
	v &= 1<<n - 1
	w.pending |= v << w.count
	if w.count += n; w.count >= 64 {
		w.bytes = binary.LittleEndian.AppendUint64(w.bytes, w.pending)
		w.count -= 64
		w.pending = v >> (n - w.count)
	}
}

// finish pads the last byte with zeros.
func (w *bitWriter) finish() []byte {
	length := len(w.bytes) + int(w.count+7)/8
	return binary.LittleEndian.AppendUint64(w.bytes, w.pending)[:length]
}

// bitReader undoes a bitWriter. Past the end it reads zeros.
type bitReader struct {
	bytes    []byte
	position uint
}

// peekBits is how many bits peek is sure to return.
const peekBits = 56

func (r *bitReader) peek() uint64 {
	rest := r.bytes[min(r.position/8, uint(len(r.bytes))):]
	if len(rest) < 8 {
		var padded [8]byte
		copy(padded[:], rest)
		rest = padded[:]
	}
	return binary.LittleEndian.Uint64(rest) >> (r.position % 8)
}

func (r *bitReader) read(n uint) uint64 {
	if n > peekBits {
		low := r.read(32)
		return low | r.read(n-32)<<32
	}
	v := r.peek() & (1<<n - 1)
	r.position += n
	return v
}

// unary counts the zeros before the next one, giving up past 64.
func (r *bitReader) unary() uint {
	for zeros := uint(0); ; zeros += peekBits {
		if n := uint(bits.TrailingZeros64(r.peek())); n < peekBits || zeros > 64 {
			r.position += n + 1
			return zeros + n
		}
		r.position += peekBits
	}
}
