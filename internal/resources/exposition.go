package resources

import (
	"bufio"
	"bytes"
	"io"
	"slices"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/loadfit/loadfit/internal/stat"
)

// mostExposition is several times what the kubelet of a full node sends.
const mostExposition = 64 << 20

// Value is one line of Prometheus' text format.
type Value struct {
	Labels map[string]string
	Number float64
	Time   time.Time // zero if the line has none
}

// ReadExposition returns the values of the named metrics, leaving out any that is negative or not finite. It parses
// only their lines, so that the rest of a large page costs little, and a mistake there nothing.
func ReadExposition(r io.Reader, names ...string) (map[string][]Value, error) {
	var wanted bytes.Buffer
	lines := bufio.NewScanner(io.LimitReader(r, mostExposition))
	for lines.Buffer(nil, mostExposition); lines.Scan(); {
		line := bytes.TrimSpace(lines.Bytes())
		if end := bytes.IndexAny(line, "{ \t"); end > 0 && slices.Contains(names, string(line[:end])) {
			wanted.Write(line)
			wanted.WriteByte('\n')
		}
	}
	if err := lines.Err(); err != nil {
		return nil, err
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(&wanted)
	if err != nil {
		return nil, err
	}
	values := map[string][]Value{}
	for name, family := range families {
		for _, metric := range family.GetMetric() {
			v := Value{Labels: map[string]string{}, Number: metric.GetUntyped().GetValue()}
			for _, label := range metric.GetLabel() {
				v.Labels[label.GetName()] = label.GetValue()
			}
			if millis := metric.GetTimestampMs(); millis != 0 {
				v.Time = time.UnixMilli(millis)
			}
			if stat.Finite(v.Number) && v.Number >= 0 {
				values[name] = append(values[name], v)
			}
		}
	}
	return values, nil
}
