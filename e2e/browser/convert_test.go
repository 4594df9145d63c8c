package browser

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	printed, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, printed)
	}
	return string(printed)
}

func TestRecordedCartRuns(t *testing.T) {
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatal(err)
	}
	recorded, out := openShop(t), os.Getenv("E2E_OUT")
	har, scenario := filepath.Join(out, "shop.har"), filepath.Join(out, "shop.yaml")
	output(t, "node", "testdata/recorder/record.js", chromium, recorded.URL, shopPassword, har)

	said := output(t, os.Getenv("LOADFIT"), "convert", har, "--out", scenario, "--force")
	written, err := os.ReadFile(scenario)
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("%s\n%s", said, written)
	for _, want := range []string{"Kept 8 requests", "static assets", "1 request to tracker.test", "think: "} {
		if !strings.Contains(said+string(written), want) {
			t.Errorf("%q is missing", want)
		}
	}
	recorded.Close()
	for _, secret := range append(recorded.secrets, "c0rrect", "battery") {
		if strings.Contains(said+string(written), secret) {
			t.Errorf("the secret %s is in the output", secret)
		}
	}

	// Another shop, at another address, in which no recorded identifier is valid.
	staging := openShop(t)
	staging.mu.Lock()
	staging.lastID = 1000
	staging.mu.Unlock()
	t.Setenv("PASSWORD", shopPassword)
	output(t, os.Getenv("LOADFIT"), "try", staging.URL, "--scenario", scenario)
	loadfit(t, t.TempDir(), "run", staging.URL, "--scenario", scenario, "--rates", "10", "--duration", "4s", "--warmup", "0s",
		"--seed", "1", "--report", filepath.Join(out, "shop.json"))
	staging.Close()
	if staging.refused > 0 || staging.orders < 20 || staging.orders != len(staging.visitors) {
		t.Errorf("%d visitors placed %d orders, and %d requests were refused", len(staging.visitors), staging.orders,
			staging.refused)
	}
	var report struct{ Total struct{ Sent, OK int } }
	if text, err := os.ReadFile(filepath.Join(out, "shop.json")); err != nil || json.Unmarshal(text, &report) != nil {
		t.Fatalf("the report cannot be read: %v", err)
	}
	if total := report.Total; total.Sent == 0 || total.OK != total.Sent {
		t.Errorf("%d of %d requests succeeded", total.OK, total.Sent)
	}
}
