package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func init() { scriptCommands["shop-server"] = shopServer }

// shopServer starts a server at the URL $SHOP. Every secret that it hands out holds "hunter", and /echo fails with all
// that it was sent.
func shopServer(ts *testscript.TestScript, _ bool, _ []string) {
	routes := http.NewServeMux()
	routes.HandleFunc("POST /login", func(w http.ResponseWriter, _ *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "s", Value: "hunter-cookie"})
		fmt.Fprint(w, `{"t": "hunter/1", "refresh_token": "hunter-refresh"}`)
	})
	routes.HandleFunc("/cart/", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-T") != "hunter/1" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		fmt.Fprint(w, `{"id": 42, "total": 3}`)
	})
	routes.HandleFunc("/echo/", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		http.Error(w, fmt.Sprintf("you sent %s %v %s hunter-refresh", r.URL, r.Header, body), http.StatusInternalServerError)
	})
	routes.HandleFunc("/stream", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "data: 1\n\n")
		_ = http.NewResponseController(w).Flush()
		length, _ := time.ParseDuration(r.FormValue("for"))
		select {
		case <-time.After(length):
		case <-r.Context().Done():
		}
	})
	server := httptest.NewServer(routes)
	ts.Defer(server.Close)
	ts.Setenv("SHOP", server.URL)
}
