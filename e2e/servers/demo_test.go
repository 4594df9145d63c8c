package servers

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

func TestDemoShowsEachVerdictInUnderAMinute(t *testing.T) {
	demo := command(t, "demo")
	demo.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	start := time.Now()
	code := demo.wait(t)
	took := time.Since(start)
	fitted := regexp.MustCompile(`(?s)textbook +truth .*fitted +4 [^\n]* none\n` +
		`.*pooled +truth [^\n]*\n +fitted [^\n]* inner-bottleneck\n` +
		`.*slow-tail +truth .*fitted +4 [^\n]* service-variable\n`)
	if code != 0 || took > time.Minute || !fitted.Match(demo.stdout.Bytes()) {
		t.Errorf("exit code %d after %v\n%s\n%s", code, took, &demo.stderr, &demo.stdout)
	}
	_, err := os.Stat(filepath.Join(demo.Dir, "loadfit-demo.html"))
	rig.Must(t, err)
}
