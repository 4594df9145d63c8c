package grpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	grpcstatus "google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// reflectionTimeout is the least time for all the questions about a service, however short --timeout is.
const reflectionTimeout = 10 * time.Second

// The two versions of reflection have the same messages.
var reflectionPaths = []string{
	"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
	"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
}

// Reflect asks the servers about the methods that no descriptor set described. It follows
// the pool's Preflight. The questions carry the metadata of the calls, as values fills it.
func (e *Sender) Reflect(ctx context.Context, values func(*flow.Template) flow.Values) error {
	type service struct {
		origin *pool.Origin
		name   string
	}
	known := map[service]*protoregistry.Files{}
	return e.prepare(func(t *flow.Template) (_ *method, err error) {
		name, _ := namesOf(t)
		key := service{t.Origin, name}
		if known[key] == nil {
			if known[key], err = e.reflect(ctx, t, values(t)); err != nil {
				return nil, err
			}
		}
		return schemas{known[key]}.find(t)
	})
}

func (e *Sender) reflect(ctx context.Context, t *flow.Template, v flow.Values) (files *protoregistry.Files, err error) {
	md, err := metadataOf(t, &v)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(metadata.NewOutgoingContext(ctx, md), max(e.Timeout, reflectionTimeout))
	defer cancel()
	c, err := t.Origin.Dial(ctx, t.Origin.Pick(0), 0)
	if err != nil {
		return nil, fmt.Errorf("%w %s: %w", status.ErrUnreachable, t.Base, err)
	}
	defer c.Pool.Discard(c)
	service, _ := namesOf(t)
	for _, path := range reflectionPaths {
		var r reflector
		r.stream, err = c.Wire.(*wire).client.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, path,
			grpc.ForceCodecV2(encoding.GetCodecV2(protocodec.Name)), grpc.CallAuthority(authorityOf(t)))
		if err == nil {
			files, err = r.describe(service)
		}
		if grpcstatus.Code(err) != codes.Unimplemented {
			break
		}
	}
	// The server's own words are left out, since they may quote credentials.
	switch s, failed := grpcstatus.FromError(err); {
	case err == nil || !failed:
		return files, err
	case s.Code() == codes.Unimplemented:
		return nil, fmt.Errorf("%s has no gRPC reflection: give the service's .proto file with --proto", t.Base)
	case s.Code() == codes.Unauthenticated || s.Code() == codes.PermissionDenied:
		return nil, fmt.Errorf("%s refused reflection (%s): check the credentials, or give the service's .proto file with --proto",
			t.Base, status.GRPCName(status.OfGRPC(uint32(s.Code()))))
	default:
		return nil, fmt.Errorf("reflection on %s failed (%s): check that it serves gRPC, or give the service's .proto "+
			"file with --proto",
			t.Base, status.GRPCName(status.OfGRPC(uint32(s.Code()))))
	}
}

// reflector gathers files over one stream.
type reflector struct {
	stream grpc.ClientStream
	set    descriptorpb.FileDescriptorSet
}

func (r *reflector) describe(service string) (*protoregistry.Files, error) {
	response, err := r.ask(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service},
	})
	if err != nil {
		return nil, err
	}
	if response.GetErrorResponse() != nil {
		return nil, r.noSuchService(service)
	}
	for i := 0; i < len(r.set.File); i++ { //nolint:intrange // the set grows
		for _, name := range r.set.File[i].Dependency {
			if err := r.fetch(name); err != nil {
				return nil, err
			}
		}
	}
	repair(r.set.File)
	// Servers often lack the files that define only options.
	files, err := protodesc.FileOptions{AllowUnresolvable: true}.NewFiles(&r.set)
	if err != nil {
		return nil, fmt.Errorf("the server's description of %s is not valid (%w): give its .proto file with --proto", service, err)
	}
	if _, err := files.FindDescriptorByName(protoreflect.FullName(service)); err != nil {
		return nil, r.noSuchService(service)
	}
	return files, nil
}

func (r *reflector) has(name string) bool {
	return slices.ContainsFunc(r.set.File, func(file *descriptorpb.FileDescriptorProto) bool { return file.GetName() == name })
}

func (r *reflector) fetch(name string) error {
	if r.has(name) {
		return nil
	}
	_, err := r.ask(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileByFilename{FileByFilename: name},
	})
	return err
}

func (r *reflector) noSuchService(service string) error {
	response, err := r.ask(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{ListServices: "*"}})
	if err != nil {
		return err
	}
	var names []string
	for _, s := range response.GetListServicesResponse().GetService() {
		names = append(names, s.GetName())
	}
	if slices.Contains(names, service) {
		return fmt.Errorf("the server's reflection lists %s, but cannot describe it: give its .proto file with --proto", service)
	}
	return fmt.Errorf("the server has no service %s: it has %s", service, listed(names))
}

// ask keeps any files that the response has.
func (r *reflector) ask(request *reflectionpb.ServerReflectionRequest) (*reflectionpb.ServerReflectionResponse, error) {
	if err := r.stream.SendMsg(request); err != nil && !errors.Is(err, io.EOF) { // after EOF, RecvMsg has the status
		return nil, err
	}
	response := new(reflectionpb.ServerReflectionResponse)
	if err := r.stream.RecvMsg(response); errors.Is(err, io.EOF) {
		return nil, grpcstatus.Error(codes.Unknown, "no answer")
	} else if err != nil {
		return nil, err
	}
	for _, encoded := range response.GetFileDescriptorResponse().GetFileDescriptorProto() {
		file := new(descriptorpb.FileDescriptorProto)
		if proto.Unmarshal(encoded, file) != nil {
			return nil, grpcstatus.Error(codes.Internal, "not a descriptor")
		}
		if !r.has(file.GetName()) {
			r.set.File = append(r.set.File, file)
		}
	}
	return response, nil
}
