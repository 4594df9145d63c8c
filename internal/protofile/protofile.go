// Package protofile reads the files that describe a gRPC service.
package protofile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bufbuild/protocompile"
	"github.com/bufbuild/protocompile/reporter"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/loadfit/loadfit/internal/textfile"
)

// setExtensions mark what protoc --descriptor_set_out and buf build write.
var setExtensions = []string{".protoset", ".binpb", ".pb", ".desc"}

// Read returns an encoded FileDescriptorSet for each file, with all that it imports. Imports
// are looked for in importPaths, then in the file's folder and those above it.
func Read(paths, importPaths []string) (sets [][]byte, err error) {
	for _, path := range paths {
		read := compile
		if slices.Contains(setExtensions, strings.ToLower(filepath.Ext(path))) {
			read = readSet
		}
		set, err := read(path, importPaths)
		if err != nil {
			return nil, err
		}
		sets = append(sets, set)
	}
	return sets, nil
}

func readSet(path string, _ []string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := textfile.ReadAll(path, file)
	if err != nil {
		return nil, err
	}
	var set descriptorpb.FileDescriptorSet
	if proto.Unmarshal(raw, &set) != nil || len(set.File) == 0 {
		return nil, fmt.Errorf("%s is not a descriptor set: make one with buf build -o, or give the .proto file", path)
	}
	for _, file := range set.File {
		file.SourceCodeInfo = nil // most of its size, which shards are sent
	}
	return proto.Marshal(&set)
}

func compile(path string, importPaths []string) ([]byte, error) {
	source, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	folders, err := foldersAbove(path)
	if err != nil {
		return nil, err
	}
	folders = slices.Concat(importPaths, folders)
	open := func(name string) (io.ReadCloser, error) {
		if name == path {
			return io.NopCloser(bytes.NewReader(source)), nil
		}
		for _, folder := range folders {
			if text, err := textfile.Read(filepath.Join(folder, name)); !errors.Is(err, fs.ErrNotExist) {
				return io.NopCloser(bytes.NewReader(text)), err
			}
		}
		return nil, fmt.Errorf("the import %q is in no folder at or above this file: name its root with --proto-path", name)
	}
	compiler := protocompile.Compiler{
		Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{Accessor: open}),
		Reporter: reporter.NewReporter(nil, nil),
	}
	files, err := compiler.Compile(context.Background(), path)
	if err != nil {
		return nil, err
	}
	var set descriptorpb.FileDescriptorSet
	addWithImports(&set, files[0], map[string]bool{})
	return proto.Marshal(&set)
}

// foldersAbove lists a file's folder, its parent, and so on. Imports usually start from one of them.
func foldersAbove(path string) (folders []string, err error) {
	folder, err := filepath.Abs(path)
	for err == nil && folder != filepath.Dir(folder) {
		folder = filepath.Dir(folder)
		folders = append(folders, folder)
	}
	return folders, err
}

func addWithImports(set *descriptorpb.FileDescriptorSet, file protoreflect.FileDescriptor, added map[string]bool) {
	if added[file.Path()] {
		return
	}
	added[file.Path()] = true
	for i := range file.Imports().Len() {
		addWithImports(set, file.Imports().Get(i).FileDescriptor, added)
	}
	set.File = append(set.File, protodesc.ToFileDescriptorProto(file))
}
