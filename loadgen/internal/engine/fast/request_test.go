package fast

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

func FuzzRequests(f *testing.F) {
	f.Add("http://h/a b/{{seq}}%?q={{csv.c}}#x", "{{uuid}}", "{{ csv.c }}", "é\"/..%")
	f.Add("https://u:p@[::1]:8//", "", "", "")
	f.Fuzz(func(t *testing.T, address, header, body, cell string) { checkRequest(t, address, header, body, cell) })
}

func TestAcceptedRequestsAreWellFormed(t *testing.T) {
	piece := rapid.OneOf(rapid.StringMatching(`[ -~é\t\r]`),
		rapid.SampledFrom([]string{"{{seq}}", "{{uuid}}", "{{csv.c}}", "%2F", "%", "/", "?"}))
	words := rapid.Map(rapid.SliceOfN(piece, 0, 12), func(pieces []string) string { return strings.Join(pieces, "") })
	rapid.Check(t, func(t *rapid.T) {
		base := rapid.SampledFrom([]string{"http://h", "http://h/", "HTTPS://u:p@bücher.test:8/",
			"http://[fe80::1%25lo]/"}).Draw(t, "base")
		checkRequest(t, base+words.Draw(t, "url"), words.Draw(t, "header"), words.Draw(t, "body"), words.Draw(t, "cell"))
	})
}

// checkRequest wants whatever compiles to be exactly one request, to the same place on both engines.
func checkRequest(t rapid.TB, address, header, body, cell string) {
	request := flow.Request{Method: "POST", URL: address, Header: http.Header{"X": {header}, "Y": {"{{csv.c}}"}},
		Body: []byte(body)}
	compiler := flow.Compiler{Hosts: pool.New(pool.Config{}), Table: [][]string{{"c"}, {cell}}}
	if compiler.Add(request) != nil {
		return
	}
	templates, err := compiler.Templates()
	if err != nil {
		t.Fatal(err)
	}
	template, v := templates[0], &flow.Values{Seq: 10}
	head := headOf(template, false)
	wire, _ := appendRequest(nil, &head, template, v)
	if template.Body.Fixed() {
		wire = append(wire, template.Body.Last...)
	}
	reader := bufio.NewReader(bytes.NewReader(wire))
	r, err := http.ReadRequest(reader)
	if err != nil {
		t.Fatalf("%q: %v", wire, err)
	}
	if got, _ := io.ReadAll(r.Body); !bytes.Equal(got, template.Body.Render(nil, v)) || reader.Buffered() > 0 {
		t.Fatalf("%q has the body %q", wire, got)
	}
	if u, err := url.Parse(string(template.URI.Render([]byte(template.Base), v))); err != nil || u.RequestURI() != r.RequestURI {
		t.Fatalf("net/http would send %v, not %q: %v", u, r.RequestURI, err)
	}
}
