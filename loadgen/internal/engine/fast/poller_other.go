//go:build !linux

package fast

// poller takes no connection here, so each keeps its own goroutine.
type poller struct{}

func (*poller) add(*wire) bool { return false }
func (*poller) remove(*wire)   {}
func (*poller) collect()       {}
func (*poller) close()         {}
