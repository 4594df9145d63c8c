package report

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/results"
)

func logging(text string, err error) Document {
	return Document{log: func(w io.Writer) error {
		must(io.WriteString(w, text))
		return err
	}}
}

func TestFailedWriteKeepsTheOldReport(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "a.hlog")
	check(WriteFile(path, logging("old", nil), HLog))
	if err := WriteFile(path, logging(strings.Repeat("new", 10_000), errors.New("disk full")), HLog); err == nil {
		t.Error("the failure was not reported")
	}
	if got, files := string(must(os.ReadFile(path))), must(os.ReadDir(folder)); got != "old" || len(files) != 1 {
		t.Errorf("the file holds %.10q, and the folder %v", got, files)
	}
}

func TestWriteFollowsALink(t *testing.T) {
	folder := t.TempDir()
	target, link := filepath.Join(folder, "target"), filepath.Join(folder, "link")
	check(os.WriteFile(target, nil, 0o600))
	if err := os.Symlink(target, link); err != nil {
		t.Skip(err)
	}
	check(WriteFile(link, logging("new", nil), HLog))
	if got := string(must(os.ReadFile(target))); got != "new" {
		t.Errorf("the link's target holds %q", got)
	}
}

func TestCheckWritable(t *testing.T) {
	folder := t.TempDir()
	for path, want := range map[string]string{folder: "it is a folder",
		filepath.Join(folder, "missing", "a.md"): "does not exist"} {
		if err := CheckWritable(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", path, err)
		}
	}
	if err := CheckWritable(filepath.Join(folder, "a.md")); err != nil || len(must(os.ReadDir(folder))) > 0 {
		t.Errorf("got %v, and left %v", err, must(os.ReadDir(folder)))
	}
}

func TestHoldsRun(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.json")
	for _, content := range []string{"", "{}"} {
		if check(os.WriteFile(path, []byte(content), 0o666)); HoldsRun(path) {
			t.Errorf("%q passes for a run", content)
		}
	}
	file := must(os.Create(path))
	w := results.NewWriter(file)
	check(errors.Join(w.Begin(results.Header{}), w.Close(), file.Close()))
	if !HoldsRun(path) {
		t.Error("a run file was not recognised")
	}
}
