package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestTargetServesUntilInterrupted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	stdout, pipe := io.Pipe()
	var stderr strings.Builder
	exited := make(chan int)
	go func() {
		code := execute(ctx, strings.Fields("target --listen 127.0.0.1:0 --service const:1ms --pods 2 --balancing "+
			"round-robin --name web"), pipe, &stderr)
		pipe.Close()
		exited <- code
	}()
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	url, listening := strings.CutPrefix(strings.TrimSpace(line), "listening on ")
	if !listening {
		t.Fatalf("printed %q, then exited %d: %s", line, <-exited, &stderr)
	}
	for _, want := range []string{"web-0", "web-1"} {
		response, err := http.Get(url)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if got := response.Header.Get("X-Pod"); got != want {
			t.Errorf("answered by %q, want %q", got, want)
		}
	}
	interrupt()
	if code := <-exited; code != 0 || !strings.Contains(stderr.String(), "capacity 8000 req/s\nserved 2, rejected 0") ||
		!strings.HasPrefix(stderr.String(), "cause: separate-queues, service-regular\n") {
		t.Errorf("exit code %d after\n%s", code, &stderr)
	}
}
