package session

import (
	"cmp"

	"github.com/loadfit/loadfit/results"
)

// recorder is the Sink of a live run: it gives each call to the analysis and
// to the run file. The analysis comes first, so that a full disk, which ends
// the run, takes nothing from its report.
type recorder struct {
	analysis    results.Sink
	destination Destination
	labels      map[string]string
	redirects   []string
	began       func() // called once the file exists

	file    *runFile
	closing []results.Event // to record just before the end
	stopped *results.Ending // why the planner ended the run early, if it did
}

func (r *recorder) Begin(header results.Header) (err error) {
	header.Labels, header.ExpectedRedirects = r.labels, r.redirects
	if r.file, err = r.destination.begin(header); err != nil {
		return err
	}
	if err := r.analysis.Begin(header); err != nil {
		return err
	}
	r.began()
	return nil
}

func (r *recorder) Stage(s results.Stage) error {
	return cmp.Or(r.analysis.Stage(s), saveError(r.file.Stage(s)))
}

func (r *recorder) Record(record results.Record) error {
	analysisErr := r.analysis.Record(record)
	if err := r.file.Record(record); err != nil {
		return saveError(err)
	}
	return analysisErr
}

func (r *recorder) Event(e results.Event) error {
	return cmp.Or(r.analysis.Event(e), saveError(r.file.Event(e)))
}

func (r *recorder) End(ending results.Ending) error {
	if r.stopped != nil && ending.Reason == results.Completed {
		ending.Reason, ending.Message = r.stopped.Reason, r.stopped.Message
	}
	var err error
	for _, e := range r.closing {
		e.At = ending.At
		err = cmp.Or(err, r.Event(e))
	}
	err = cmp.Or(err, r.file.finish(ending))
	if err != nil && ending.Reason == results.Completed {
		ending.Reason, ending.Message = results.Aborted, err.Error()
	}
	return cmp.Or(err, r.analysis.End(ending))
}
