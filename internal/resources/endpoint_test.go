package resources

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/loadfit/loadfit/results"
)

// eventsOf reads each page once, from an address with a password and a key.
func eventsOf(t *testing.T, status int, pages ...string) (events []results.Event) {
	var next atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "hunter2" {
			t.Error("the URL's own password was not sent")
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, pages[next.Add(1)-1])
	}))
	defer server.Close()
	endpoint, err := NewEndpoint(strings.Replace(server.URL, "//", "//me:hunter2@", 1) + "/metrics?key=hunter2")
	if err != nil {
		t.Fatal(err)
	}
	for i := range len(pages) + 1 {
		if i == len(pages) {
			server.Close()
		}
		if e, _ := endpoint.Read(t.Context()); e != nil {
			if events = append(events, *e); strings.Contains(e.Message, "hunter2") {
				t.Errorf("a secret is in %q", e.Message)
			}
		}
	}
	return events
}

func page(cpu, started float64) string {
	return fmt.Sprintf("# TYPE process_cpu_seconds_total counter\r\nprocess_cpu_seconds_total %g\r\nbroken{ line\n"+
		"process_start_time_seconds %g\nprocess_resident_memory_bytes 2.5e+07\ngo_sched_gomaxprocs_threads 4", cpu, started)
}

func TestEndpointGivesWindowsAcrossOneRestart(t *testing.T) {
	events := eventsOf(t, http.StatusOK, page(10, 1000), page(10.5, 1000), page(0.25, 2000), page(1, 2000))
	if len(events) != 3 || events[1].Usage.CPU != 0.75 || events[2].Code != unreadCode {
		t.Fatalf("got %+v", events)
	}
	if u := events[0].Usage; u.CPU != 0.5 || u.Memory != 25e6 || u.Cores != 4 || u.Processes != 1 {
		t.Errorf("got %+v", u)
	}
}

func TestEndpointWarnsOnce(t *testing.T) {
	for want, events := range map[string][]results.Event{
		"Different processes": eventsOf(t, http.StatusOK, page(10, 1000), page(11, 1007), page(12, 1000)),
		"has no process_cpu":  eventsOf(t, http.StatusOK, "<html>", "process_cpu_seconds_total NaN"),
		"not in Prometheus":   eventsOf(t, http.StatusOK, "process_cpu_seconds_total hunter2"),
		"status 401":          eventsOf(t, http.StatusUnauthorized, "", ""),
	} {
		if len(events) != 1 || events[0].Kind != results.Warned || !strings.Contains(events[0].Message, want) {
			t.Errorf("want %q, got %+v", want, events)
		}
	}
}
