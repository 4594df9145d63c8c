package targetfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// read saves text as a targets file, with a body file beside it, and describes
// each request on a line.
func read(t *testing.T, text string) (string, error) {
	t.Helper()
	folder := t.TempDir()
	if err := os.Mkdir(filepath.Join(folder, "bodies"), 0o700); err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string]string{"targets": text, "bodies/order.json": `{"n":1}`} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	requests, err := Read(filepath.Join(folder, "targets"))
	var got strings.Builder
	for _, r := range requests {
		fmt.Fprintf(&got, "%s %s %v %s\n", r.Method, r.URL, r.Header, r.Body)
	}
	return got.String(), err
}

func TestSameRequestsHoweverSaved(t *testing.T) {
	const plain = "GET http://a.test/x\nGET http://a.test/{{ seq }}\nHost: shop\nX-At: 12:30:00\n\nPOST " +
		"http://a.test/orders\n@bodies/order.json\n"
	const lines = `{"method":"GET","url":"http://a.test/x"}
{"method":"GET","url":"http://a.test/{{ seq }}","header":{"Host":["shop"],"X-At":["12:30:00"]}}
{"method":"POST","url":"http://a.test/orders","body":"eyJuIjoxfQ=="}
`
	const want = "GET http://a.test/x map[] \n" +
		"GET http://a.test/{{ seq }} map[Host:[shop] X-At:[12:30:00]] \n" +
		"POST http://a.test/orders map[] {\"n\":1}\n"
	spellings := map[string]string{
		"http":           plain,
		"comments":       "# title\n" + strings.ReplaceAll(plain, "\n", "\n# note\n"),
		"lower case":     strings.NewReplacer("GET", "get", "Host", "host", "X-At", "x-at").Replace(plain),
		"pasted version": strings.NewReplacer("/x\n", "/x HTTP/1.1\n", "}}\n", "}} HTTP/2 # why\n").Replace(plain),
		"bare URL":       strings.ReplaceAll(plain, "GET ", ""),
		"padding":        strings.NewReplacer("\n", " \t\n  ", "GET ", "GET\t", "POST ", "POST\u00a0").Replace(plain),
		"no blank line":  strings.ReplaceAll(plain, "\n\n", "\n"),
		"Windows path":   strings.ReplaceAll(plain, "bodies/", `.\bodies\`),
		"inline body":    strings.ReplaceAll(plain, "@bodies/order.json", "\n{\"n\":1}\n\n###"),
		"JSON lines":     lines,
		"JSON array":     "[\n" + strings.Replace(lines, "}\n", "},\n", 2) + "]\n",
		"JSON comments":  "# title\n" + strings.ReplaceAll(lines, "\n", "\n// note\n"),
		"JSON hand-spelt": strings.NewReplacer(`"header"`, `"headers"`, `["shop"]`, `"shop"`, `"eyJuIjoxfQ=="`,
			`{"n":1}`, `"method":"GET",`, "").Replace(lines),
		"JSON spread out":  strings.ReplaceAll(lines, `",`, "\",\n  "),
		"joined with mark": strings.ReplaceAll(plain, "POST", "\ufeffPOST"),
	}
	for name, text := range spellings {
		windows := strings.ReplaceAll(text, "\n", "\r\n")
		utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
		for saved, text := range map[string]string{
			"as is": text, "CRLF": windows, "BOM": "\ufeff" + text, "UTF-16": utf16,
			"no final newline": strings.TrimSpace(text), "blank lines": "\n" + strings.ReplaceAll(text, "\n", "\n\n"),
		} {
			if got, err := read(t, text); err != nil || got != want {
				t.Errorf("%s, %s: error %v, requests\n%s", name, saved, err, got)
			}
		}
	}
}

func TestLongLineLosesNothing(t *testing.T) {
	long := strings.Repeat("a", 100<<10)
	got, err := read(t, "GET http://a.test/\nCookie: "+long+"\nX-Empty:\nGET http://a.test/last")
	if want := "GET http://a.test/ map[Cookie:[" + long +
		"] X-Empty:[]] \nGET http://a.test/last map[] \n"; err != nil || got != want {
		t.Errorf("error %v, %d bytes", err, len(got))
	}
}

func TestInlineBodyEndsAtTheNextRequest(t *testing.T) {
	got, err := read(t, "POST http://a.test/\n\n{\n  \"id\": {{seq}},\n\n  \"v\": [\n    1.5\n  ]\n}\n\nGET http://a.test/b\n")
	if want := "POST http://a.test/ map[] {\n  \"id\": {{seq}},\n\n  \"v\": [\n    1.5\n  ]\n}\nGET " +
		"http://a.test/b map[] \n"; err != nil || got != want {
		t.Errorf("error %v, requests\n%s", err, got)
	}
}

func TestMistakesNameTheLineAndKeepSecrets(t *testing.T) {
	const post = "POST http://a.test/\n"
	for text, want := range map[string]string{
		"# nothing\n":                                    "holds no request",
		"GET /orders?key=SECRET HTTP/1.1\n":              ":1: a request needs a full URL",
		post + "localhost:8080/SECRET\n":                 ":2: a request needs a full URL",
		post + "shop:8080/SECRET\n":                      ":2: a request needs a full URL",
		post + "\n{}\nGET a.test/SECRET\n":               ":4: a request needs a full URL",
		post + "\n{}\nPURGE /SECRET\n":                   ":4: text after the end",
		post + "{\"a\":[\n\"\\\"{\"]}\nhtps//a/SECRET\n": ":4: text after the end",
		post + "\n{}\nCookie: SECRET\n":                  ":4: a header after the body",
		post + "\nuser=a&password=SECRET\n":              ":3: neither a request, a header nor a JSON body",
		post + "\npassword: SECRET\n":                    ":3: neither a request",
		post + "Authorization Bearer SECRET":             ":2: neither a request",
		post + "X-Key: SECRET\x00\n":                     ":2: the value of header X-Key",
		post + "X-Key: SECRET\xe9\n":                     ":2: not UTF-8",
		post + "@missing.json\n":                         `:2: the body file "missing.json"`,
		post + "@bodies/order.json\n{}\n":                ":3: a second body",
		"GET http://a.test/a SECRET\n":                   ":1: the URL has a space",
		"curl http://a.test/\n":                          ":1: a curl command",
		`{"url":"http://a.test/","hedaer":1}`:            `:1: unknown field "hedaer"`,
		`{"url":"http://a.test/","body":"SECRET text"}`:  `:1: "body" must be base64`,
		"\n{\n\"url\": SECRET}":                          ":3: not JSON",
		`[{"url":"http://a.test/"}`:                      ":1: the array has no closing",
		`{"X-Key: SECRET":1}`:                            `:1: unknown field that starts with "X-Key"`,
		`{"url":5}`:                                      `:1: "url" cannot be a JSON number`,
	} {
		if _, err := read(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got error %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("get http://a.test/ HTTP/1.1\nhost: a\n\n{\"a\":1}\n# c\nPOST http://a.test/\n@body")
	f.Add(`[{"url":"http://a.test/","header":{"a":"b"},"body":"YQ=="}]`)
	f.Fuzz(func(t *testing.T, text string) {
		requests, _ := parse([]byte(text), func(string) ([]byte, error) { return nil, nil })
		for _, r := range requests {
			if r.Method == "" || !fullURL.MatchString(r.URL) || r.Line < 1 || r.Line > strings.Count(text, "\n")+1 {
				t.Fatalf("accepted %+v", r)
			}
		}
	})
}
