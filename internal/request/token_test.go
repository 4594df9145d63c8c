package request

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func jwt(expires time.Time) []byte {
	return []byte("e30." + base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"exp":%d}`, expires.Unix())) + ".c2ln\n")
}

// The issuer behaves like gcloud: it repeats a token until its last minutes, and sometimes fails.
func TestTokenIsAlwaysRefreshedBeforeItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var issued, held time.Time
		runs := 0
		source := &tokenSource{read: func(context.Context) ([]byte, error) {
			if runs++; runs%3 == 0 {
				return nil, errors.New("flaky")
			}
			if time.Until(issued) < 4*time.Minute {
				issued = time.Now().Add(time.Hour)
			}
			return jwt(issued), nil
		}}
		for end := time.Now().Add(5 * time.Hour); time.Now().Before(end); time.Sleep(2 * time.Second) {
			if _, expires, err := source.get(t.Context()); err == nil {
				held = expires
			}
			if time.Until(held) < time.Minute {
				t.Fatalf("the token has %v left", time.Until(held))
			}
		}
		if runs > 100 {
			t.Errorf("the command ran %d times in five hours", runs)
		}
	})
}

func TestTokenFileIsReread(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := notepad(t, "Bearer first\n")
		source := fileSource(path)
		first, _, _ := source.get(t.Context())
		if err := os.WriteFile(path, []byte("second"), 0o600); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		if second, _, err := source.get(t.Context()); first != "first" || second != "second" {
			t.Errorf("got %q, then %q, %v", first, second, err)
		}
	})
}

func TestTokenCommand(t *testing.T) {
	if token, _, err := commandSource("echo abc", 0).get(t.Context()); token != "abc" {
		t.Errorf("got %q, %v", token, err)
	}
	if runtime.GOOS == "windows" {
		return
	}
	for command, want := range map[string]string{
		"echo hunter2; echo please log in: hunter2hunter2hunter2 >&2; exit 4": "exit status 4: please log in: ***",
		`echo '{"token":"hunter2"}'`:                                          "the token alone",
		"true":                                                                "empty",
	} {
		if _, _, err := commandSource(command, 0).get(t.Context()); err == nil ||
			!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", command, err, want)
		}
	}
}

func TestTokenGivenForItsFileIsNotQuoted(t *testing.T) {
	// The second is too long to be a file's name, which is another error.
	for _, token := range []string{"ya29.a0AfH6SMBx7SflKxwRJSMeKKF2QT4", "eyJhbGciOiJSUzI1NiJ9." +
		strings.Repeat("eyJzdWIi", 100)} {
		if _, _, err := fileSource(token).get(t.Context()); err == nil || strings.Contains(err.Error(), token[:12]) {
			t.Errorf("got %v", err)
		}
	}
	if _, _, err := fileSource("missing.txt").get(t.Context()); err == nil || !strings.Contains(err.Error(), "missing.txt") {
		t.Errorf("got %v", err)
	}
}
