package calculator

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/textfile"
)

const mostServices = 500

// networkFile is a network as written. Nodes that name a run lack μ and workers.
type networkFile struct {
	rate  float64 // 0 if not given
	nodes []queue.Node
	runs  []field // by node; the value is nil for none
}

// field is one entry of a YAML mapping.
type field struct {
	key   string
	line  int
	value *yaml.Node
}

func (f field) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %s", f.line, fmt.Sprintf(format, args...))
}

// fields lists a mapping in order. With no known keys, any key will do.
func (f field) fields(known ...string) ([]field, error) {
	if f.value.Kind != yaml.MappingNode {
		return nil, f.errorf("%q must hold lines of NAME: VALUE", f.key)
	}
	if len(f.value.Content) > 2*mostServices {
		return nil, f.errorf("%q holds more than %d entries", f.key, mostServices)
	}
	var fields []field
	for pair := range slices.Chunk(f.value.Content, 2) {
		entry := field{pair[0].Value, pair[0].Line, pair[1]}
		if entry.value.Kind == yaml.AliasNode {
			entry.value = entry.value.Alias
		}
		switch {
		case known != nil && !slices.Contains(known, entry.key):
			return nil, entry.errorf("unknown key %q; the keys here are %s", entry.key, strings.Join(known, ", "))
		case slices.ContainsFunc(fields, func(earlier field) bool { return earlier.key == entry.key }):
			return nil, entry.errorf("%q is given twice", entry.key)
		}
		fields = append(fields, entry)
	}
	return fields, nil
}

func (f field) text() string { return strings.TrimSpace(f.value.Value) }

func (f field) rate() (float64, error) {
	v, err := strconv.ParseFloat(f.text(), 64)
	if err != nil || checkRate("", v) != nil {
		return 0, f.errorf("%s must be a rate a second, from 1e-6 to 1e9, not %q", f.key, f.text())
	}
	return v, nil
}

func (f field) count() (int, error) {
	n, err := strconv.Atoi(strings.TrimSuffix(f.text(), ".0"))
	if err != nil || n < 1 || n > 10_000 {
		return 0, f.errorf("%s must be a whole number from 1 to 10,000, not %q", f.key, f.text())
	}
	return n, nil
}

func (f field) share() (float64, error) {
	number, percent := strings.CutSuffix(f.text(), "%")
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if percent {
		v /= 100
	}
	if err != nil || !(v >= 0 && v <= 1) {
		return 0, f.errorf("%q must be a share of requests from 0 to 1, such as 0.3 or 30%%, not %q", f.key, f.text())
	}
	return v, nil
}

func (f field) seconds() (float64, error) {
	d, err := time.ParseDuration(strings.ReplaceAll(f.text(), " ", ""))
	if err != nil || d < 0 {
		return 0, f.errorf("%s must be a time with its unit, such as 5ms, not %q", f.key, f.text())
	}
	return d.Seconds(), nil
}

// decodeYAML returns the one document that is not empty.
func decodeYAML(text []byte) (root *yaml.Node, err error) {
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d is not UTF-8: save the file in that encoding", i+1)
		}
	}
	// Text copied from a web page has no-break spaces, which YAML takes for letters.
	text = bytes.ReplaceAll(text, []byte("\u00a0"), []byte(" "))
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, errors.New("the file is empty: list the services under services")
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, fmt.Errorf("%s; %s", strings.TrimPrefix(err.Error(), "yaml: "), textfile.YAMLAdvice(text))
		case document.Content[0].Tag == "!!null":
		case root != nil:
			return nil, fmt.Errorf("line %d: the file goes on after its first YAML document: keep one "+
				"network to a file", document.Line)
		default:
			root = document.Content[0]
		}
	}
}

func parseNetwork(text []byte) (*networkFile, error) {
	root, err := decodeYAML(text)
	if err != nil {
		return nil, err
	}
	top, err := field{"the file", root.Line, root}.fields("rate", "services")
	if err != nil {
		return nil, err
	}
	file := &networkFile{}
	var services []field
	for _, f := range top {
		if f.key == "rate" {
			file.rate, err = f.rate()
		} else {
			services, err = f.fields()
		}
		if err != nil {
			return nil, err
		}
	}
	if len(services) == 0 {
		return nil, errors.New("there are no services: list them by name under services")
	}
	for _, service := range services {
		if err := file.add(service, services); err != nil {
			return nil, err
		}
	}
	return file, file.chooseEntry()
}

func (n *networkFile) add(service field, services []field) error {
	fields, err := service.fields("mu", "workers", "pods", "delay", "run", "entry", "next")
	if err != nil {
		return err
	}
	node := queue.Node{Name: service.key, Next: make([]float64, len(services))}
	var run field
	for _, f := range fields {
		switch f.key {
		case "mu":
			node.Mu, err = f.rate()
		case "workers":
			node.Workers, err = f.count()
		case "pods":
			node.Pods, err = f.count()
		case "delay":
			node.Delay, err = f.seconds()
		case "entry":
			node.Entry, err = f.share()
		case "next":
			err = route(f, services, node.Next)
		case "run":
			if run = f; f.text() == "" {
				err = f.errorf("run must be the path of a run file")
			}
		}
		if err != nil {
			return err
		}
	}
	switch {
	case run.value != nil && (node.Mu > 0 || node.Workers > 0 || node.Pods > 0 || node.Delay > 0):
		return service.errorf("%q takes mu, workers, pods and delay from its run: give either those or run", service.key)
	case run.value == nil && (node.Mu == 0 || node.Workers == 0):
		return service.errorf("%q needs mu and workers, or a run to read them from", service.key)
	}
	n.nodes, n.runs = append(n.nodes, node), append(n.runs, run)
	return nil
}

func route(next field, services []field, shares []float64) error {
	routes, err := next.fields()
	if err != nil {
		return err
	}
	var sum float64
	for _, r := range routes {
		to := slices.IndexFunc(services, func(s field) bool { return s.key == r.key })
		if to < 0 {
			return r.errorf("there is no service %q", r.key)
		}
		if shares[to], err = r.share(); err != nil {
			return err
		}
		sum += shares[to]
	}
	if sum > 1+1e-9 {
		return next.errorf("the shares under next add up to %.6g, but a request goes on to at most one service: chain "+
			"those that it visits in turn", sum)
	}
	return nil
}

// chooseEntry lets requests in at the only service that no other leads to,
// unless the file says where they enter.
func (n *networkFile) chooseEntry() error {
	if slices.ContainsFunc(n.nodes, func(node queue.Node) bool { return node.Entry > 0 }) {
		return nil
	}
	var sources []int
	for to, target := range n.nodes {
		if !slices.ContainsFunc(n.nodes, func(from queue.Node) bool { return from.Name != target.Name && from.Next[to] > 0 }) {
			sources = append(sources, to)
		}
	}
	if len(sources) != 1 {
		return errors.New("it is not clear where requests enter: add entry: 1 to that service, or give several their shares")
	}
	n.nodes[sources[0]].Entry = 1
	return nil
}
