package main

import (
	"strings"
	"testing"
)

func TestQuickStudiesMeetTheirTargets(t *testing.T) {
	for _, st := range studies {
		t.Run(st.name, func(t *testing.T) {
			var tables strings.Builder
			if err := st.run(&tables, scale{quick: true}); err != nil {
				t.Errorf("%v\n%s", err, &tables)
			}
		})
	}
}
