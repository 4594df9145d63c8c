package grpc

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/types/descriptorpb"
)

// repair corrects the descriptors of grpc-js, which makes them without protoc. They misname the
// entries of maps, and leave out imports. Valid descriptors keep their meaning.
func repair(files []*descriptorpb.FileDescriptorProto) {
	homes := map[string]string{} // from a type's full name to its file's
	for _, file := range files {
		scope := strings.TrimSuffix("."+file.GetPackage(), ".")
		for _, enum := range file.EnumType {
			homes[scope+"."+enum.GetName()] = file.GetName()
		}
		eachMessage(scope, file.MessageType, func(name string, m *descriptorpb.DescriptorProto) {
			renameMapEntries(m)
			homes[name] = file.GetName()
			for _, enum := range m.EnumType {
				homes[name+"."+enum.GetName()] = file.GetName()
			}
		})
	}
	for _, file := range files {
		scope := strings.TrimSuffix("."+file.GetPackage(), ".")
		need := func(scope, typeName string) {
			if home := homeOf(homes, scope, typeName); home != "" && home != file.GetName() &&
				!slices.Contains(file.Dependency, home) {
				file.Dependency = append(file.Dependency, home)
			}
		}
		eachMessage(scope, file.MessageType, func(name string, m *descriptorpb.DescriptorProto) {
			for _, field := range m.Field {
				need(name, field.GetTypeName())
			}
		})
		for _, service := range file.Service {
			for _, method := range service.Method {
				need(scope, method.GetInputType())
				need(scope, method.GetOutputType())
			}
		}
	}
}

func eachMessage(scope string, messages []*descriptorpb.DescriptorProto, visit func(string, *descriptorpb.DescriptorProto)) {
	for _, m := range messages {
		name := scope + "." + m.GetName()
		visit(name, m)
		eachMessage(name, m.NestedType, visit)
	}
}

// homeOf looks for a relative name in the innermost scope first, as protobuf does.
func homeOf(homes map[string]string, scope, name string) string {
	if strings.HasPrefix(name, ".") {
		return homes[name]
	}
	for scope != "" && homes[scope+"."+name] == "" {
		scope = scope[:strings.LastIndexByte(scope, '.')]
	}
	return homes[scope+"."+name]
}

// renameMapEntries gives the entry of a field such as extra_labels the name that protobuf requires: ExtraLabelsEntry.
func renameMapEntries(m *descriptorpb.DescriptorProto) {
	for _, field := range m.Field {
		i := slices.IndexFunc(m.NestedType, func(entry *descriptorpb.DescriptorProto) bool {
			return entry.GetOptions().GetMapEntry() && entry.GetName() == field.GetTypeName()
		})
		if i < 0 {
			continue
		}
		var name string
		for word := range strings.FieldsFuncSeq(field.GetName(), func(r rune) bool { return r == '_' }) {
			name += strings.ToUpper(word[:1]) + word[1:]
		}
		name += "Entry"
		m.NestedType[i].Name, field.TypeName = &name, &name
	}
}
