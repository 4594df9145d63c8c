package loadfit_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit"
)

func TestRunTakesAScenarioAndChecks(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, map[string]string{"/cart": `{"id": 7}`, "/cart/7": `{"errors": []}`}[r.URL.Path])
	}))
	defer server.Close()
	test := loadfit.Test{
		URL: server.URL, Scenario: filepath.Join(t.TempDir(), "shop.yaml"), RejectBody: []string{"errors"},
		Rates: []float64{50}, Duration: 300 * time.Millisecond, Warmup: time.Nanosecond, Seed: 1, SLOs: []string{"buy:errors<10%"},
	}
	if _, err := loadfit.Run(t.Context(), test); err == nil || !strings.Contains(err.Error(), "Test.Scenario") {
		t.Errorf("without the file, got %v", err)
	}
	const flows = `flows: [{name: buy, steps: [{post: /cart, save: {id: {json: id}}}, {get: "/cart/{{id}}"}]}]`
	if err := os.WriteFile(test.Scenario, []byte(flows), 0o600); err != nil {
		t.Fatal(err)
	}
	report, err := loadfit.Run(t.Context(), test)
	if err != nil {
		t.Fatal(err)
	}
	if stage := report.Stages()[0]; report.Passed() || stage.Rate != 100 || stage.Sent != 2*stage.Failed {
		t.Errorf("got %+v", stage)
	}
}
