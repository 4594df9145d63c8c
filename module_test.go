package loadfit_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestAPIDoesNotImportKubernetes(t *testing.T) {
	dependencies, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil || !strings.Contains(string(dependencies), "/loadgen\n") {
		t.Fatalf("go list gave %q: %v", dependencies, err)
	}
	for dependency := range strings.FieldsSeq(string(dependencies)) {
		if strings.Contains(dependency, "k8s.io") || strings.Contains(dependency, "/kube") {
			t.Errorf("the root package depends on %s", dependency)
		}
	}
}

// A program that only reads or fits runs needs no gRPC, and only one that reads .proto files needs their compiler.
func TestPackagesImportOnlyTheGRPCThatTheyUse(t *testing.T) {
	for unwanted, packages := range map[string][]string{
		"google.golang.org/grpc":           {"./results", "./fit", "./fit/queue"},
		"github.com/bufbuild/protocompile": {"./loadgen", "./target"},
	} {
		dependencies, err := exec.CommandContext(t.Context(), "go", append([]string{"list", "-deps"}, packages...)...).Output()
		if err != nil || strings.Contains(string(dependencies), unwanted) {
			t.Errorf("one of %v depends on %s (%v)", packages, unwanted, err)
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

// packageFolders lists the folders with Go files, in this module and those inside it.
func packageFolders(t *testing.T) []string {
	t.Helper()
	var folders []string
	err := fs.WalkDir(os.DirFS("."), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (entry.Name() == "testdata" || name == "vendor" || name[0] == '.'):
			return fs.SkipDir
		case path.Ext(name) == ".go" && !slices.Contains(folders, path.Dir(name)):
			folders = append(folders, path.Dir(name))
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return folders
}

func TestDevelopmentGuideMapsEveryPackage(t *testing.T) {
	_, layout, _ := strings.Cut(read(t, "docs/development.md"), "## Layout")
	layout, _, _ = strings.Cut(layout, "\n## ")
	var entries []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(.*?)` \\|").FindAllStringSubmatch(layout, -1) {
		entries = append(entries, strings.Split(row[1], "`, `")...)
	}
	covers := func(entry, folder string) bool {
		parent, isTree := strings.CutSuffix(entry, "/...")
		return folder == parent || isTree && strings.HasPrefix(folder, parent+"/")
	}
	folders := packageFolders(t)
	for _, folder := range folders {
		if !slices.ContainsFunc(entries, func(entry string) bool { return covers(entry, folder) }) {
			t.Errorf("docs/development.md lacks the package %s: add it to a table under Layout", folder)
		}
	}
	for _, entry := range entries {
		if !slices.ContainsFunc(folders, func(folder string) bool { return covers(entry, folder) }) {
			t.Errorf("docs/development.md lists %s, which is not a package: remove it", entry)
		}
	}
}
