// Package ingest reads run files and other tools' results as runs, and merges
// several into one. Formats are told apart by content.
//
// Another tool's file is parsed once, into a compact spool. The spool is then
// read to find the stages, and again to play the run, so that memory stays
// flat and a pipe is as good as a file.
package ingest

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/loadfit/loadfit/results"
)

// Read plays the files into sink as one run. The path "-" is standard input.
// Several files are merged as shards of one test.
//
// What a reader should know of the import arrives as events and in
// Header.Caveats. After an error, what sink received is of no use.
func Read(paths []string, options Options, sink results.Sink) error {
	switch {
	case len(paths) == 0:
		return errors.New("no file to read")
	case len(paths) == 1:
		return readFile(paths[0], options, sink)
	case len(paths) > maxFiles:
		return fmt.Errorf("%d files are too many to merge: the limit is %d", len(paths), maxFiles)
	}
	return merge(paths, options, sink)
}

func readFile(path string, options Options, sink results.Sink) error {
	source := options.Stdin
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a folder: name the files in it", path)
		}
		source = file
	} else if source == nil {
		source = os.Stdin
	}
	err := read(source, options, sink)
	if located, is := errors.AsType[*lineError](err); is {
		return fmt.Errorf("%s:%d: %w", displayName(path), located.line, located.err)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", displayName(path), err)
	}
	return nil
}

func displayName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

func read(source io.Reader, options Options, sink results.Sink) error {
	content, release, err := decompress(source)
	if err != nil {
		return err
	}
	defer release()
	head, _ := content.Peek(512)
	if isRunFile(head) {
		return readRunFile(content, sink)
	}
	if err := refuseBinary(head); err != nil {
		return err
	}

	run := newImport(options)
	defer run.close()
	if isVegetaGob(head) {
		err = readVegetaGob(content, run)
	} else {
		err = readText(content, run)
	}
	if err != nil && !errors.Is(err, errCut) {
		return err
	}
	return run.play(sink, err)
}

// errCut is wrapped by errors after which the requests so far still stand.
var errCut = errors.New("the file is cut short")

// lineError is a mistake on one line of a text file.
type lineError struct {
	line int
	err  error
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.err) }
func (e *lineError) Unwrap() error { return e.err }

// endingSpy passes a run on, and notes how it ended.
type endingSpy struct {
	results.Sink
	reason results.EndReason
}

func (s *endingSpy) End(e results.Ending) error {
	s.reason = e.Reason
	return s.Sink.End(e)
}

func readRunFile(content io.Reader, sink results.Sink) error {
	spy := &endingSpy{Sink: sink}
	if err := results.Read(content, spy); err != nil || spy.reason == results.Truncated {
		return err
	}
	if rest, _ := io.ReadAll(io.LimitReader(content, 512)); isRunFile(rest) {
		return errors.New("this is several run files joined together: give each as an argument of its own")
	}
	return nil
}
