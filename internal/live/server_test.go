package live

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
)

func serve(t *testing.T, source Source) *Server {
	t.Helper()
	s, err := Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.Serve(source, Plan{})
	t.Cleanup(func() { s.Close(nil) })
	return s
}

func ask(t *testing.T, s *Server, method, path, host string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, s.URL()+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Host = host
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(text)
}

func TestServerOnlyReadsAndOnlyUnderItsOwnName(t *testing.T) {
	s := serve(t, newFixed())
	for _, c := range []struct {
		method, path, host string
		want               int
	}{
		{"GET", "", "", 200}, {"HEAD", "", "", 200}, {"HEAD", "events", "", 200}, {"GET", "live.js", "", 200},
		{"GET", "metrics", "localhost:1234", 200}, {"GET", "", "[::1]:1234", 200}, {"GET", "other", "", 404},
		{"POST", "", "", 405}, {"PUT", "metrics", "", 405}, {"DELETE", "events", "", 405},
		{"GET", "", "other.test", 403}, {"GET", "metrics", "localhost.other.test:80", 403},
		{"GET", "events", "127.0.0.1.other.test", 403},
	} {
		if got, _ := ask(t, s, c.method, c.path, c.host); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestMetricsLeaveOutWhatIsUnknown(t *testing.T) {
	source := newFixed()
	_, body := ask(t, serve(t, source), "GET", "metrics", "")
	for _, want := range []string{
		"loadfit_mu 47.31", "loadfit_servers 4", "loadfit_lambda 101.2", "loadfit_latency_p95_seconds 0.074",
		"loadfit_model_p95_seconds 0.07",
		`loadfit_requests_total{outcome="dropped"} 5`, "loadfit_running 1",
	} {
		if !strings.Contains(body, "\n"+want+"\n") {
			t.Errorf("no %s in\n%s", want, body)
		}
	}
	if strings.Contains(body, "loadfit_capacity") || source.interims.Load() > 0 {
		t.Errorf("after %d full fits, got\n%s", source.interims.Load(), body)
	}
}

func TestListenExplainsWhatIsWrong(t *testing.T) {
	busy := serve(t, newFixed()).listener.Addr().String()
	for address, want := range map[string]string{"8089": "is not HOST:PORT", busy: "choose another address"} {
		if _, err := Listen(address); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", address, err)
		}
	}
}

func TestVisitorsShareDrawingsAndGetTheFinalReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := newFixed()
		p := newPages(source, Plan{})
		time.Sleep(time.Minute)
		if n := source.interims.Load(); n != 0 {
			t.Errorf("%d pages were drawn for nobody", n)
		}
		visitors := make([]*httptest.ResponseRecorder, 10)
		for i := range visitors {
			visitors[i] = httptest.NewRecorder()
			go p.stream(visitors[i], httptest.NewRequest(http.MethodGet, "/events", nil))
		}
		time.Sleep(4500 * time.Millisecond)
		p.end(analysis.New(analysis.Options{}).Report())
		synctest.Wait()
		if n := source.interims.Load(); n < 2 || n > 5 {
			t.Errorf("%d pages were drawn in five seconds", n)
		}
		for _, visitor := range visitors {
			messages := strings.Split(strings.TrimSpace(visitor.Body.String()), "\n\n")
			var last update
			if err := json.Unmarshal([]byte(strings.TrimPrefix(messages[len(messages)-1], "data: ")), &last); err != nil {
				t.Fatal(err)
			}
			if !last.Ended || !strings.Contains(string(last.Content), "cut short") ||
				!strings.Contains(visitor.Body.String(), "Waiting for the first") {
				t.Fatalf("got %q", messages)
			}
		}
	})
}
