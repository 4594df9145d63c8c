package convert

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/internal/scenario"
)

func mustConvert(t rapid.TB, input string, hosts ...string) *Result {
	t.Helper()
	result, err := Convert("in", strings.NewReader(input), hosts)
	if err != nil {
		t.Fatalf("%v\n%s", err, input)
	}
	return result
}

// everything is all that a user would see.
func (r *Result) everything() string {
	return fmt.Sprintln(string(r.YAML), r.Base, r.Saved, r.Variables, r.LeftOut, r.Notes)
}

func (r *Result) steps(t rapid.TB) []scenario.Step {
	t.Helper()
	parsed, err := scenario.Parse("out", r.YAML, func(name string) (string, bool) { return "<" + name + ">", true })
	if err != nil {
		t.Fatalf("%v\n%s", err, r.YAML)
	}
	return parsed.Flows[0].Steps
}

func (r *Result) mustHave(t *testing.T, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(r.everything(), want) {
			t.Errorf("no %s in:\n%s", want, r.everything())
		}
	}
	if secretValue.MatchString(r.everything()) {
		t.Errorf("a secret is in:\n%s", r.everything())
	}
}

// In these tests, a secret is SECRET followed by a small letter or a quote.
var secretValue = regexp.MustCompile(`SECRET[a-z']`)

func sample(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestCommandsAsToolsCopyThem(t *testing.T) {
	result := mustConvert(t, sample(t, "commands.txt"))
	if string(result.YAML) != strings.ReplaceAll(sample(t, "commands.yaml"), "\r", "") {
		t.Errorf("got\n%s", result.YAML)
	}
	result.mustHave(t, "1 static asset", "1 request to ads.example", "does not hold --location")
}

func TestCmdCarets(t *testing.T) {
	const body = "{\"a\":\"x & y\\\\z 5%a\",\n\"b\":1}"
	for tool, input := range map[string]string{
		"Chrome": "curl ^\"http://h/p?a=1^&b=2^\" ^\r\n  -H ^\"X-A: b^\" ^\r\n" +
			`  --data-raw ^"^{^\^"a^\^":^\^"x ^& y^\^\^\^\z 5^%^a^\^",^` + "\r\n\r\n" + `^\^"b^\^":1^}^" &` +
			"\r\ncurl.exe ^\"http://h/2^\"",
		"Postman": "curl --location \"http://h/p?a=1&b=2\" ^\n--header \"X-A: b\" ^\n" +
			`--data "{""a"":""x & y\\z 5%a"","^` + "\n\n" + `"""b"":1}"` + "\ncurl http://h/2",
	} {
		steps := mustConvert(t, input).steps(t)
		if s := steps[0]; len(steps) != 2 || s.Query.String() != "?a=1&b=2" || s.Header["X-A"][0].String() != "b" ||
			s.Body.String() != body {
			t.Errorf("%s: %d steps, the first with %s %v %s", tool, len(steps), s.Query, s.Header, s.Body)
		}
	}
}

func TestShellVariables(t *testing.T) {
	mustConvert(t, `export TOKEN=SECRETa
		curl "$BASE/a/$ID" -H "Authorization: Bearer $(cat SECRETb)" -b "$JAR"
		curl "$BASE/b" -H "X-Key: ${TOKEN:-SECRETc}" --json "{\"n\": $N, \"password\": \"SECRETd\"}"
		curl "http://localhost:$PORT/c" -d @body.txt`).mustHave(t,
		"from ${BASE}", "get: /a/${ID}", "Bearer ${COMMAND_OUTPUT}", "Cookie: ${JAR}", "X-Key: ${TOKEN}",
		`{"n": ${N}, "password": "${PASSWORD}"}`, "post: http://localhost:${PORT}/c", "file: body.txt")
}

func TestCredentialsBecomeNames(t *testing.T) {
	for arguments, want := range map[string]string{
		`http://ada:SECRETa@h/`:                                                   "Basic ${BASIC_AUTH}",
		`h/ --oauth2-bearer SECRETa`:                                              "Bearer ${TOKEN}",
		`h/ -H 'X-Api-Key: SECRETa' -H 'X-Other: SECRETa'`:                        "X-Other: ${API_KEY}",
		`h/ -H 'X-Shop: SECRETa81F2b7C9d0E3f4A5b6'`:                               "X-Shop: ${SHOP}",
		`h/reset/SECRETa81F2b7C9d0E3f4A5b6`:                                       "/reset/${PATH_TOKEN}",
		`'h/a;jsessionid=SECRETa'`:                                                ";jsessionid=${JSESSIONID}",
		`'h/?next=%2Fa%3Ftoken%3DSECRETa'`:                                        "next=%2Fa%3Ftoken%3D${TOKEN}",
		`h/ -d 'user%5Bpassword%5D=SECRETa&pwd=SECRETb'`:                          "=${USER_PASSWORD}&pwd=${SITE_PWD}",
		`h/ -d 'again=SECRETa+b&password=SECRETa%20b'`:                            "again=${PASSWORD}&password=${PASSWORD}",
		`h/ --json '{"a":[{"pin":1234,"tokens":5}]}'`:                             `{"pin":${PIN},"tokens":5}`,
		`h/ --json '{"password":{"first":"SECRETa"}}'`:                            `{"first":"${PASSWORD_FIRST}"}`,
		`h/ --json '[{"name":"password","value":"SECRETa"}]'`:                     `"name":"password","value":"${PASSWORD}"`,
		`h/ --json '{"v":"{\"secret\":\"SECRETa\"}"}'`:                            `{\"secret\":\"${SECRET}\"}`,
		`h/ --json '{"v":"eyJhbGci.SECRETa.c2ln"}'`:                               `{"v":"${`,
		`h/ --json '{"db":"postgres://ada:SECRETa@db/x"}'`:                        `ada:${PASSWORD}@db`,
		`h/ -H 'Content-Type: text/xml' -d '<a><Password>SECRETa</Password></a>'`: "<Password>${PASSWORD}</Password>",
		`h/ -d 'otpCode=SECRETa&newPw=SECRETb'`:                                   "=${OTP_CODE}&newPw=${NEW_PW}",
		`h/ -d 'again=ab12&password=ab12'`:                                        "again=${PASSWORD}",
		`h/ -H 'X-Forwarded: Bearer SECRETabc'`:                                   "Bearer ${TOKEN}",
		`h/invite/SECRETa1`:                                                       "/invite/${PATH_TOKEN}",
		`h/ -F password=SECRETa`:                                                  "password: ${PASSWORD}",
		`h/password/change -d password=password`:                                  "post: /password/change",
		`h/items/3f2b8c1e-7d4a-4b6e-9a1f-0c5d2e8b7a64`:                            "/items/3f2b8c1e-7d4a-4b6e-9a1f-0c5d2e8b7a64",
		`h/ -H 'Idempotency-Key: 3f2b8c1e-7d4a-4b6e-9a1f-0c5d2e8b7a64'`:           "Idempotency-Key: '{{uuid}}'",
	} {
		mustConvert(t, "curl "+arguments).mustHave(t, want)
	}
}

func TestMistakesNameTheirLineAndNoSecret(t *testing.T) {
	for input, want := range map[string]string{
		"":                         "no command that starts with curl",
		"\ncurl h -H 'SECRETa":     "in:2: this is neither",
		"curl h\n -H 'A: SECRETa'": `in:2: this line starts with a flag`,
		"curl h/?a=1&b=SECRETa":    "in:1: an & ends this command early",
		"curl h -H Authorization: Bearer SECRETa": "in:1: an argument is neither",
		"curl h -yuSECRETa":                       "in:1: unknown flag: -y",
		"curl h -m SECRETa":                       "in:1: --max-time has a value",
		"curl h -r 0-5":                           "use -H 'Range",
		"curl h -d a -d @b":                       "whole body",
		"curl h -H @b":                            "write the headers out",
		"curl -s":                                 "has no URL",
		"curl ‘http://h’":                         "typographic",
		"curl ftp://a:SECRETa@h":                  "not http://",
		"Invoke-WebRequest -Uri x":                "PowerShell",
		"curl ^\"h^\" ^\n -d ^\"SECRETa":          "in:1: this command has a quote",
		strings.Repeat("( ", 5000) + "curl h" + strings.Repeat(" )", 5000):    "in:1: this is neither",
		strings.Repeat("a", maxCommands+1):                                    "limit of 8 MiB",
		strings.Repeat("curl h\n", maxSteps+1):                                "the limit is 1000",
		"{\n\"log\": SECRETa":                                                 "in:2: the JSON is broken",
		`{"log": {"entries": []}}`:                                            "no requests under log.entries",
		`{"log": {"entries": [{"time": "SECRETa"}]}}`:                         "in entry 1, Time has the wrong type",
		`{"log": {"entries": [{}]}}`:                                          "entry 1: the request has no method",
		`{"log": {"entries": [` + strings.Repeat("{},", maxEntries) + `{}]}}`: "limit of 100000 entries",
		"PK\x03\x04": "unpack",
	} {
		_, err := Convert("in", strings.NewReader(input), nil)
		if err == nil || !strings.Contains(err.Error(), want) || secretValue.MatchString(err.Error()) {
			t.Errorf("%.60q gave %v, want %s", input, err, want)
		}
	}
}

func TestTextIsSentAsItWasRecorded(t *testing.T) {
	pieces := rapid.SampledFrom([]string{"a", " ", "\n", "\r", "\t", "$", "{", "}", "'", `"`, `\`, "#", ": ", "-", "é",
		"\x1b", "\u2028", "null", "%", "&"})
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOfN(pieces, 1, 12).Draw(t, "text"), "")
		inJSON, _ := json.Marshal([]string{text})
		for contentType, body := range map[string]string{"text/plain": text, jsonType: string(inJSON),
			formType: "a=" + url.QueryEscape(text)} {
			step := mustConvert(t, har(visit{request: "POST /", sent: "Content-Type: " + contentType, body: body})).steps(t)[0]
			if got := step.Body.Expanded(); got != body || step.Header["Content-Type"][0].String() != contentType {
				t.Fatalf("%q became %q, with %v", body, got, step.Header)
			}
		}
	})
}

// fuzz checks that whatever converts is safe to print. Convert itself checks that it is a scenario.
func fuzz(t *testing.T, input string) {
	result, err := Convert("in", strings.NewReader(input), nil)
	if err == nil && (strings.ContainsAny(string(result.YAML), "\x1b\r\x00") || result.Requests == 0) {
		t.Errorf("got %q", result.YAML)
	}
}

func FuzzCurl(f *testing.F) {
	f.Add(sample(f, "commands.txt"))
	f.Add("curl ^\"http://h/%NAME%^\" ^\n -d \"a\"\"\\\"\" & curl h")
	f.Add(`curl "h:$P/${A}" -F 'a=<b;type=c;d' -T e -b f=g`)
	f.Fuzz(fuzz)
}

func FuzzHAR(f *testing.F) {
	f.Add(har(cartVisit...))
	f.Fuzz(fuzz)
}
