package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// What e2e/run provides: the built binary, and the folder for run files and tables.
var (
	Loadfit = os.Getenv("LOADFIT")
	OutDir  = os.Getenv("E2E_OUT")
)

// Main runs a suite's tests, then prints the tables and saves them under the suite's name.
func Main(m *testing.M, suite string, tables ...*Table) {
	if Loadfit == "" || OutDir == "" {
		fmt.Println("skipped: start this suite with e2e/run", suite)
		return
	}
	code := m.Run()
	var page strings.Builder
	for _, table := range tables {
		if len(table.rows) > 0 {
			slices.Sort(table.rows)
			fmt.Fprintf(&page, "%s\n%s\n\n", table.Header, strings.Join(table.rows, "\n"))
		}
	}
	if page.Len() > 0 {
		fmt.Print("\n", &page)
		if err := os.WriteFile(filepath.Join(OutDir, suite+".md"), []byte(page.String()), 0o600); err != nil {
			fmt.Println(err)
			code = 1
		}
	}
	os.Exit(code)
}

// Table collects rows of Markdown from parallel tests.
type Table struct {
	Header string

	mu   sync.Mutex
	rows []string
}

// Add adds a row. Rows are shown in alphabetical order.
func (t *Table) Add(row string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rows = append(t.rows, row)
}
