package text

import (
	"encoding/json"
	"fmt"
	"slices"
)

// Warning is a limit on what a result can be trusted for. Code is a stable name for programs; Message is for people.
type Warning struct{ Code, Message string }

// Warnings is the warnings of one result.
type Warnings []Warning

// Add appends a warning.
func (ws *Warnings) Add(code, format string, args ...any) {
	*ws = append(*ws, Warning{code, fmt.Sprintf(format, args...)})
}

// Has reports whether a warning has one of the codes.
func (ws Warnings) Has(codes ...string) bool {
	return slices.ContainsFunc(ws, func(w Warning) bool { return slices.Contains(codes, w.Code) })
}

// MarshalJSON writes a list, never null, with the keys that reports use. Warning itself has no tags, since it defines
// the public fit.Warning, which programs encode with the names of its fields.
func (ws Warnings) MarshalJSON() ([]byte, error) {
	type tagged struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	}
	list := make([]tagged, len(ws))
	for i, w := range ws {
		list[i] = tagged(w)
	}
	return json.Marshal(list)
}
