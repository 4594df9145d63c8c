package convert

import (
	"cmp"
	"encoding/json"
	"strings"
	"testing"
	"time"
)

// visit is one entry of a HAR file. Headers are lines, and every request takes 50 ms.
type visit struct {
	request, sent, body string
	status              int
	got, answer, kind   string
	after               time.Duration
}

func har(visits ...visit) string {
	type object = map[string]any
	headers := func(lines string) (list []object) {
		for line := range strings.Lines(lines) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
			list = append(list, object{"name": name, "value": value})
		}
		return list
	}
	var entries []object
	now := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	for _, v := range visits {
		method, url, _ := strings.Cut(v.request, " ")
		if url[0] == '/' {
			url = "https://www.shop.example" + url
		}
		now = now.Add(v.after + 50*time.Millisecond)
		entries = append(entries, object{
			"startedDateTime": now, "time": 50, "_resourceType": v.kind,
			"request":  object{"method": method, "url": url, "headers": headers(v.sent), "postData": object{"text": v.body}},
			"response": object{"status": cmp.Or(v.status, 200), "headers": headers(v.got), "content": object{"text": v.answer}},
		})
	}
	text, _ := json.Marshal(object{"log": object{"entries": entries}})
	return string(text)
}

const (
	page = "Content-Type: text/html\n"
	form = "Content-Type: " + formType + "\n"
)

var cartVisit = []visit{
	{request: "GET /login", kind: "document", got: page + "Set-Cookie: sid=SECRETsid; Path=/",
		answer: `<input value='SECRETcsrf' type=hidden name='_csrf'>`},
	{request: "POST /login", sent: form + "Cookie: sid=SECRETsid; old=SECRETold",
		body: "_csrf=SECRETcsrf&password=SECRETpw", after: 2340 * time.Millisecond,
		got:    "Set-Cookie: XSRF-TOKEN=SECRETxsrf",
		answer: `{"auth": {"access.token": "SECRETjwt"}, "password": "SECRETpw", "user": {"id": 1}}`},
	{request: "GET /products?page=1", sent: ":path: /products\nIf-None-Match: x\nAuthorization: Bearer SECRETjwt",
		status: 304, answer: `[{"id": 1}, {"id": 2}]`},
	{request: "POST /carts", sent: "X-XSRF-TOKEN: SECRETxsrf", status: 201, answer: `{"data": {"id": 2, "count": 1}}`},
	{request: "PUT /carts/2", body: `{"productId": 2, "quantity": 1, "user_id": 1, "password": "SECRETpw"}`, after: time.Hour},
	{request: "POST /pay", status: 303, got: "Location: /orders/77"},
	{request: "GET /orders/77"},
	{request: "GET /orders/77/receipt?copy=yes"},
}

func TestValuesPassFromResponsesToRequests(t *testing.T) {
	result := mustConvert(t, har(cartVisit...))
	result.mustHave(t, "form: _csrf={{csrf}}&password=${PASSWORD}", "Cookie: old=${COOKIE_OLD}\n", "think: 2.3s", "think: 1m0s",
		`access_token: {json: auth.access\.token}`, "Bearer {{access_token}}", "xsrf_token: {cookie: XSRF-TOKEN}",
		"get: /products?page=1", "product_id: {json: 1.id}", "cart_id: {json: data.id}", "put: /carts/{{cart_id}}",
		`{"productId": {{product_id}}, "quantity": 1, "user_id": {{user_id}}, "password": "${PASSWORD}"}`,
		"expect: {status: 303}", "order_link: {header: Location}", "name: GET /orders/{id}\n", "{{order_link}}/receipt?copy=yes")
	if steps := result.steps(t); len(steps[2].Header) != 1 || steps[2].Expect.Status != "" || steps[2].Think.Most != 0 {
		t.Errorf("the request for products is %+v", steps[2])
	}
}

func TestValuesAreFoundInLinksAndScripts(t *testing.T) {
	mustConvert(t, har(
		visit{request: "GET /", got: page, answer: `<form action="/baskets/7/pay"><input type="hidden" name="step" value="2"></form>
			<script>start({"visit": "a81f2b7c9d"})</script>`},
		visit{request: "POST /baskets/7/pay?v=a81f2b7c9d", sent: form, body: "step=2&n=7"},
	)).mustHave(t, "post: /baskets/{{basket_id}}/pay?v={{visit}}", "form: step={{step}}&n=7")
}

func TestAnEchoOrACoincidenceIsNotSaved(t *testing.T) {
	result := mustConvert(t, har(
		visit{request: "POST /notes", body: `{"id": "note-12345678"}`,
			answer: `{"id": "note-12345678", "total": 5, "owner": {"id": 3}, "day": "2026-01-02"}`},
		visit{request: "GET /notes/note-12345678?limit=5&page=3&day=2026-01-02"},
		visit{request: "GET /shelves/3"},
	))
	if result.Saved != nil {
		t.Errorf("saved %v", result.Saved)
	}
}

func TestOnlyTheSitesOwnWorkIsKept(t *testing.T) {
	recording := har(
		visit{request: "GET /", kind: "document"},
		visit{request: "GET /app.js?v=1"},
		visit{request: "GET /picture", got: "Content-Type: image/webp"},
		visit{request: "OPTIONS https://api.shop.example/a", sent: "Access-Control-Request-Method: PUT"},
		visit{request: "PUT https://api.shop.example/a"},
		visit{request: "GET wss://www.shop.example/live", status: 101},
		visit{request: "GET data:text/plain,a"},
		visit{request: "GET /blocked", status: -1},
		visit{request: "POST https://ads.example/1"}, visit{request: "POST https://ads.example/2"},
		visit{request: "POST https://ads.example/3"},
	)
	mustConvert(t, recording).mustHave(t, "from https://www.shop.example", "put: ${API_URL}/a", "2 static assets",
		"1 CORS preflight",
		"1 WebSocket", "1 non-HTTP URL", "1 cached or unanswered request", "3 requests to ads.example")
	mustConvert(t, recording, "api.shop.example").mustHave(t, "from https://api.shop.example", "put: /a",
		"4 requests to ads.example and www")
}

func TestMultipartBodiesAreSplit(t *testing.T) {
	body := "--b\r\nContent-Disposition: form-data; name=\"token\"\r\n\r\nSECRETa\r\n" +
		"--b\r\nContent-Disposition: form-data; name=\"scan\"; filename=\"me.png\"\r\nContent-Type: " +
		"image/png\r\n\r\nSECRETb\r\n--b--\r\n"
	mustConvert(t, har(visit{request: "POST /", sent: "Content-Type: multipart/form-data; boundary=b", body: body})).mustHave(t,
		"token: ${TOKEN}", "scan: {file: request-1-part-2.png, filename: me.png, type: image/png}",
		"save one as request-1-part-2.png")
}
