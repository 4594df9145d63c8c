//go:build !windows

package text

import "os"

func enableANSI(*os.File) {}
