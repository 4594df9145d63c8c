package scenario

import (
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func testEnv(name string) (string, bool) {
	value, set := map[string]string{"PASSWORD": `hunter"2`, "AUTH": "https://auth.test:8443/v1", "HOST": "b.test"}[name]
	return value, set
}

const shop = `
setup:
  - post: ${AUTH}/login?realm=a#top
    json: {user: demo, password: "${PASSWORD}", pin: 007, n: [1.50, true, null]}
    save: {token: {json: "$.auth[0].token"}}
headers: {authorization: "Bearer {{token}}"}
flows:
  - name: buy
    weight: ${WEIGHT:-3}
    steps:
      - &cart
        post: /cart
        form: {a b: [c&d, "{{seq}}"]}
        save: {cart: {json: id}}
      - think: 50ms
      - think: 1s..2s
      - get: /cart/{{cart}}
        expect: {status: [200, 3xx], contains: total, json: {errors: null, id: "{{cart}}"}}
  - steps:
      - {<<: *cart, post: "http://${HOST}"}
`

func TestParse(t *testing.T) {
	s, err := Parse("s.yaml", []byte(shop), testEnv)
	if err != nil {
		t.Fatal(err)
	}
	login, buy, other := s.Setup[0], s.Flows[0], s.Flows[1]
	for i, c := range [][2]any{
		{login.Base + " " + login.Path.String() + " " + login.Query.String(), "https://auth.test:8443 /v1/login ?realm=a"},
		{login.Body.String(), `{"user":"demo","password":"${PASSWORD}","pin":"007","n":[1.50,true,null]}`},
		{login.Save, []Save{{"token", FromJSON, "auth.0.token"}}},
		{len(login.Header["Authorization"]), 0},
		{buy.Weight, 3.0},
		{buy.Steps[0].Header["Authorization"][0].String(), "Bearer {{token}}"},
		{buy.Steps[0].Body.String(), "a+b=c%26d&a+b={{seq}}"},
		{buy.Steps[1].Think, Think{1050 * time.Millisecond, 2050 * time.Millisecond}},
		{s.Place(&buy.Steps[1]), "s.yaml:17"},
		{buy.Steps[1].Expect.Status, "200,3xx"},
		{buy.Steps[1].Expect.JSON[0], JSONValue{Path: "errors", Null: true}},
		{other.Name + " " + other.Steps[0].Base + other.Steps[0].Path.String(), "2 http://b.test/"},
		{other.Steps[0].Body, buy.Steps[0].Body},
	} {
		if !reflect.DeepEqual(c[0], c[1]) {
			t.Errorf("%d: got %v, want %v", i, c[0], c[1])
		}
	}
}

func oneStep(step string) []byte {
	return []byte("flows:\n- steps:\n  - " + strings.ReplaceAll(step, "\n", "\n    "))
}

func TestMistakesNameTheirLine(t *testing.T) {
	for step, want := range map[string]string{
		"gett: /":              `3: unknown key "gett" (did you mean "get"?)`,
		"get: /\npost: /":      "4: give get or post, not both",
		"get: /\nget: /b":      `4: "get" is already set on line 3`,
		"get: items":           "3: the URL must begin with /",
		"get: http://{{seq}}/": "3: the URL must begin with /",
		"get: /{{cart}}\nsave: {cart: {json: a}}": "3: no earlier step",
		"get: /${NOPE}": "3: the environment variable NOPE is not set",
		"get: /${a b}":  "3: ${ must begin",
		"get: /\njson: {a: \"b\", c: ${hunter2}}": "4: within { }",
		"think: 1s":                            "3: think must come after",
		"get: /\nthink: 1s":                    "4: think is a step of its own",
		"get: /\njson: {id: {{seq}}}":          "4: a value that starts with {{",
		"get: /\njson: '{hunter2'":             "4: this text is not JSON",
		"get: /\njson: &a [*a]":                "4: the JSON is nested",
		"get: /\nheaders: {A:hunter2}":         "4: bad header name",
		"get: /\nheaders: {A: \"hunter2\\n\"}": "4: the value of header A",
		"get: /\nfile: missing":                "4: ",
		"get: /\nexpect: {status: ok}":         `4: status: "ok"`,
		"get: /\nexpect: {contains: ''}":       "4: contains is empty",
		"get: /\nsave: {a: id}":                "4: say where a comes from",
		"get: /\nsave: {a: {regex: '('}}":      "4: error parsing regexp",
		"get: /\nsave: {a: {regex: '(a)(b)'}}": "4: the pattern has 2 groups",
	} {
		_, err := Parse("s.yaml", oneStep(step), testEnv)
		if err == nil || !strings.HasPrefix(err.Error(), "s.yaml:"+want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%q: got %v, want %s", step, err, want)
		}
	}
}

func TestSizeLimits(t *testing.T) {
	bomb := "post: /\njson:\n- &a0 [x, x]"
	for i := range 40 {
		bomb += "\n- &a" + strconv.Itoa(i+1) + " [" + strings.Repeat("*a"+strconv.Itoa(i)+",", 2) + "]"
	}
	for _, step := range []string{bomb, "post: /\nbody: " + strings.Repeat("x", MaxSize)} {
		if _, err := Parse("s.yaml", oneStep(step), testEnv); err == nil || !strings.Contains(err.Error(), "larger than") {
			t.Errorf("got %v", err)
		}
	}
}

func TestEscapedTextIsSentAsItIs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := strings.Join(rapid.SliceOf(rapid.SampledFrom([]string{"$", "{", "{{", "}", "}}", "seq", " "})).Draw(t, "text"), "")
		s, err := Parse("s.yaml", oneStep("post: /\nbody: '"+Escape(want)+"'"), testEnv)
		if err != nil {
			t.Fatal(err)
		}
		if got := s.Flows[0].Steps[0].Body; len(got) > 1 || got.String() != want || len(got) == 1 && got[0].Name != "" {
			t.Fatalf("got %+v, want %q", got, want)
		}
	})
}

func TestMultipartIsReadByTheStandardLibrary(t *testing.T) {
	dir, picture := t.TempDir(), "\xff\x00{{seq}}\r\n"
	if err := os.WriteFile(filepath.Join(dir, "a.png"), []byte(picture), 0o600); err != nil {
		t.Fatal(err)
	}
	s, err := Parse(filepath.Join(dir, "s.yaml"), oneStep("post: /\nmultipart: {title: hi, photo: {file: a.png}}"), testEnv)
	if err != nil {
		t.Fatal(err)
	}
	step := s.Flows[0].Steps[0]
	_, params, _ := mime.ParseMediaType(step.Header["Content-Type"][0].String())
	form, err := multipart.NewReader(strings.NewReader(step.Body.String()), params["boundary"]).ReadForm(1 << 20)
	if err != nil {
		t.Fatal(err)
	}
	upload := form.File["photo"][0]
	file, _ := upload.Open()
	got, _ := io.ReadAll(file)
	if form.Value["title"][0] != "hi" || string(got) != picture || upload.Filename != "a.png" ||
		upload.Header.Get("Content-Type") != "image/png" {
		t.Errorf("got %v, %+v, %q", form.Value, upload, got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(shop))
	f.Add(oneStep("method: PURGE\nurl: ${AUTH}\nmultipart: {a: {value: b, filename: c}}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if strings.Contains(string(text), "file:") {
			t.Skip("it would read this machine's files")
		}
		s, err := Parse("s.yaml", text, testEnv)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "s.yaml") {
				t.Fatalf("the error does not name the file: %v", err)
			}
			return
		}
		for _, flow := range s.Flows {
			if len(flow.Steps) == 0 || len(flow.Steps[0].Path) == 0 {
				t.Fatalf("a flow cannot be sent: %+v", flow)
			}
		}
		if _, err := json.Marshal(s); err != nil {
			t.Fatal(err)
		}
	})
}

func TestNames(t *testing.T) {
	for text, want := range map[string]string{
		"flows: [{name: 👩\u200d💻 buy, steps: [{get: /, name: a}, {get: /b, name: a}]}]": "",
		"flows: [{name: a, steps: [{get: /, name: a}]}]":                                "a flow is named",
		"flows: [{name: a, steps: [get: /]}, {name: a, steps: [get: /]}]":               "an earlier flow",
		`flows: [{name: "\e[2J", steps: [get: /]}]`:                                     "one line",
	} {
		if _, err := Parse("s.yaml", []byte(text), testEnv); (err == nil) != (want == "") || err != nil &&
			!strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
