package session

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/results"
)

// Destination says where a run is saved.
type Destination struct {
	Path      string // "" for a new name in the working folder
	Overwrite bool
}

const defaultName = "loadfit-20060102-150405"

// check finds the errors that create would meet, and leaves nothing behind.
func (d Destination) check() error {
	if d.Path == "-" {
		return errors.New("--out -: standard output carries the report; name a file")
	}
	if d.Path == "" {
		if err := report.CheckWritable(defaultName); err != nil {
			return fmt.Errorf("every run is saved, but: %w; choose another place with --out", err)
		}
		return nil
	}
	info, err := os.Stat(d.Path)
	if err == nil && info.Mode().IsRegular() && !d.Overwrite {
		return d.exists()
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("--out: %w", err)
	}
	if err := report.CheckWritable(d.Path); err != nil {
		return fmt.Errorf("--out %s: %w", d.Path, err)
	}
	return nil
}

func (d Destination) exists() error {
	return fmt.Errorf("--out %s: the file exists; choose another name, or add --force to overwrite it", d.Path)
}

// create opens the file, and reports whether it made a new one.
func (d Destination) create(start time.Time) (file *os.File, fresh bool, err error) {
	const exclusive = os.O_WRONLY | os.O_CREATE | os.O_EXCL
	if d.Path == "" {
		name := start.Format(defaultName)
		file, err = os.OpenFile(name+".run", exclusive, 0o666)
		for n := 2; errors.Is(err, fs.ErrExist); n++ {
			file, err = os.OpenFile(fmt.Sprintf("%s-%d.run", name, n), exclusive, 0o666)
		}
		return file, true, err
	}
	if file, err = os.OpenFile(d.Path, exclusive, 0o666); !errors.Is(err, fs.ErrExist) {
		return file, true, err
	}
	if info, err := os.Stat(d.Path); err == nil && info.Mode().IsRegular() && !d.Overwrite {
		return nil, false, d.exists()
	}
	file, err = os.OpenFile(d.Path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	return file, false, err
}

// runFile is an open run file that flushes itself every second.
type runFile struct {
	*results.Writer
	file       *os.File
	stop, done chan struct{}
}

// begin creates the file and writes its header.
func (d Destination) begin(header results.Header) (*runFile, error) {
	file, fresh, err := d.create(header.Start.Local())
	if err != nil {
		return nil, err
	}
	f := &runFile{Writer: results.NewWriter(file), file: file, stop: make(chan struct{}), done: make(chan struct{})}
	if err := f.Begin(header); err != nil {
		file.Close()
		if fresh {
			os.Remove(file.Name())
		}
		return nil, saveError(err)
	}
	go f.flushEverySecond()
	return f, nil
}

func (f *runFile) flushEverySecond() {
	defer close(f.done)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			_ = f.Flush() // the Writer repeats its error at the next record
		case <-f.stop:
			return
		}
	}
}

func (f *runFile) finish(ending results.Ending) error {
	close(f.stop)
	<-f.done
	err := f.End(ending)
	// Pipes and devices cannot be synced.
	if info, statErr := f.file.Stat(); err == nil && statErr == nil && info.Mode().IsRegular() {
		err = f.file.Sync()
	}
	return saveError(cmp.Or(err, f.file.Close()))
}

func saveError(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot save the run to %s: %w; free some space, or choose another place with --out",
			filepath.Clean(pathErr.Path), pathErr.Err)
	}
	return err
}
