package protofile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
)

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

const syntax = "syntax = \"proto3\";\r\n"

func TestASetHoldsEveryImport(t *testing.T) {
	root, vendor := t.TempDir(), t.TempDir()
	write(t, filepath.Join(vendor, "money.proto"), syntax+"message Money {}")
	write(t, filepath.Join(root, "shop/v1/item.proto"), syntax+`import "money.proto"; message Item { Money price = 1; }`)
	path := write(t, filepath.Join(root, "shop/v1/stock.proto"), "\ufeff"+syntax+
		`import "shop/v1/item.proto"; import "google/protobuf/empty.proto"; service Stock { rpc Get(google.protobuf.Empty) returns (Item); }`)
	sets, err := Read([]string{path}, []string{vendor})
	if err != nil {
		t.Fatal(err)
	}
	again, err := Read([]string{write(t, filepath.Join(root, "shop.binpb"), string(sets[0]))}, nil)
	var set descriptorpb.FileDescriptorSet
	if err != nil || !slices.Equal(again[0], sets[0]) || proto.Unmarshal(sets[0], &set) != nil {
		t.Fatalf("the set did not survive a file: %v", err)
	}
	if files, err := protodesc.NewFiles(&set); err != nil || files.NumFiles() != 4 {
		t.Errorf("%d files: %v", files.NumFiles(), err)
	}
}

func TestMistakesNameTheirPlace(t *testing.T) {
	for name, c := range map[string]struct{ content, want string }{
		"import.proto": {syntax + `import "gone/away.proto";`, `import.proto:2:8: the import "gone/away.proto" is in no folder`},
		"type.proto":   {syntax + "message A { B b = 1; }", "type.proto:2:13: "},
		"text.binpb":   {syntax, "text.binpb is not a descriptor set"},
	} {
		if _, err := Read([]string{write(t, filepath.Join(t.TempDir(), name), c.content)}, nil); err == nil ||
			!strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
