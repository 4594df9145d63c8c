package pool

// ErrDrained is what a detached Socket's Read returns instead of waiting.
var ErrDrained error = drainedError{}

// drainedError is temporary, which crypto/tls needs in order to read on later.
type drainedError struct{}

func (drainedError) Error() string   { return "nothing more has arrived" }
func (drainedError) Timeout() bool   { return false }
func (drainedError) Temporary() bool { return true }
