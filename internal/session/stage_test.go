package session

import "testing"

func FuzzParseStage(f *testing.F) {
	for _, item := range []string{"50", "1.5k:30s", "0..200:2m", ".5...5", "1e3/s..2rps:1h1ns"} {
		f.Add(item)
	}
	f.Fuzz(func(t *testing.T, item string) {
		stage, err := ParseStage(item)
		if err != nil {
			return
		}
		if again, err := ParseStage(stage.String()); err != nil || again != stage {
			t.Errorf("%q is %+v, which is written %q and read back as %+v, %v", item, stage, stage, again, err)
		}
	})
}
