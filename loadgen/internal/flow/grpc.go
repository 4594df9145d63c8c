package flow

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
)

var grpcPath = regexp.MustCompile(`^/\w+(\.\w+)*/\w+$`)

// asGRPC makes a request what gRPC sends, whatever the flags of an HTTP body implied.
func (t *Template) asGRPC() error {
	if !t.URI.Fixed() || !grpcPath.Match(t.URI.Last) {
		return t.Locate(errors.New("a gRPC URL names a method and nothing more: write grpc://HOST:PORT/package.Service/Method"))
	}
	t.Method = http.MethodPost
	t.Header["Content-Type"] = []Text{{Last: []byte("application/grpc")}}
	delete(t.Header, "Accept")
	return nil
}

// Locate adds to an error where the request was written, if that is known.
func (t *Template) Locate(err error) error {
	if place := cmp.Or(t.Step.Place, t.source); place != "" {
		return fmt.Errorf("%s: %w", place, err)
	}
	return err
}

// Rows is how many rows of the CSV file take turns in the text, or 0.
func (t *Text) Rows() (rows int) {
	for _, s := range t.slots {
		rows = max(rows, len(s.cells))
	}
	return rows
}

// Fills is false if the text needs a saved value, and these are not the values of a flow.
func (v *Values) Fills(t *Text) bool {
	return v.saved != nil || !slices.ContainsFunc(t.slots, func(s slot) bool { return s.kind == savedSlot })
}
