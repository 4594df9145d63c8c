package results

import (
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// The columns of a block, in the order stored. New ones go at the end, where
// older readers ignore them.
const (
	finishedColumn = iota // less that of the record before, zigzag-coded
	serviceColumn         // Finished - Sent
	lagColumn             // Sent - Scheduled
	stageColumn
	outcomeColumn
	statusColumn
	bytesInColumn
	bytesOutColumn
	endpointColumn
	backendColumn
	errorColumn
	redirectColumn
	firstByteColumn // 1 + the time from the first byte to Finished, or 0 without one
	flowAgeColumn
	flowColumn
	columnCount
)

// maxMicros bounds times, at 142 years, so that their differences fit a Duration.
const maxMicros = 1 << 52

// block holds the records of one frame, column by column.
type block struct {
	count   int
	origin  int64 // when the first record finished, in microseconds
	latest  int64 // likewise the last
	columns [columnCount][maxBlock]uint64
}

// add appends r, whose texts have the given numbers.
func (b *block) add(r *Record, endpoint, backend, failure, redirect, flow uint64) {
	scheduled := clampMicros(r.Scheduled, -maxMicros)
	sent := clampMicros(r.Sent, scheduled)
	finished := clampMicros(r.Finished, sent)
	if b.count == 0 {
		b.origin, b.latest = finished, finished
	}
	step, i := finished-b.latest, b.count
	b.columns[finishedColumn][i] = uint64(step<<1 ^ step>>63)
	b.columns[serviceColumn][i] = uint64(finished - sent)
	b.columns[lagColumn][i] = uint64(sent - scheduled)
	b.columns[stageColumn][i] = uint64(r.Stage)
	b.columns[outcomeColumn][i] = uint64(r.Outcome)
	b.columns[statusColumn][i] = uint64(min(max(r.Status, 0), math.MaxInt32))
	b.columns[bytesInColumn][i] = uint64(max(r.BytesIn, 0))
	b.columns[bytesOutColumn][i] = uint64(max(r.BytesOut, 0))
	b.columns[endpointColumn][i] = endpoint
	b.columns[backendColumn][i] = backend
	b.columns[errorColumn][i] = failure
	b.columns[redirectColumn][i] = redirect
	b.columns[firstByteColumn][i] = 0
	if latency, first := finished-scheduled, r.FirstByte.Microseconds(); first > 0 && latency > 0 {
		b.columns[firstByteColumn][i] = uint64(1 + max(latency-first, 0))
	}
	b.columns[flowAgeColumn][i] = uint64(clampMicros(r.FlowAge, 0))
	b.columns[flowColumn][i] = flow
	b.latest = finished
	b.count++
}

func clampMicros(d time.Duration, least int64) int64 {
	return min(max(d.Microseconds(), least), maxMicros)
}

// encode appends the payload of a records frame. Columns of zeros are left out.
func (b *block) encode(dst []byte) []byte {
	var present uint64
	for c := range b.columns {
		if slices.Max(b.columns[c][:b.count]) > 0 {
			present |= 1 << c
		}
	}
	dst = binary.AppendUvarint(dst, uint64(b.count))
	dst = binary.AppendVarint(dst, b.origin)
	dst = binary.AppendUvarint(dst, present)
	for c := range b.columns {
		if present&(1<<c) != 0 {
			dst = appendColumn(dst, b.columns[c][:b.count])
		}
	}
	return dst
}

// decode undoes encode, and checks every value against the stages and texts
// known so far. It leaves absolute times in the finished column.
func (b *block) decode(src []byte, stages, texts int) error {
	var head [3]uint64
	for i := range head {
		v, n := binary.Uvarint(src)
		if n <= 0 {
			return errDamaged
		}
		head[i], src = v, src[n:]
	}
	count, origin, present := head[0], unzigzag(head[1]), head[2]
	if count == 0 || count > maxBlock || stages == 0 {
		return errDamaged
	}
	b.count = int(count)

	highest := [columnCount]uint64{
		finishedColumn: 4 * maxMicros, serviceColumn: 2 * maxMicros, lagColumn: 2 * maxMicros,
		stageColumn: uint64(stages - 1), outcomeColumn: uint64(Unsent), statusColumn: math.MaxInt32,
		bytesInColumn: math.MaxInt64, bytesOutColumn: math.MaxInt64,
		endpointColumn: uint64(texts), backendColumn: uint64(texts), errorColumn: uint64(texts),
		redirectColumn: uint64(texts), firstByteColumn: 2 * maxMicros, flowAgeColumn: maxMicros, flowColumn: uint64(texts),
	}
	for c := range b.columns {
		values := b.columns[c][:count]
		if present&(1<<c) == 0 {
			clear(values)
			continue
		}
		var err error
		if src, err = readColumn(src, values); err != nil {
			return err
		}
		if slices.Max(values) > highest[c] {
			return errDamaged
		}
	}
	return b.resolveTimes(origin)
}

func (b *block) resolveTimes(finished int64) error {
	for i := range b.count {
		finished += unzigzag(b.columns[finishedColumn][i])
		latency := int64(b.columns[serviceColumn][i] + b.columns[lagColumn][i])
		if finished > maxMicros || finished < latency-maxMicros || int64(b.columns[firstByteColumn][i]) > latency {
			return errDamaged
		}
		b.columns[finishedColumn][i] = uint64(finished)
	}
	return nil
}

func unzigzag(v uint64) int64 { return int64(v>>1) ^ -int64(v&1) }

// record returns the ith record of a decoded block.
func (b *block) record(i int, texts *textList) Record {
	finished := time.Duration(b.columns[finishedColumn][i]) * time.Microsecond
	sent := finished - time.Duration(b.columns[serviceColumn][i])*time.Microsecond
	var firstByte uint64
	if rest := b.columns[firstByteColumn][i]; rest > 0 {
		firstByte = b.columns[serviceColumn][i] + b.columns[lagColumn][i] + 1 - rest
	}
	return Record{
		Stage:     int(b.columns[stageColumn][i]),
		Scheduled: sent - time.Duration(b.columns[lagColumn][i])*time.Microsecond,
		Sent:      sent,
		Finished:  finished,
		Outcome:   Outcome(b.columns[outcomeColumn][i]),
		Status:    int(b.columns[statusColumn][i]),
		BytesIn:   int64(b.columns[bytesInColumn][i]),
		BytesOut:  int64(b.columns[bytesOutColumn][i]),
		Endpoint:  texts.text(b.columns[endpointColumn][i]),
		Backend:   texts.text(b.columns[backendColumn][i]),
		Error:     texts.text(b.columns[errorColumn][i]),

		RedirectedTo: texts.text(b.columns[redirectColumn][i]),
		FirstByte:    time.Duration(firstByte) * time.Microsecond,
		FlowAge:      time.Duration(b.columns[flowAgeColumn][i]) * time.Microsecond,
		EndsFlow:     texts.text(b.columns[flowColumn][i]),
	}
}
