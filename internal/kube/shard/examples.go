package shard

import (
	"slices"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// sendExamples puts the shard's new examples of failed responses among its records.
func (s *server) sendExamples(generator sender, out *stream) error {
	if !s.orders.Load().Examples {
		return nil
	}
	for _, example := range generator.Examples()[s.examplesSent:] {
		s.examplesSent++
		if err := out.Event(results.Event{At: s.now(), Kind: exampleEvent, Code: example.Kind, Message: example.Text}); err != nil {
			return err
		}
	}
	return nil
}

func (c *Coordinator) keepExample(e results.Event) {
	if !slices.ContainsFunc(c.examples, func(kept loadgen.Example) bool { return kept.Kind == e.Code }) {
		c.examples = append(c.examples, loadgen.Example{Kind: e.Code, Text: e.Message})
	}
}

// Examples is as for a loadgen.Generator. It must not be called during Send.
func (c *Coordinator) Examples() []loadgen.Example { return c.examples }
