package ingest

import (
	"bytes"
	"regexp"
)

// containerPrefix matches what kubectl logs puts before a line with --prefix
// and --timestamps, and what a node's log files have there.
var containerPrefix = regexp.MustCompile(`^(?:\[pod/[^\s\]]+\] )?(?:\d{4}-\d\d-\d\dT[\d:]{8}\.\d{9}(?:Z|[+-]\d\d:\d\d) (?:std(?:out|err) F )?)?`)

// longestPrefix covers the longest names of a pod and a container.
const longestPrefix = 512

// hasContainerPrefix does not take a time that starts the file's own format
// for kubectl's.
func hasContainerPrefix(head []byte, logFormat string) bool {
	line, _, _ := bytes.Cut(bytes.TrimLeft(head, "\n"), []byte("\n"))
	length := len(containerPrefix.Find(line))
	if length == 0 || length < len(line) && bytes.ContainsAny(line[length:length+1], ",;|") {
		return false
	}
	format, err := compileLogFormat(logFormat)
	return err != nil || !format.pattern.Match(line) || format.pattern.Match(line[length:])
}

// unprefixed reads lines without their containerPrefix.
type unprefixed struct {
	source  textSource
	midLine bool
}

func (u *unprefixed) Read(p []byte) (int, error) {
	u.source.limit.nextRow() // the reader above this one has the limit
	if !u.midLine {
		start, _ := u.source.Peek(longestPrefix)
		_, _ = u.source.Discard(len(containerPrefix.Find(start))) // which was peeked
	}
	if _, err := u.source.Peek(1); err != nil {
		return 0, err
	}
	chunk, _ := u.source.Peek(min(len(p), u.source.Buffered()))
	line, _, ends := bytes.Cut(chunk, []byte("\n"))
	if u.midLine = !ends; ends {
		chunk = chunk[:len(line)+1]
	}
	return u.source.Read(p[:len(chunk)])
}
