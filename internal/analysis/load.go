package analysis

import "github.com/loadfit/loadfit/internal/ingest"

// Load reads one run, from its file or the files of its shards, and analyses it.
func Load(paths []string, input ingest.Options, options Options) (*Report, error) {
	a := New(options)
	if err := ingest.Read(paths, input, a); err != nil {
		return nil, err
	}
	return a.Report(), nil
}
