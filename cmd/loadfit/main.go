// Command loadfit sends Poisson load to an HTTP service, fits a queue to what
// comes back, and says where and why the service stops behaving like that queue.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/loadfit/loadfit/internal/text"
)

// exitStatus ends a command with that exit code and no message.
type exitStatus int

const (
	exitUsage        exitStatus = 2
	exitInconclusive exitStatus = 3
)

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func main() {
	os.Exit(execute(interruptible(), os.Args[1:], os.Stdout, os.Stderr))
}

// interruptible returns a context that the first SIGINT or SIGTERM cancels.
// The second ends the process.
func interruptible() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel()
		<-signals
		os.Exit(int(exitInconclusive))
	}()
	return ctx
}

// outliveTerminal is for a command that has a change to undo. A terminal that
// closes interrupts it, unless nohup says otherwise, and a closed pipe does not kill it.
func outliveTerminal(ctx context.Context) (context.Context, context.CancelFunc) {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if signal.Ignored(syscall.SIGHUP) {
		return context.WithCancel(ctx)
	}
	return signal.NotifyContext(ctx, syscall.SIGHUP)
}

// onlyCompute lists the commands that have nothing to wind down, so that the
// first signal ends them.
var onlyCompute = []string{"report", "compare", "model", "plan", "convert"}

// execute runs one command line and returns its exit code.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newRootCommand(stdout, stderr)
	root.SetArgs(args)
	var abandon <-chan struct{}
	if cmd, _, err := root.Find(args); err == nil {
		if slices.Contains(onlyCompute, cmd.Name()) {
			abandon = ctx.Done()
		}
		if err := checkDashes(cmd, args); err != nil {
			fmt.Fprintln(stderr, "loadfit:", err)
			return int(exitUsage)
		}
	}
	done := make(chan error, 1)
	go func() { done <- root.ExecuteContext(ctx) }()
	var err error
	select {
	case err = <-done:
	case <-abandon:
		err = ctx.Err()
	}
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		fmt.Fprintln(stderr, "loadfit: interrupted")
		return int(exitInconclusive)
	}
	fmt.Fprintln(stderr, "loadfit:", text.SafeMessage(err.Error()))
	return int(exitUsage)
}
