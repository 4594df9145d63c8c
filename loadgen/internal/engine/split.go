package engine

import (
	"context"

	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// Split is the engine of a run with both protocols, such as a login over HTTP before gRPC calls.
type Split struct{ HTTP, GRPC Engine }

func (s Split) of(o *pool.Origin) Engine {
	if o.GRPC() {
		return s.GRPC
	}
	return s.HTTP
}

// Connect implements Engine.
func (s Split) Connect(ctx context.Context, c *pool.Conn) (pool.Wire, error) {
	return s.of(c.Pool.Origin).Connect(ctx, c)
}

// Send implements Engine.
func (s Split) Send(call Call) { s.of(call.Request.Origin).Send(call) }

// Poll implements Engine.
func (s Split) Poll() (all bool) {
	all = s.HTTP.Poll()
	return s.GRPC.Poll() && all
}

// Close implements Engine.
func (s Split) Close() {
	s.HTTP.Close()
	s.GRPC.Close()
}
