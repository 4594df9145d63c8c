package status

// GRPCEngine is the results.Header.Engine of a run whose requests are all gRPC calls.
const GRPCEngine = "grpc"

// grpcCodes is indexed by gRPC's code. The statuses are those of google.rpc.Code, apart from
// where codes share one there: here each has its own, so that a status gives back its code.
var grpcCodes = [...]struct {
	name   string
	status int
}{
	{"OK", 200}, {"CANCELLED", 499}, {"UNKNOWN", 520}, {"INVALID_ARGUMENT", 400}, {"DEADLINE_EXCEEDED", 504},
	{"NOT_FOUND", 404}, {"ALREADY_EXISTS", 409}, {"PERMISSION_DENIED", 403}, {"RESOURCE_EXHAUSTED", 429},
	{"FAILED_PRECONDITION", 412}, {"ABORTED", 423}, {"OUT_OF_RANGE", 416}, {"UNIMPLEMENTED", 501},
	{"INTERNAL", 500}, {"UNAVAILABLE", 503}, {"DATA_LOSS", 507}, {"UNAUTHENTICATED", 401},
}

// unknownCode also stands for any code that gRPC does not define.
const unknownCode = 2

// OfGRPC is the status that records a gRPC code.
func OfGRPC(code uint32) int {
	if code >= uint32(len(grpcCodes)) {
		code = unknownCode
	}
	return grpcCodes[code].status
}

// GRPCName undoes OfGRPC, for people: "gRPC NOT_FOUND".
func GRPCName(status int) string {
	for _, code := range grpcCodes {
		if code.status == status {
			return "gRPC " + code.name
		}
	}
	return "gRPC " + grpcCodes[unknownCode].name
}

func ofGRPCName(name string) (status int, found bool) {
	for _, code := range grpcCodes {
		if code.name == name {
			return code.status, true
		}
	}
	return 0, false
}
