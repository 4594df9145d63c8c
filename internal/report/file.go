package report

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/loadfit/loadfit/results"
)

// WriteFile replaces the file in one step, so that no reader, and no failure,
// ever finds half a report. A pipe or device is written in place.
func WriteFile(path string, d Document, format Format) error {
	file, target, err := createBeside(path)
	if err != nil {
		return err
	}
	if file == nil {
		return writeInPlace(path, d, format)
	}
	defer os.Remove(file.Name())
	if err := errors.Join(Write(file, d, format), file.Sync(), file.Close()); err != nil {
		return withoutPath(err)
	}
	return withoutPath(os.Rename(file.Name(), target))
}

// CheckWritable finds now the errors that WriteFile would meet after the work.
func CheckWritable(path string) error {
	file, _, err := createBeside(path)
	if file == nil {
		return err
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}

// createBeside opens a new file that can be renamed to target, which is path
// with its links followed. It opens none for a pipe or device.
func createBeside(path string) (file *os.File, target string, err error) {
	target = path
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		target = resolved
	}
	mode := fs.FileMode(0o666)
	if info, err := os.Stat(path); err == nil {
		if info.IsDir() {
			return nil, "", errors.New("it is a folder: name a file")
		}
		if !info.Mode().IsRegular() {
			return nil, "", nil
		}
		mode = info.Mode().Perm()
	}
	folder := filepath.Dir(target)
	file, err = os.OpenFile(filepath.Join(folder, ".loadfit-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, "", fmt.Errorf("the folder %s does not exist: create it first", folder)
	} else if err != nil {
		return nil, "", fmt.Errorf("cannot write in %s: %w", folder, withoutPath(err))
	}
	return file, target, nil
}

func writeInPlace(path string, d Document, format Format) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return withoutPath(err)
	}
	return withoutPath(errors.Join(Write(file, d, format), file.Close()))
}

// withoutPath drops the name of the temporary file, which means nothing to the user.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	if linkErr, ok := errors.AsType[*os.LinkError](err); ok {
		return linkErr.Err
	}
	return err
}

// HoldsRun reports whether the file at path is a run file, whatever its name.
func HoldsRun(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	return errors.Is(results.Read(file, stopAtBegin{}), errBegan)
}

var errBegan = errors.New("a run began")

// stopAtBegin ends a read at its first call, so it needs no other method.
type stopAtBegin struct{ results.Sink }

func (stopAtBegin) Begin(results.Header) error { return errBegan }
