package request

import (
	"bytes"
	"crypto/x509"
	"encoding/csv"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/loadgen"
)

const address = "http://127.0.0.1/"

func file(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// notepad saves text as Windows does.
func notepad(t *testing.T, text string) string {
	t.Helper()
	encoded, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	return file(t, encoded)
}

func parts(flag string, texts ...string) (body []BodyPart) {
	for _, text := range texts {
		body = append(body, BodyPart{flag, text})
	}
	return body
}

// configure goes by way of JSON, as a shard does.
func configure(t *testing.T, f Flags) (loadgen.Config, error) {
	t.Helper()
	f.Timeout, f.MaxInFlight = time.Second, 1
	url := address
	if f.Targets != "" {
		url = ""
	}
	options, err := f.Options(url)
	if err != nil {
		return loadgen.Config{}, err
	}
	encoded, err := json.Marshal(options)
	var decoded Options
	if err != nil || json.Unmarshal(encoded, &decoded) != nil {
		t.Fatalf("%s: %v", encoded, err)
	}
	return decoded.Config()
}

func TestFlagsMeanWhatTheyDoInCurl(t *testing.T) {
	form := http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}
	for _, c := range []struct {
		flags        Flags
		method, body string
		header       http.Header
	}{
		{Flags{}, "GET", "", nil},
		{Flags{Body: parts("data", "a=1", "@"+notepad(t, "b=2\n&c=3\n"))}, "POST", "a=1&b=2&c=3", form},
		{Flags{Body: parts("data", "")}, "POST", "", form},
		{Flags{Body: parts("data-raw", "@a"), Method: "put"}, "PUT", "@a", form},
		{Flags{Body: parts("data-binary", "@"+file(t, "\xff\xfe\r\n\x00")), Headers: []string{"content-type:a/b"}},
			"POST", "\xff\xfe\r\n\x00", http.Header{"Content-Type": {"a/b"}}},
		{Flags{Body: parts("json", "@"+notepad(t, "{\n}"))}, "POST", "{\n}",
			http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json"}}},
		{Flags{Headers: []string{"A: b: c", "E;", "@" + notepad(t, "# note\n\na: d")}}, "GET", "",
			http.Header{"A": {"b: c", "d"}, "E": {""}}},
		{Flags{Body: parts("json", "{}"), Headers: []string{"accept:", "User-Agent:"}}, "POST", "{}",
			http.Header{"Content-Type": {"application/json"}, "User-Agent": {""}}},
		{Flags{User: "Aladdin:open sesame"}, "GET", "",
			http.Header{"Authorization": {"Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="}}}, // RFC 7617
	} {
		cfg, err := configure(t, c.flags)
		if err != nil {
			t.Fatal(err)
		}
		if r := cfg.Requests[0]; r.Method != c.method || string(r.Body) != c.body || !reflect.DeepEqual(r.Header, c.header) {
			t.Errorf("%+v gave %s %v %q", c.flags, r.Method, r.Header, r.Body)
		}
	}
}

func TestFlagsAreDefaultsForTargets(t *testing.T) {
	targets := file(t, "GET "+address+"a\nX: own\n\nPOST "+address+"b\n")
	cfg, err := configure(t, Flags{Targets: targets, Headers: []string{"X: flag"}, Body: parts("json", "{}")})
	if err != nil {
		t.Fatal(err)
	}
	get, post := cfg.Requests[0], cfg.Requests[1]
	if !reflect.DeepEqual(get.Header, http.Header{"X": {"own"}}) || get.Body != nil ||
		post.Header.Get("X") != "flag" || string(post.Body) != "{}" || post.Source != targets+":4" {
		t.Errorf("got %+v", cfg.Requests)
	}
}

func TestBadFlagsAreExplainedWithoutTheirSecrets(t *testing.T) {
	for want, flags := range map[string]Flags{
		"--header number 2":       {Headers: []string{"A: b", "Bearer hunter2"}},
		"input:2: want":           {Headers: []string{"@" + file(t, "A: b\nhunter2")}},
		"USER:PASSWORD":           {User: "hunter2"},
		"only one of an Auth":     {User: "a:hunter2", TokenFile: "x"},
		"only one of --data":      {Body: []BodyPart{{"data", "a"}, {"json", "b"}}},
		"use --data-binary":       {Body: parts("data", "@"+file(t, "\x89PNG\r\n\x1a\n\x00"))},
		"would not be sent":       {Targets: file(t, address), Body: parts("data", "a")},
		"--proxy: want":           {Proxy: "ftp://a:hunter2@host"},
		`--expect-status "ok"`:    {ExpectStatus: "200,ok"},
		"HOST:PORT:ADDRESS":       {Resolve: []string{"host:10.0.0.1"}},
		"want PEM":                {CACert: file(t, "hunter2")},
		"--key needs --cert":      {Key: file(t, "-----BEGIN hunter2")},
		"has a passphrase":        {Cert: file(t, "-----BEGIN ENCRYPTED PRIVATE KEY-----\nhunter2")},
		"line 3 has 1 values":     {CSV: file(t, "a,b\n1,2\nhunter2\n")},
		"line 2 is neither UTF-8": {CSV: file(t, "a\nhunter2\xcf\xe0\xf0\xee\xeb\xfc\n")},
		"16,384 columns":          {CSV: file(t, "a\n"+strings.Repeat(",", 20_000))},
		"at least one row":        {CSV: file(t, "a,b\n,\n")},
		"the same name":           {CSV: file(t, "hunter2,hunter2\n1,2\n")},
	} {
		if _, err := configure(t, flags); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestStatusesAndAddresses(t *testing.T) {
	cfg, err := configure(t, Flags{ExpectStatus: "201, 3XX,404-405", Resolve: []string{"Shop.test:443:10.0.0.1,[::1]",
		"shop.test:443:127.0.0.1:8443"}})
	if err != nil {
		t.Fatal(err)
	}
	for status, want := range map[int]bool{200: false, 201: true, 300: true, 399: true, 403: false, 405: true, 999: false} {
		if cfg.Success(status) != want {
			t.Errorf("success of %d is not %v", status, want)
		}
	}
	if want := map[string][]string{"shop.test:443": {"10.0.0.1:443", "[::1]:443",
		"127.0.0.1:8443"}}; !reflect.DeepEqual(cfg.Resolve, want) {
		t.Errorf("got %v", cfg.Resolve)
	}
}

func TestCertificatesAsWindowsSavesThem(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	der := server.Certificate().Raw
	key, _ := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	both := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})) +
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	cfg, err := configure(t, Flags{CACert: file(t, string(der)), Cert: notepad(t, both), SNI: "example.com"})
	if err != nil || len(cfg.TLS.Certificates) != 1 {
		t.Fatal(err)
	}
	resp, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: cfg.TLS}}).Get(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
}

func TestTablesAsSpreadsheetsSaveThem(t *testing.T) {
	want := [][]string{{"id", "name"}, {"007", "Zoë, Jr"}}
	for _, path := range []string{
		file(t, "\ufeffid,name\r\n007,\"Zoë, Jr\""),
		file(t, "id;name;;\n;;;\n007;Zoë, Jr\n\n"),
		file(t, "id;name\r\n007;Zo\xeb, Jr\r\n"),
		file(t, "sep=;\nid;name\n007;Zoë, Jr\n"),
		file(t, "\nid , name\n007, \"Zoë, Jr\"\n"),
		file(t, "id\tname\n 007 \tZoë, Jr \n"),
		file(t, "id ; name\n007 ; Zoë, Jr \n"),
		notepad(t, "id\tname\n007\tZoë, Jr\n"),
	} {
		if got, err := readTable(path); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestQuotesKeepSpaces(t *testing.T) {
	if got, err := parseTable([]byte("a,b\n\" x \",  \"y \"\n")); err != nil || !reflect.DeepEqual(got[1], []string{" x ", "y "}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestTableKeepsEveryCell(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		row := rapid.SliceOfN(rapid.StringMatching(`[ a,;"é\t\n]{0,4}x`), 2, 2)
		want := append([][]string{{"a", "b"}}, rapid.SliceOfN(row, 1, 4).Draw(t, "rows")...)
		var text bytes.Buffer
		writer := csv.NewWriter(&text)
		writer.Comma = rapid.SampledFrom([]rune{',', ';', '\t'}).Draw(t, "separator")
		_ = writer.WriteAll(want)
		if got, err := parseTable(text.Bytes()); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}

func FuzzParseTable(f *testing.F) {
	f.Add([]byte("sep=;\na;b\n\"1\";2\n"))
	f.Add([]byte("a,b,c\r\n\"1\n\n2\",\u00a0 é , \r"))
	f.Fuzz(func(t *testing.T, text []byte) {
		table, _ := parseTable(text)
		for _, row := range table {
			if len(table[0]) == 0 || len(row) < len(table[0]) {
				t.Fatalf("ragged table %q", table)
			}
		}
	})
}
