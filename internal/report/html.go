package report

import (
	_ "embed"
	"html/template"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/text"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
)

// The chart package escapes the text that it draws, so its SVG is trusted.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"line":     text.Line,
		"prose":    prose,
		"style":    func() template.CSS { return template.CSS(pageCSS) },
		"swatch":   func(s chart.Series) template.HTML { return template.HTML(s.Swatch()) },
		"drawings": drawings,
		"known":    func(text string) bool { return text != "" && text != unknown },
	}).Parse(pageHTML))
})

var (
	flagName = regexp.MustCompile(`\B--[a-z][a-z-]*(?: \d\w{0,9}\b)?`)
	quantity = regexp.MustCompile(`\d[\d.,–]* (?:ms|s|req/s)\b|\(\d[\d.,]*–[\d.,]+\)`)
)

// prose keeps a line from breaking in the name of a flag, or in a figure.
func prose(sentence string) template.HTML {
	escaped := flagName.ReplaceAllString(template.HTMLEscapeString(text.Line(sentence)), "<code>$0</code>")
	return template.HTML(quantity.ReplaceAllString(escaped, `<span class="whole">$0</span>`))
}

// Ranged reports whether a column has ranges, which need room of their own.
func (t table) Ranged(column int) bool {
	return slices.ContainsFunc(t.Rows, func(row []cell) bool { return bracketed(row[column].Note) != "" })
}

type drawing struct {
	Class string
	SVG   template.HTML
}

// drawings draws a full-width figure a second time for phones, where the wide
// drawing would shrink until its labels could not be read.
func drawings(f figure) []drawing {
	draw := func(class string, width, height int) drawing {
		return drawing{class, template.HTML(f.Chart.SVG(width, height))}
	}
	switch f.Size {
	case hero:
		return []drawing{draw("wide", 920, 340), draw("narrow", 350, 290)}
	case strip:
		return []drawing{draw("wide", 920, 230), draw("narrow", 350, 220)}
	case third:
		return []drawing{draw("", 320, 240)}
	}
	return []drawing{draw("", 400, 250)}
}

// htmlSection is a section whose figures have been worked out.
type htmlSection struct {
	section
	Drawn []figure
}

type htmlPage struct {
	page
	Shown []htmlSection
}

func layOut(p page) htmlPage {
	laid := htmlPage{page: p}
	for _, s := range p.Sections {
		shown := htmlSection{section: s}
		if s.Figures != nil {
			for _, f := range s.Figures() {
				if !f.Chart.Empty() {
					shown.Drawn = append(shown.Drawn, f)
				}
			}
		}
		if s.hasText() || len(shown.Drawn) > 0 {
			laid.Shown = append(laid.Shown, shown)
		}
	}
	return laid
}

// frame is what surrounds the content of a page.
type frame struct {
	Title   string
	Live    bool
	Content template.HTML
}

// Content is the part of a document's HTML page that a live page replaces.
func Content(d Document) (template.HTML, error) {
	var content strings.Builder
	err := templates().ExecuteTemplate(&content, "content", layOut(d.page()))
	return template.HTML(content.String()), err
}

// WriteLivePage writes a page that shows the content and then runs live.js,
// which the server provides, to keep #progress and main up to date.
func WriteLivePage(w io.Writer, content template.HTML) error {
	return templates().ExecuteTemplate(w, "page", frame{Title: "Live", Live: true, Content: content})
}

func writeHTML(w io.Writer, d Document) error {
	content, err := Content(d)
	if err != nil {
		return err
	}
	p := d.page()
	return templates().ExecuteTemplate(w, "page", frame{Title: p.Badge + ": " + p.Title, Content: content})
}
