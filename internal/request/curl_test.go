package request

import (
	"bytes"
	"mime"
	"mime/multipart"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/loadgen"
)

func typed(args ...string) (Options, error) {
	f, flags := Flags{Timeout: time.Second, MaxInFlight: 1}, pflag.NewFlagSet("", pflag.ContinueOnError)
	f.RegisterCurl(flags)
	if err := flags.Parse(args); err != nil {
		return Options{}, ExplainUnknown(err)
	}
	return f.Options("localhost:1/a?b")
}

func mustType(t *testing.T, args ...string) loadgen.Request {
	t.Helper()
	options, err := typed(args...)
	if err != nil {
		t.Fatal(err)
	}
	return options.Requests[0]
}

func TestEverydayFlagsOfCurl(t *testing.T) {
	const url = "http://localhost:1/a?b"
	path := file(t, "x&y\n")
	for _, c := range []struct {
		args               []string
		line, body, header string
	}{
		{[]string{"-fsSL", "--http1.1", "-A", "me"}, "GET " + url, "", "User-Agent: me"},
		{[]string{"-A", "me", "-H", "User-Agent: you"}, "GET " + url, "", "User-Agent: you"},
		{[]string{"-b", "a=1", "-b", "b=2"}, "GET " + url, "", "Cookie: a=1; b=2"},
		{[]string{"--compressed", "-I"}, "HEAD " + url, "", "Accept-Encoding: deflate, gzip, br, zstd"},
		{[]string{"-G", "-d", "c=1", "--data-urlencode", "d=x y&"}, "GET " + url + "&c=1&d=x+y%26", "", "Content-Type: "},
		{[]string{"--data-urlencode", "a@" + path, "-d", "b", "--data-urlencode", "=c={{seq}}"}, "POST " + url,
			"a=x%26y%0A&b&c%3D{{seq}}", "Accept: "},
		{[]string{"-T", path, "--oauth2-bearer", "t"}, "PUT " + url, "x&y\n", "Authorization: Bearer t"},
	} {
		r := mustType(t, c.args...)
		name, value, _ := strings.Cut(c.header, ": ")
		if r.Method+" "+r.URL != c.line || string(r.Body) != c.body || r.Header.Get(name) != value {
			t.Errorf("%q gave %s %s %v %q", c.args, r.Method, r.URL, r.Header, r.Body)
		}
	}
	if options, err := typed("-m", "2.5"); err != nil || options.Timeout != 2500*time.Millisecond {
		t.Errorf("-m 2.5 gave %v, %v", options.Timeout, err)
	}
}

func TestMultipartFormIsReadByAServer(t *testing.T) {
	path := file(t, "\x00\r\n")
	r := mustType(t, "-F", `a="x; \"y\""`, "-F", "a=<"+path, "--form-string", "a=@z;", "-F",
		"f=@"+path+";type=a/b; c=d;filename=g.bin",
		"-H", "Content-Type: multipart/form-data")
	_, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	form, err := multipart.NewReader(bytes.NewReader(r.Body), parameters["boundary"]).ReadForm(1 << 20)
	if err != nil {
		t.Fatal(err)
	}
	upload := form.File["f"][0]
	if !reflect.DeepEqual(form.Value["a"], []string{`x; "y"`, "\x00\r\n", "@z;"}) ||
		upload.Filename != "g.bin" || upload.Size != 3 || upload.Header.Get("Content-Type") != "a/b; c=d" {
		t.Errorf("the server read %q and %+v", form.Value, upload)
	}
}

func TestOtherFlagsNameTheirEquivalent(t *testing.T) {
	for args, want := range map[string]string{
		"--rate 5": "use --rates", "-c 5": "--connections", "-w x": "loadfit try", "-b jar.txt": "name=value",
		"-m 2m":      "want seconds",
		"-F hunter2": "want name=value", "-F a=b;hunter2": "--form-string", "-G --json {}": "--get moves", "-I -d a": "--head",
		"--http1.1 --http2": "not both", "-yhunter2": "unknown flag: -y",
	} {
		if _, err := typed(strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %v, want %s", args, err, want)
		}
	}
}

func TestOnlyAHostGetsAScheme(t *testing.T) {
	for _, url := range []string{"localhost", "localhost:8080/ok", "10.0.0.1", "[::1]:80", "a:b@orders:80?x", "shop.example/a"} {
		if got := WithScheme(url); got != "http://"+url {
			t.Errorf("%s became %s", url, got)
		}
	}
	for _, url := range []string{"", "/a", "shop.yaml", "https://a", "grpc://a:1/b", "http:/a", "http//a"} {
		if got := WithScheme(url); got != url {
			t.Errorf("%s became %s", url, got)
		}
	}
}
