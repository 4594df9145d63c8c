package loadgen

import (
	"flag"
	"io"
	"log"
	"os"
	"testing"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them than there are cores can run at once. A -parallel flag still wins.
	_ = flag.Set("test.parallel", "6")
	log.SetOutput(io.Discard) // net/http's remarks on the servers that misbehave
	os.Exit(m.Run())
}
