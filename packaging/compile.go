package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

type platform struct{ os, arch string }

func (p platform) String() string { return p.os + "/" + p.arch }

func parsePlatforms(list string) ([]platform, error) {
	var platforms []platform
	for item := range strings.SplitSeq(list, ",") {
		system, arch, _ := strings.Cut(strings.TrimSpace(item), "/")
		if system == "" || arch == "" {
			return nil, fmt.Errorf("--platforms: %q is not OS/ARCH, such as linux/amd64", item)
		}
		platforms = append(platforms, platform{system, arch})
	}
	return platforms, nil
}

// A version goes into file names and linker flags.
var versionPattern = regexp.MustCompile(`^[0-9A-Za-z][0-9A-Za-z.+_-]*$`)

// chooseVersion checks a given version, or else asks git for one.
func chooseVersion(given string) (string, error) {
	if given == "" {
		described, err := exec.Command("git", "describe", "--tags", "--always", "--dirty").Output()
		if err != nil {
			return "", fmt.Errorf("git cannot name this version (%w): give --version", err)
		}
		given = strings.TrimSpace(string(described))
	}
	if !versionPattern.MatchString(given) {
		return "", fmt.Errorf("--version: %q may hold only letters, digits and . + _ -", given)
	}
	return given, nil
}

// compile returns a static loadfit binary. The same source gives the same bytes.
func compile(p platform, version string) ([]byte, error) {
	folder, err := os.MkdirTemp("", "loadfit-build")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)

	fmt.Fprintln(os.Stderr, "compiling for", p)
	binary := filepath.Join(folder, "loadfit")
	build := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w -X main.version="+version, "-o", binary, "./cmd/loadfit")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+p.os, "GOARCH="+p.arch)
	build.Stderr = os.Stderr
	if err := build.Run(); err != nil {
		return nil, fmt.Errorf("compiling for %s: %w", p, err)
	}
	return os.ReadFile(binary)
}
