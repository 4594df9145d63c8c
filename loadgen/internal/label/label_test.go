package label

import (
	"strconv"
	"strings"
	"testing"
)

func TestLabelsAreBoundedAndPrintable(t *testing.T) {
	const limit = 1000
	set := NewSet(limit)
	for i := range 10 * limit {
		if label := set.Of(strconv.Itoa(i) + "\x1b[2J" + strings.Repeat("x", 1000)); len(label) > 2*MaxBytes ||
			strings.Contains(label, "\x1b") {
			t.Fatalf("got %q", label)
		}
	}
	if len(set.labels) != limit {
		t.Errorf("%d labels", len(set.labels))
	}
}
