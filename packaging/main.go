// Command packaging builds loadfit's container image and release archives,
// with no daemon, base image or tool other than Go. It is a module of its own
// so that its dependencies stay out of the product's. From the repository's root:
//
//	go run -C packaging . image --push REGISTRY/loadfit:TAG
//	go run -C packaging . release --version 1.0.0
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
)

const usage = `usage: go run -C packaging . image|release [flags]

  image     build the container image, and push it or save it as a tar file
  release   build archives for Linux, macOS and Windows, with checksums

Relative paths start at the repository's root. For a command's flags, add --help`

func main() {
	if err := run(os.Args[1:]); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
}

func run(args []string) error {
	commands := map[string]func([]string) error{"image": imageCommand, "release": releaseCommand}
	if len(args) == 0 || commands[args[0]] == nil {
		return errors.New(usage)
	}
	// "go run -C" leaves the working folder here, where the user never was.
	if err := os.Chdir(".."); err != nil {
		return err
	}
	if _, err := os.Stat("cmd/loadfit"); err != nil {
		return fmt.Errorf("this is not loadfit's packaging folder\n%s", usage)
	}
	return commands[args[0]](args[1:])
}

func parse(flags *flag.FlagSet, args []string) error {
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: %s takes only flags", flags.Arg(0), flags.Name())
	}
	return nil
}
