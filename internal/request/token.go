package request

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/loadfit/loadfit/internal/textfile"
)

const (
	opaqueRefresh = time.Minute // for a token that does not say when it expires
	longestHold   = 10 * time.Minute
	retryPause    = 5 * time.Second
	maxTokenBytes = 64 << 10
)

// tokenSource keeps a token until a new one is due.
type tokenSource struct {
	read func(context.Context) ([]byte, error)
	hold time.Duration // the longest to keep a token; 0 goes by its expiry

	mu      sync.Mutex
	token   string
	expires time.Time
	due     time.Time
}

func (s *tokenSource) get(ctx context.Context) (string, time.Time, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.token != "" && time.Now().Before(s.due) {
		return s.token, s.expires, nil
	}
	token, err := s.fetch(ctx)
	now := time.Now()
	if err != nil {
		s.due = now.Add(min(retryPause, s.holdFor(now)))
		return "", time.Time{}, err
	}
	s.token, s.expires = token, expiryOf(token)
	s.due = now.Add(s.holdFor(now))
	return s.token, s.expires, nil
}

// holdFor is at most half of what is left, since gcloud gives out the same
// token until it is nearly spent.
func (s *tokenSource) holdFor(now time.Time) time.Duration {
	if s.expires.IsZero() {
		return cmp.Or(s.hold, opaqueRefresh)
	}
	return min(cmp.Or(s.hold, longestHold), s.expires.Sub(now)/2)
}

func (s *tokenSource) fetch(ctx context.Context) (string, error) {
	raw, err := s.read(ctx)
	if err != nil {
		return "", err
	}
	words := strings.Fields(string(textfile.Decode(raw)))
	if len(words) == 2 && strings.EqualFold(words[0], "Bearer") {
		words = words[1:]
	}
	switch {
	case len(words) == 0:
		return "", errors.New("the token is empty")
	case len(words) > 1 || len(raw) > maxTokenBytes || strings.HasPrefix(words[0], "{"):
		return "", errors.New("want the token alone, but got other text too: pick it out of JSON with a tool such as jq -r")
	}
	return strings.Trim(words[0], `"`), nil
}

// expiryOf reads a JSON Web Token's exp claim. It is zero for other tokens.
func expiryOf(token string) time.Time {
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		return time.Time{}
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	var claims struct{ Exp float64 }
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Exp <= 0 || claims.Exp > 1e11 {
		return time.Time{}
	}
	return time.UnixMilli(int64(claims.Exp * 1000))
}

// fileSource reads the file each time, since something else may rotate it.
func fileSource(path string) *tokenSource {
	var piped []byte // a pipe can be read only once
	return &tokenSource{hold: time.Nanosecond, read: func(context.Context) ([]byte, error) {
		if piped != nil {
			return piped, nil
		}
		raw, err := readBytes(path)
		if err != nil && !filepath.IsAbs(path) && hideTokens(path) == hiddenToken {
			return nil, errors.New("--token-file names no file that can be read, and is not shown because it looks like a token: " +
				"give a file's path, or the token with -H 'Authorization: Bearer TOKEN'")
		}
		if err != nil {
			return nil, fmt.Errorf("--token-file: %w", err)
		}
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			piped = raw
		}
		return raw, nil
	}}
}

func commandSource(command string, refresh time.Duration) *tokenSource {
	return &tokenSource{hold: refresh, read: func(ctx context.Context) ([]byte, error) {
		var stdout, stderr cappedBuffer
		cmd := shellCommand(ctx, command)
		cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, time.Second
		err := cmd.Run()
		switch {
		case ctx.Err() != nil:
			return nil, fmt.Errorf("--token-command did not finish: %w", ctx.Err())
		case cmd.ProcessState == nil || !cmd.ProcessState.Success():
			return nil, fmt.Errorf("--token-command failed: %w%s", err, complaint(stderr.kept))
		}
		return stdout.kept, nil
	}}
}

var opaqueWord = regexp.MustCompile(`[\w.~+/=-]{20,}`)

const hiddenToken = "***"

func hideTokens(text string) string {
	return opaqueWord.ReplaceAllStringFunc(text, func(word string) string {
		if strings.ContainsAny(word, "0123456789") || word != strings.ToLower(word) {
			return hiddenToken
		}
		return word
	})
}

// complaint quotes the start of a command's standard error, without anything like a token.
func complaint(stderr []byte) string {
	text := hideTokens(strings.Join(strings.Fields(string(stderr)), " "))
	if text == "" {
		return ""
	}
	return fmt.Sprintf(": %.300s", text)
}

type cappedBuffer struct{ kept []byte }

func (b *cappedBuffer) Write(p []byte) (int, error) {
	b.kept = append(b.kept, p[:min(len(p), maxTokenBytes+1-len(b.kept))]...)
	return len(p), nil
}
