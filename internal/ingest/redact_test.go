package ingest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/results"
)

func TestCleanEndpoint(t *testing.T) {
	for text, want := range map[string]string{
		"GET https://u:pass@shop:8443/orders/17?key=k#f":     "GET /orders/{id}",
		"GET https://u:pa/s?s@shop/a":                        "GET /a",
		"GET https://shop?mail=a@b.test/c":                   "GET /",
		"GET https://shop/users/a@b.test/cart":               "GET /users/{id}/cart",
		"GET /orders/17?key=k (cold)":                        "GET /orders/{id} (cold)",
		"GET /find?q=a secret":                               "GET /find",
		"GET /find?q=a - secret HTTP/1.1":                    "GET /find",
		"POST /cart;jsessionid=ABC HTTP/1.1":                 "POST /cart",
		"/v2/3f2504e0-4f89-11d3-9a0c-0305e82c3301/x":         "/v2/{id}/x",
		"/hooks/xoxb9Kq2LmZ7pR4tYw1NcV":                      "/hooks/{id}",
		"/shop.v1.OrderService/ListRecentOrdersByCustomer":   "/shop.v1.OrderService/ListRecentOrdersByCustomer",
		"KBO09b_ContactPointUpdateMobile":                    "KBO09b_ContactPointUpdateMobile",
		"Step 2: open https://u:pass@shop/a?sig=1 and leave": "Step 2: open https://shop/a and leave",
	} {
		if got := cleanEndpoint(text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestErrorsLoseSecretsAndNoise(t *testing.T) {
	for text, want := range map[string]string{
		`Get "https://u:***@shop/a?key=k": read tcp 10.0.0.1:53412->10.0.0.2:443: connection reset`: "read tcp 10.0.0.2:443: connection reset",
		`parse "https://shop/login?code=k": stopped`:                                                "stopped",
		`redirected to "https://shop/login?code=k"`:                                                 `redirected to "https://shop/login"`,
		"proxyconnect socks5://u:pass@proxy:1080 refused":                                           "proxyconnect socks5://proxy:1080/ refused",
		"rejected Authorization: Bearer abc":                                                        "rejected Authorization: Bearer REDACTED",
		`{"api_key": "abc"}`:                                                                        `{"api_key": "REDACTED"}`,
		"bad eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2lnbmF0dXJl here":                                "bad REDACTED here",
	} {
		if got := redact(causeOf(text)); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestDistinctTextsAreBounded(t *testing.T) {
	var file strings.Builder
	file.WriteString("start_ms,latency_ms,url,error,pod\n")
	for i := range 6000 {
		fmt.Fprintf(&file, "%d,1,/item-%[1]d,timeout %[1]d,pod-%[1]d\n", i)
	}
	texts := map[string]bool{}
	for _, r := range mustText(t, file.String(), Options{}).records {
		texts[r.Endpoint], texts[r.Error], texts[r.Backend] = true, true, true
		if r.Outcome != results.TimedOut {
			t.Fatalf("%+v is no longer a timeout", r)
		}
	}
	if len(texts) != maxEndpoints+maxErrors+maxPods+1 || !texts[otherLabel] {
		t.Errorf("%d distinct texts", len(texts))
	}
}
