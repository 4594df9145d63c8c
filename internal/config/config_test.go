package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
)

type settings struct {
	flags         *pflag.FlagSet
	duration      time.Duration
	insecure      bool
	targets, data string
	slos, headers []string
}

func newSettings(t testing.TB, args ...string) *settings {
	t.Helper()
	s := &settings{flags: pflag.NewFlagSet("run", pflag.ContinueOnError)}
	s.flags.DurationVar(&s.duration, "duration", time.Second, "")
	s.flags.BoolVar(&s.insecure, "insecure", false, "")
	s.flags.StringVar(&s.targets, "targets", "", "")
	s.flags.StringVar(&s.data, "data", "", "")
	s.flags.StringArrayVar(&s.slos, "slo", nil, "")
	s.flags.StringArrayVar(&s.headers, "header", nil, "")
	s.flags.Float64("max-rate", 0, "")
	s.flags.String("config", "", "")
	for _, err := range []error{
		cobra.MarkFlagFilename(s.flags, "targets"),
		s.flags.SetAnnotation("data", AtFile, []string{"true"}),
		s.flags.SetAnnotation("header", Pairs, []string{": "}),
		s.flags.Parse(args),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return s
}

func (s *settings) load(text string) error {
	file, err := parse(filepath.Join("svc", "test.yaml"), []byte(text), append(Keys(s.flags), "elsewhere"))
	if err != nil {
		return err
	}
	return file.Apply(s.flags)
}

func TestEnvironmentIsExpanded(t *testing.T) {
	t.Setenv("LOADFIT_TOKEN", "a: ${b}")
	s := newSettings(t)
	file, err := parse("t.yaml", []byte(`header: {Authorization: "Bearer ${LOADFIT_TOKEN}"}
duration: ${LOADFIT_UNSET:-5s}
data: $${LOADFIT_TOKEN} ${LOADFIT_UNSET} $5 ${a.b}`), Keys(s.flags))
	if err != nil || file.Apply(s.flags) != nil {
		t.Fatal(err)
	}
	if s.headers[0] != "Authorization: Bearer a: ${b}" || s.duration != 5*time.Second ||
		s.data != "${LOADFIT_TOKEN} ${LOADFIT_UNSET} $5 ${a.b}" {
		t.Errorf("got %+v", s)
	}
	if len(file.Warnings) != 1 ||
		!strings.HasPrefix(file.Warnings[0], "t.yaml:3: the environment variable LOADFIT_UNSET is not set") {
		t.Errorf("warnings: %q", file.Warnings)
	}
}

const sample = `---
duration: 20s
insecure: yes
targets: load/targets.txt
data: '@body.json'
elsewhere: 1
slo: [p95<200ms, errors<0.1%]
header:
  Accept: text/plain
  X-Version: 1.10
`

func TestFileSetsFlags(t *testing.T) {
	s := newSettings(t)
	if err := s.load(sample); err != nil {
		t.Fatal(err)
	}
	if s.duration != 20*time.Second || !s.insecure || !s.flags.Changed("duration") ||
		s.targets != filepath.Join("svc", "load", "targets.txt") || s.data != "@"+filepath.Join("svc", "body.json") ||
		!slices.Equal(s.slos, []string{"p95<200ms", "errors<0.1%"}) ||
		!slices.Equal(s.headers, []string{"Accept: text/plain", "X-Version: 1.10"}) {
		t.Errorf("got %+v", s)
	}
}

func TestCommandLineOverrides(t *testing.T) {
	s := newSettings(t, "--duration=1s", "--insecure=false", "--targets=mine.txt", "--slo=p99<1s", "--header=accept:*/*")
	if err := s.load(sample); err != nil {
		t.Fatal(err)
	}
	if s.duration != time.Second || s.insecure || s.targets != "mine.txt" || !slices.Equal(s.slos, []string{"p99<1s"}) ||
		!slices.Equal(s.headers, []string{"accept:*/*", "X-Version: 1.10"}) {
		t.Errorf("got %+v", s)
	}
}

func TestHeadersInEveryForm(t *testing.T) {
	for _, text := range []string{"header: 'A: b'", "header: ['A: b']", "header:\n- A: b", "header: {A: b}",
		"data: &v b\nheader: {A: *v}"} {
		s := newSettings(t)
		if err := s.load(text); err != nil || !slices.Equal(s.headers, []string{"A: b"}) {
			t.Errorf("%q gave %q, %v", text, s.headers, err)
		}
	}
}

func TestErrorsNameTheLineAndHideValues(t *testing.T) {
	for text, want := range map[string]string{
		"duration: 1s\nmaxRate: 5":          `test.yaml:2: unknown key "maxRate"; did you mean "max-rate"?`,
		"durtion: 1s":                       `did you mean "duration"?`,
		"slos: []":                          `did you mean "slo"?`,
		"colour: red":                       `unknown key "colour"; the keys are`,
		"config: other.yaml":                `unknown key "config"`,
		"slo: a\n\nslo: b":                  "test.yaml:3: slo is already set on line 1",
		"duration: 20":                      "test.yaml:1: duration: expected a time with its unit",
		"duration: [1s, 2s]":                "duration takes one value",
		"slo:\n- a\n- [b]":                  "test.yaml:3: slo takes one value",
		"slo: &a [*a]":                      "slo takes one value",
		"slo:":                              "slo has no value",
		`data: {"password": "secret"}`:      "single quotes",
		"header: Authorization: secret":     "single quotes",
		"header:Authorization:secret: x":    `starts with "header"`,
		"header:\n  A: [secret]":            "test.yaml:2: header takes a name and one value",
		"- secret":                          `test.yaml:1: expected lines of "key: value"`,
		"user: *secret":                     "single quotes",
		"duration: 1s\ndata: caf\xe9":       "test.yaml:2: this line is not UTF-8",
		"```yaml\nduration: 1s\n```":        "Markdown fence on line 1",
		"data:\u00a0a\nduration: 1s":        "no-break space on line 1",
		"slo:\n\t- a":                       "indent line 2 with spaces",
		"# nothing":                         "has no settings",
		"duration: 1s\n---\nduration: 2s\n": "test.yaml:2: a second YAML document",
	} {
		err := newSettings(t).load(text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q gave %v, want %s", text, err, want)
		}
	}
}

func TestFileSavedOnWindows(t *testing.T) {
	text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("duration: 3s\r\nslo: p95<1s\r\n")
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "test.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s := newSettings(t)
	file, err := Read(path, Keys(s.flags))
	if err != nil {
		t.Fatal(err)
	}
	file.Drop("slo")
	if err := file.Apply(s.flags); err != nil || s.duration != 3*time.Second || s.slos != nil {
		t.Errorf("got %+v, %v", s, err)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(sample)
	f.Add("header: &a {*a : *a}")
	f.Fuzz(func(t *testing.T, text string) {
		if err := newSettings(t).load(text); err != nil && !strings.Contains(err.Error(), "test.yaml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
