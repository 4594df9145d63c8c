package target

import (
	"context"
	"net/http"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	reflectionv1alpha "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
)

// schema is a FileDescriptorSet. It stays out of the global registry, which belongs to the program that imports this.
const schema = `file {
	name: "loadfit/target.proto" package: "loadfit" syntax: "proto3"
	message_type { name: "Message" field { name: "text" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING } }
	service { name: "Target" method { name: "Echo" input_type: ".loadfit.Message" output_type: ".loadfit.Message" } }
}`

func isGRPC(r *http.Request) bool {
	return r.ProtoMajor == 2 && strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc")
}

// newGRPC returns the handler of loadfit.Target/Echo, and of reflection.
func (s *Server) newGRPC() (http.Handler, error) {
	var set descriptorpb.FileDescriptorSet
	if err := prototext.Unmarshal([]byte(schema), &set); err != nil {
		return nil, err
	}
	files, err := protodesc.NewFiles(&set)
	if err != nil {
		return nil, err
	}
	message, err := dynamicpb.NewTypes(files).FindMessageByName("loadfit.Message")
	if err != nil {
		return nil, err
	}
	echo := func(_ any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		request := message.New().Interface()
		if err := decode(request); err != nil {
			return nil, err
		}
		pod, _, admitted := s.serve()
		_ = grpc.SetHeader(ctx, metadata.Pairs(podHeader, pod)) // fails only if the client has gone
		if !admitted {
			return nil, status.Error(codes.ResourceExhausted, queueFull)
		}
		return request, nil
	}
	server := grpc.NewServer()
	server.RegisterService(&grpc.ServiceDesc{ServiceName: "loadfit.Target",
		Methods: []grpc.MethodDesc{{MethodName: "Echo", Handler: echo}}}, nil)
	options := reflection.ServerOptions{Services: server, DescriptorResolver: files}
	reflectionv1.RegisterServerReflectionServer(server, reflection.NewServerV1(options))
	reflectionv1alpha.RegisterServerReflectionServer(server, reflection.NewServer(options))
	return server, nil
}
