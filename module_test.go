package loadfit_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"
)

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...).Output()
	if err != nil || len(out) == 0 {
		t.Fatalf("go list %v: %v", args, err)
	}
	return strings.Fields(string(out))
}

func TestAPIDoesNotImportKubernetes(t *testing.T) {
	for _, dependency := range goList(t, "-deps", ".") {
		if strings.Contains(dependency, "k8s.io") || strings.Contains(dependency, "/kube") {
			t.Errorf("the root package depends on %s", dependency)
		}
	}
}

// Examples may import nothing internal, and exported declarations may name nothing internal.
func TestAPIShowsNothingInternal(t *testing.T) {
	names, _ := filepath.Glob("*.go")
	for _, name := range names {
		positions := token.NewFileSet()
		file, err := parser.ParseFile(positions, name, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		internal := map[string]bool{}
		for _, spec := range file.Imports {
			if imported := strings.Trim(spec.Path.Value, `"`); strings.Contains(imported, "/internal/") {
				internal[path.Base(imported)] = true
				if strings.HasPrefix(name, "example") || spec.Name != nil {
					t.Errorf("%s imports %s in an example, or under another name", name, imported)
				}
			}
		}
		ast.FileExports(file)
		ast.Inspect(file, func(node ast.Node) bool {
			if selector, ok := node.(*ast.SelectorExpr); ok {
				if pkg, ok := selector.X.(*ast.Ident); ok && internal[pkg.Name] {
					t.Errorf("%v: %s.%s is internal", positions.Position(node.Pos()), pkg.Name, selector.Sel.Name)
				}
			}
			_, isBody := node.(*ast.BlockStmt)
			return !isBody
		})
	}
}
