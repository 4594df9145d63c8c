//go:build !linux

package loadgen

// poller takes no connection here, so each keeps its own goroutine.
type poller struct{}

func (*poller) add(*fastWire) bool { return false }
func (*poller) remove(*fastWire)   {}
func (*poller) collect()           {}
func (*poller) close()             {}
