package browser

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
)

const shopPassword = `c0rrect horse&"battery"`

// shop makes up every token and identifier anew for each visitor, and refuses any that is not that visitor's own.
type shop struct {
	*httptest.Server

	mu              sync.Mutex
	visitors        map[string]*visitor
	secrets         []string
	lastID          int
	orders, refused int
}

type visitor struct {
	csrf, token, sku, cart, order string
	filled                        bool
}

const shopPage = `<!doctype html><meta name="csrf-token" content=%[1]q><link rel=stylesheet href=/site.css><img src=/logo.svg>
<form method=post action=/checkout><input type=hidden value=%[1]q name="csrf"><input type=hidden name=cart><button id=pay>Pay</button></form>
<script>
const settings = {accessToken: %[2]q};
fetch("http://tracker.test:%[3]d/collect", {mode: "no-cors"});
const headers = {Authorization: "Bearer " + settings.accessToken, "X-CSRF-Token": document.querySelector("meta").content};
const api = async (method, path, body) => (await fetch("/api" + path, {method, headers, body: JSON.stringify(body)})).json();
const show = id => document.body.appendChild(Object.assign(document.createElement("button"), {id, textContent: id}));
api("GET", "/products").then(list => show("add").onclick = async () => {
	const cart = await api("POST", "/carts", {});
	await api("PUT", "/carts/" + cart.id + "/items", {sku: list.products[0].sku, quantity: 1});
	document.forms[0].cart.value = cart.id;
	show("added");
});
</script>`

func openShop(t *testing.T) *shop {
	t.Helper()
	s, mux := &shop{visitors: map[string]*visitor{}}, http.NewServeMux()
	// A handler returns false to refuse its request.
	handle := func(pattern string, serve func(http.ResponseWriter, *http.Request, *visitor) bool) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			s.mu.Lock()
			defer s.mu.Unlock()
			v := s.visitor(w, r)
			if v == nil || !serve(w, r, v) {
				s.refused++
				w.WriteHeader(http.StatusForbidden)
			}
		})
	}
	api := func(pattern string, serve func(*http.Request, *visitor) (answer string)) {
		handle(pattern, func(w http.ResponseWriter, r *http.Request, v *visitor) bool {
			if v.token == "" || r.Header.Get("Authorization") != "Bearer "+v.token || r.Header.Get("X-CSRF-Token") != v.csrf {
				return false
			}
			answer := serve(r, v)
			w.Header().Set("Content-Type", "application/json")
			return answer != "" && reply(w, "%s", answer)
		})
	}
	for path, kind := range map[string]string{"/site.css": "text/css", "/logo.svg": "image/svg+xml", "/collect": "text/plain"} {
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Type", kind) })
	}
	handle("GET /login", func(w http.ResponseWriter, _ *http.Request, v *visitor) bool {
		return reply(w, `<!doctype html><form method=post><input type="hidden" name="csrf" value=%q>
			<input name=user><input name=password type=password><button>Log in</button></form>`, v.csrf)
	})
	handle("POST /login", func(w http.ResponseWriter, r *http.Request, v *visitor) bool {
		if r.FormValue("csrf") != v.csrf || r.FormValue("password") != shopPassword {
			return false
		}
		v.csrf, v.token = s.secret(), s.secret()
		http.Redirect(w, r, "/shop", http.StatusSeeOther)
		return true
	})
	handle("GET /shop", func(w http.ResponseWriter, _ *http.Request, v *visitor) bool {
		return v.token != "" && reply(w, shopPage, v.csrf, v.token, s.Listener.Addr().(*net.TCPAddr).Port)
	})
	api("GET /api/products", func(_ *http.Request, v *visitor) string {
		v.sku = "tea-" + s.id()
		return fmt.Sprintf(`{"products": [{"sku": %q, "stock": 1}]}`, v.sku)
	})
	api("POST /api/carts", func(_ *http.Request, v *visitor) string {
		v.cart = s.id()
		return fmt.Sprintf(`{"id": %s}`, v.cart)
	})
	api("PUT /api/carts/{id}/items", func(r *http.Request, v *visitor) string {
		var item struct {
			SKU      string
			Quantity int
		}
		if json.NewDecoder(r.Body).Decode(&item) != nil || r.PathValue("id") != v.cart || item.SKU != v.sku || item.Quantity != 1 {
			return ""
		}
		v.filled = true
		return "{}"
	})
	handle("POST /checkout", func(w http.ResponseWriter, r *http.Request, v *visitor) bool {
		if !v.filled || r.FormValue("csrf") != v.csrf || r.FormValue("cart") != v.cart {
			return false
		}
		v.order = s.id()
		http.Redirect(w, r, "/orders/"+v.order, http.StatusSeeOther)
		return true
	})
	handle("GET /orders/{id}", func(w http.ResponseWriter, r *http.Request, v *visitor) bool {
		if r.PathValue("id") != v.order {
			return false
		}
		s.orders++
		return reply(w, `<!doctype html><p id=thanks>Thank you`)
	})
	s.Server = httptest.NewUnstartedServer(mux)
	s.Start()
	t.Cleanup(s.Close)
	return s
}

func reply(w http.ResponseWriter, format string, args ...any) bool {
	_, err := fmt.Fprintf(w, format, args...)
	return err == nil
}

// visitor starts a session on the login page, and is nil for a request without one.
func (s *shop) visitor(w http.ResponseWriter, r *http.Request) *visitor {
	if cookie, err := r.Cookie("session"); err == nil {
		return s.visitors[cookie.Value]
	}
	if r.Pattern != "GET /login" {
		return nil
	}
	session := s.secret()
	s.visitors[session] = &visitor{csrf: s.secret()}
	http.SetCookie(w, &http.Cookie{Name: "session", Value: session, HttpOnly: true})
	return s.visitors[session]
}

func (s *shop) secret() string {
	s.secrets = append(s.secrets, rand.Text())
	return s.secrets[len(s.secrets)-1]
}

func (s *shop) id() string {
	s.lastID++
	return strconv.Itoa(s.lastID)
}
