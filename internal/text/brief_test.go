package text

import "testing"

func TestBriefAlignsWideAndForeignText(t *testing.T) {
	b := Brief{Headline: "Two pods.", Table: [][]string{{"name", "μ"}, {"注文表", "20"}, {"a\nb", "5"}}}
	b.Add("Why", "%d%% load.", 80)
	const want = "Two pods.\n\n  name     μ\n  注文表   20\n  a b      5\n\n  Why   80% load.\n"
	if got := b.String(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
