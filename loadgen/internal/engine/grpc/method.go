package grpc

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
)

// maxListed is as many names as an error offers.
const maxListed = 20

// schemas describe services. They are kept apart, since two may hold one file under different names.
type schemas []*protoregistry.Files

func decodeSchemas(sets [][]byte) (all schemas, err error) {
	for _, encoded := range sets {
		var set descriptorpb.FileDescriptorSet
		var files *protoregistry.Files
		if err = proto.Unmarshal(encoded, &set); err == nil {
			files, err = protodesc.NewFiles(&set)
		}
		if err != nil {
			return nil, fmt.Errorf("--proto: a descriptor set must hold its imports too (protoc's include_imports): %w", err)
		}
		all = append(all, files)
	}
	return all, nil
}

// namesOf splits a path, which the template's compiler has checked.
func namesOf(t *flow.Template) (service, method string) {
	service, method, _ = strings.Cut(string(t.URI.Last[1:]), "/")
	return service, method
}

func (all schemas) find(t *flow.Template) (*method, error) {
	serviceName, methodName := namesOf(t)
	var services []string
	for _, files := range all {
		found, _ := files.FindDescriptorByName(protoreflect.FullName(serviceName))
		if service, ok := found.(protoreflect.ServiceDescriptor); ok {
			return methodOf(service, methodName, files)
		}
		for file := range files.RangeFiles {
			for i := range file.Services().Len() {
				services = append(services, string(file.Services().Get(i).FullName()))
			}
		}
	}
	return nil, fmt.Errorf("--proto has no service %s: it has %s", serviceName, listed(services))
}

func listed(names []string) string {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	if len(names) > maxListed {
		names = append(names[:maxListed], "…")
	}
	return cmp.Or(text.Line(strings.Join(names, ", ")), "none")
}

// method turns JSON into a method's requests, and its replies into JSON.
type method struct {
	protoreflect.MethodDescriptor
	types *dynamicpb.Types // for Any and extensions
}

func methodOf(service protoreflect.ServiceDescriptor, name string, files *protoregistry.Files) (*method, error) {
	var unary []string
	for i := range service.Methods().Len() {
		if m := service.Methods().Get(i); !m.IsStreamingClient() && !m.IsStreamingServer() {
			unary = append(unary, string(m.Name()))
		}
	}
	m := service.Methods().ByName(protoreflect.Name(name))
	switch {
	case m == nil:
		return nil, fmt.Errorf("%s has no method %s; its unary methods: %s", service.FullName(), name, listed(unary))
	case !slices.Contains(unary, name):
		return nil, fmt.Errorf("%s/%s is a streaming method, and loadfit makes only unary calls; its unary methods: %s",
			service.FullName(), name, listed(unary))
	case m.Input().IsPlaceholder() || m.Output().IsPlaceholder():
		return nil, fmt.Errorf("the server's reflection does not describe the messages of %s: give its file with --proto", name)
	}
	return &method{m, dynamicpb.NewTypes(files)}, nil
}

// encode never returns a nil message without an error. No body is the empty message.
func (m *method) encode(body []byte) ([]byte, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		body = []byte("{}")
	}
	message := dynamicpb.NewMessage(m.Input())
	if err := (protojson.UnmarshalOptions{Resolver: m.types}).Unmarshal(body, message); err != nil {
		return nil, m.explain(body, err)
	}
	return proto.MarshalOptions{}.MarshalAppend([]byte{}, message)
}

// These pick what protojson's errors say of names and places. The rest quotes values, which may be secret.
var (
	errorPlace = regexp.MustCompile(`\(line \d+:\d+\)`)
	errorCause = regexp.MustCompile(`(unknown|duplicate) field "[^"]*"|invalid value for \w+ (field \w+|type|key)|` +
		`invalid google\.protobuf\.\w+ value|oneof \S+ is already set|required field \S+ not set|unable to resolve "[^"]*"`)
)

func (m *method) explain(body []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(body, new(json.RawMessage))); ok {
		return fmt.Errorf(`the body is not JSON, from byte %d on: write the gRPC request as in {"name": "value"}`, syntax.Offset)
	}
	var fields []string
	for i := range m.Input().Fields().Len() {
		fields = append(fields, string(m.Input().Fields().Get(i).Name()))
	}
	cause := cmp.Or(errorCause.FindString(err.Error()), "a value of the wrong kind") + " " + errorPlace.FindString(err.Error())
	return fmt.Errorf("the body does not fit %s: %s; that message's fields: %s",
		m.Input().FullName(), text.Line(strings.TrimSpace(cause)), listed(fields))
}

// decode gives JSON without spaces, which protojson varies on purpose. Zeros and false are there for checks to find.
func (m *method) decode(encoded []byte) ([]byte, error) {
	message := dynamicpb.NewMessage(m.Output())
	if err := (proto.UnmarshalOptions{Resolver: m.types}).Unmarshal(encoded, message); err != nil {
		return nil, err
	}
	spaced, err := protojson.MarshalOptions{Resolver: m.types, EmitDefaultValues: true}.Marshal(message)
	if err != nil {
		return nil, err
	}
	var compact bytes.Buffer
	err = json.Compact(&compact, spaced)
	return compact.Bytes(), err
}
