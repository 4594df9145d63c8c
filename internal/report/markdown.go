package report

import (
	"fmt"
	"html"
	"io"
	"regexp"
	"strings"

	"github.com/loadfit/loadfit/internal/text"
)

var toneMarks = map[tone]string{good: "✅ ", bad: "❌ ", unsure: "⚠️ ", notable: "🔎 "}

// writeMarkdown writes GitHub's dialect, short enough for a pull request.
func writeMarkdown(w io.Writer, p page) {
	fmt.Fprintf(w, "### %s%s\n\n", toneMarks[p.Tone], markdownText(p.Headline))
	for _, sentence := range p.Lead {
		fmt.Fprintf(w, "%s\n\n", markdownText(sentence))
	}
	if p.Command != "" {
		markdownCode(w, "sh", text.Line(p.Command))
	}
	for _, warning := range p.Warnings {
		fmt.Fprintf(w, "> **Warning:** %s (%s)\n\n", markdownText(warning.Message), markdownText(warning.Code))
	}
	for _, s := range p.Sections {
		switch {
		case !s.hasText():
		case s.Rank >= supporting:
			fmt.Fprintf(w, "<details><summary>%s</summary>\n\n", html.EscapeString(text.Line(s.Title)))
			markdownSection(w, s)
			fmt.Fprint(w, "</details>\n\n")
		default:
			fmt.Fprintf(w, "#### %s\n\n", markdownText(s.Title))
			markdownSection(w, s)
		}
	}
	fmt.Fprintf(w, "<sub>loadfit · %s</sub>\n", markdownText(p.Title))
}

func markdownSection(w io.Writer, s section) {
	for _, f := range s.Facts {
		fmt.Fprintf(w, "- **%s:** %s\n", markdownText(f.Label), markdownText(f.Text))
	}
	if len(s.Facts) > 0 {
		fmt.Fprintln(w)
	}
	if len(s.Table.Rows) > 0 {
		markdownTable(w, s.Table)
	}
	if s.Note != "" {
		fmt.Fprintf(w, "%s\n\n", markdownText(s.Note))
	}
	if s.Code != "" {
		markdownCode(w, "yaml", s.Code)
	}
}

func markdownTable(w io.Writer, t table) {
	var titles, rules string
	for _, c := range t.Columns {
		titles += "| " + markdownText(c.Title) + " "
		if c.Words {
			rules += "|:--"
		} else {
			rules += "|--:"
		}
	}
	fmt.Fprintf(w, "%s|\n%s|\n", titles, rules)
	for _, row := range t.Rows {
		for _, c := range row {
			text := markdownText(strings.TrimSpace(c.Text))
			if c.Tone != plain && c.Tone != good && text != "" {
				text = "**" + text + "**"
			}
			fmt.Fprintf(w, "| %s%s ", text, markdownText(bracketed(c.Note)))
		}
		fmt.Fprintln(w, "|")
	}
	fmt.Fprintln(w)
}

func markdownCode(w io.Writer, language, code string) {
	fence := "```"
	for strings.Contains(code, fence) {
		fence += "`"
	}
	fmt.Fprintf(w, "%s%s\n%s\n%s\n\n", fence, language, strings.TrimRight(code, "\n"), fence)
}

var (
	markdownEscapes = strings.NewReplacer(
		`\`, `\\`, "`", "\\`", "*", `\*`, "_", `\_`, "[", `\[`, "]", `\]`, "|", `\|`, "~", `\~`, "$", `\$`, "#", `\#`,
		"<", "&lt;", ">", "&gt;", "&", "&amp;")
	// GitHub turns these words into links and notifications even when they are
	// escaped, but not inside a code span.
	markdownLinked = regexp.MustCompile("[^\\s`|(]*(?:://|www\\.|@\\w|#\\d)(?:[^\\s`|]*[^\\s`|.,:;)])?")
)

func markdownText(content string) string {
	content = text.Line(content)
	var b strings.Builder
	done := 0
	for _, at := range markdownLinked.FindAllStringIndex(content, -1) {
		b.WriteString(markdownEscapes.Replace(content[done:at[0]]))
		if strings.HasSuffix(b.String(), "`") {
			b.WriteByte(' ') // or the backticks would run together
		}
		b.WriteString("`" + content[at[0]:at[1]] + "`")
		if done = at[1]; strings.HasPrefix(content[done:], "|") && strings.HasSuffix(content[:done], `\`) {
			b.WriteByte(' ')
		}
	}
	return b.String() + markdownEscapes.Replace(content[done:])
}
