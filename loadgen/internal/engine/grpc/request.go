package grpc

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"google.golang.org/grpc/metadata"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
)

// binarySuffix ends the name of metadata whose value is bytes, which people write in base64.
const binarySuffix = "-bin"

var metadataName = regexp.MustCompile(`^[0-9a-z_.-]+$`)

// request is a template made ready for grpc-go. What has no placeholder is encoded once.
type request struct {
	*method
	template        *flow.Template
	path, authority string

	metadata metadata.MD // nil if it varies
	message  []byte      // likewise
}

// newRequest tries every row of the CSV file, so that no call will fail for its own content.
// Only what has a saved value in it must wait for the run.
func newRequest(t *flow.Template, m *method) (_ *request, err error) {
	q := &request{method: m, template: t, path: string(t.URI.Last), authority: authorityOf(t)}
	if !t.Host.Fixed() {
		return nil, errors.New("a placeholder cannot stand in the Host of a gRPC call")
	}
	fixed, rows := true, max(t.Body.Rows(), 1)
	for name, values := range t.Header {
		if !metadataName.MatchString(strings.ToLower(name)) {
			return nil, fmt.Errorf("header %s cannot be gRPC metadata, whose names have only letters, digits, dots, - and _", name)
		}
		for _, value := range values {
			fixed, rows = fixed && value.Fixed(), max(rows, value.Rows())
		}
	}
	for row := range rows {
		v := flow.Values{Seq: uint64(row)}
		if q.metadata, err = metadataOf(t, &v); err == nil && v.Fills(&t.Body) {
			q.message, err = m.encode(t.Body.Render(nil, &v))
		}
		if err != nil && rows > 1 {
			err = fmt.Errorf("with row %d of --csv, %w", row+2, err)
		}
		if err != nil {
			return nil, err
		}
	}
	if !fixed {
		q.metadata = nil
	}
	if !t.Body.Fixed() {
		q.message = nil
	}
	return q, nil
}

func (q *request) render(call *engine.Call) (md metadata.MD, message []byte, err error) {
	if md, message = q.metadata, q.message; md != nil && message != nil {
		return md, message, nil
	}
	v := call.Caller.Values(q.template, call.Seq)
	if md == nil {
		md, err = metadataOf(q.template, &v)
	}
	if message == nil && err == nil {
		message, err = q.encode(q.template.Body.Render(nil, &v))
	}
	return md, message, err
}

func authorityOf(t *flow.Template) string { return string(t.Host.Last) }

func userAgentOf(t *flow.Template) string {
	if agents := t.Header["User-Agent"]; len(agents) > 0 {
		return string(agents[0].Last)
	}
	return ""
}

// metadataOf leaves out the headers that grpc-go writes, and those that v cannot fill yet.
func metadataOf(t *flow.Template, v *flow.Values) (metadata.MD, error) {
	md := metadata.MD{}
	for name, texts := range t.Header {
		if name == "Content-Type" || name == "User-Agent" || name == "Connection" {
			continue
		}
		key := strings.ToLower(name)
		for i := range texts {
			if !v.Fills(&texts[i]) {
				continue
			}
			value := string(texts[i].Render(nil, v))
			if strings.HasSuffix(key, binarySuffix) {
				raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(value, "="))
				if value = string(raw); err != nil {
					return nil, fmt.Errorf("the value of header %s must be in base64, since its name ends in -bin", name)
				}
			} else if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) {
				return nil, fmt.Errorf("the value of header %s is not printable ASCII, as gRPC metadata must be", name)
			}
			md[key] = append(md[key], value)
		}
	}
	return md, nil
}

func headerOf(md metadata.MD) http.Header {
	header := http.Header{}
	for key, values := range md {
		for _, value := range values {
			if strings.HasSuffix(key, binarySuffix) {
				value = base64.StdEncoding.EncodeToString([]byte(value))
			}
			header.Add(key, value)
		}
	}
	return header
}
