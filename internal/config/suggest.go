package config

import (
	"fmt"
	"strings"

	"github.com/loadfit/loadfit/internal/textfile"
)

func unknownKey(key string, keys []string) string {
	// A key with a space or a colon is a line gone wrong, and may hold a secret.
	if end := strings.IndexAny(key, " \u00a0:="); end >= 0 {
		return fmt.Sprintf(`unknown key that starts with %q; write "key: value", with a plain space after the colon`, key[:end])
	}
	if near := textfile.Nearest(key, keys); near != "" {
		return fmt.Sprintf("unknown key %q; did you mean %q?", key, near)
	}
	return fmt.Sprintf("unknown key %q; the keys are the flags in 'loadfit run --help', without their dashes", key)
}
