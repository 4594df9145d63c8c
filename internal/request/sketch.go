package request

import (
	"errors"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/loadgen"
)

// Sketch is the request that flags describe, with its files named but not read.
type Sketch struct {
	loadgen.Request
	File   string      // of the whole body
	Fields []FormField // of a multipart body
}

// Sketch opens no file, so it is safe on a command that someone else wrote.
func (f *Flags) Sketch(url string) (s Sketch, err error) {
	if slices.ContainsFunc(f.Headers, func(header string) bool { return strings.HasPrefix(header, "@") }) {
		return s, errors.New("--header @FILE: write the headers out, or give that flag to run")
	}
	header, err := f.header()
	if err != nil {
		return s, err
	}
	body, err := f.body(func(part BodyPart, path string) ([]byte, error) {
		if part.kind() != multipartBody && (len(f.Body) > 1 || f.Get || part.Flag == "data-urlencode") {
			return nil, errors.New("a file can only be a step's whole body; write this part out")
		}
		s.File = path
		return nil, nil
	})
	if err != nil {
		return s, err
	}
	s.Request = f.single(url, header, body)
	for _, part := range f.Body {
		if part.kind() == multipartBody {
			field, _ := part.field() // body has read it once
			s.Fields, s.File, s.Body = append(s.Fields, field), "", nil
		}
	}
	return s, nil
}
