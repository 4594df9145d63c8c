package fast

import (
	"maps"
	"slices"
	"strconv"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
)

// layout is a request in HTTP/1.1: all its bytes if they are few and never vary, or else its head.
type layout struct {
	whole []byte
	head  flow.Text
}

func layOut(t *flow.Template, noKeepAlive bool) layout {
	head := headOf(t, noKeepAlive)
	if head.Fixed() && t.Body.Fixed() && !t.Step.InFlow {
		if start, size := appendRequest(nil, &head, t, &flow.Values{}); len(start)+size <= engine.MaxInlineWrite {
			return layout{whole: slices.Concat(start, t.Body.Last)}
		}
	}
	return layout{head: head}
}

// headOf lays out a request up to its Content-Length.
func headOf(t *flow.Template, noKeepAlive bool) flow.Text {
	var head flow.Text
	head.Add(t.Method + " ")
	head.Join(t.URI)
	head.Add(" HTTP/1.1\r\nHost: ")
	head.Join(t.Host)
	for _, name := range slices.Sorted(maps.Keys(t.Header)) {
		for _, value := range t.Header[name] {
			head.Add("\r\n" + name + ": ")
			head.Join(value)
		}
	}
	if noKeepAlive && !t.Closes {
		head.Add("\r\nConnection: close")
	}
	head.Add("\r\n")
	return head
}

// appendRequest appends the head, and the body too if it has placeholders.
func appendRequest(buf []byte, head *flow.Text, t *flow.Template, v *flow.Values) (_ []byte, bodySize int) {
	buf = head.Render(buf, v)
	if v.Cookie != "" {
		buf = append(append(append(buf, "Cookie: "...), v.Cookie...), "\r\n"...)
	}
	bodySize = t.Body.Size(v)
	if engine.DeclaresLength(t.Method, bodySize) {
		buf = append(buf, "Content-Length: "...)
		buf = append(strconv.AppendInt(buf, int64(bodySize), 10), "\r\n"...)
	}
	buf = append(buf, "\r\n"...)
	if !t.Body.Fixed() {
		buf = t.Body.Render(buf, v)
	}
	return buf, bodySize
}
