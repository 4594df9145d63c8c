package servers

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

const shopPassword = "open sesame&42"

// django serves testdata/shop.py, and returns its URL and the path of a scenario for it.
func django(t *testing.T) (url, scenario string) {
	t.Helper()
	source, err := filepath.Abs("testdata")
	rig.Must(t, err)
	address := rig.FreeAddress(t)
	cmd := exec.Command("gunicorn", "--preload", "--bind", address, "--log-level", "error", "--pythonpath", source, "shop:app")
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "SHOP_PASSWORD="+shopPassword, "PYTHONDONTWRITEBYTECODE=1",
		"HOME="+t.TempDir())
	rig.Serve(t, address, cmd)
	return "http://" + address, filepath.Join(source, "shop.yaml")
}

func TestDjangoLogin(t *testing.T) {
	url, scenario := django(t)
	with := func(password, afterLogin string, args ...string) *process {
		p := command(t, slices.Concat(args, []string{url, "--scenario", scenario})...)
		p.Env = append(os.Environ(), "SHOP_PASSWORD="+password, "AFTER_LOGIN="+afterLogin)
		return p
	}
	load := []string{"run", "--rates", "6", "--duration", "8s", "--warmup", "1s", "--seed", "1", "--format", "json",
		"--slo", "errors<=0%", "--slo", "buy:max<10s"}

	// Each flow finds its own item alone in its cart, so no two shared a session.
	for _, p := range []*process{with(shopPassword, "302", load...), with(shopPassword, "200", append(load, "-L")...)} {
		if r := p.report(t, 0); r.Total.Failed > 0 || r.Total.Sent%4 != 0 || r.Total.Sent < 120 {
			t.Errorf("%q: got %+v", p.Args, r.Total)
		}
	}

	// Django answers a wrong password with the form again, and a 200.
	wrong := with("wrong-password", "302", load...)
	if r := wrong.report(t, 1); r.Total.Failed != r.Total.OK ||
		!strings.Contains(wrong.stderr.String(), "Please enter a correct username") {
		t.Errorf("got %+v, and:\n%s", r.Total, &wrong.stderr)
	}

	try := with(shopPassword, "302", "try")
	code, shown := try.wait(t), try.stdout.String()
	for _, want := range []string{"password=***&csrfmiddlewaretoken=***", "sessionid=***", "X-Csrftoken: ***",
		"saved csrf: ***", `value="***"`} {
		if code != 0 || !strings.Contains(shown, want) || strings.Contains(shown, "sesame") {
			t.Fatalf("exit code %d; want %q in:\n%s%s", code, want, shown, &try.stderr)
		}
	}
}

func TestGraphQLErrorInA200FailsTheGate(t *testing.T) {
	url, _ := django(t)
	load := []string{"run", url + "/graphql", "--json", `{"query": "{ stock(item: {{seq}}) }"}`, "-H", "Accept-Encoding: gzip",
		"--rates", "40", "--duration", "5s", "--warmup", "0s", "--seed", "1", "--format", "json", "--slo", "errors<5%"}
	if unchecked := command(t, load...).report(t, 0); unchecked.Total.Failed > 0 {
		t.Errorf("without a check, got %+v", unchecked.Total)
	}
	p := command(t, append(load, "--reject-body", `"errors"`)...)
	if r := p.report(t, 1); r.Total.Failed != (r.Total.Sent+4)/5 { // items 0, 5, 10...
		t.Errorf("got %+v", r.Total)
	}
	if !strings.Contains(p.stderr.String(), "the warehouse is not answering") || strings.Contains(p.stdout.String(), "warehouse") {
		t.Errorf("the body belongs on the terminal alone:\n%s\n%s", &p.stderr, &p.stdout)
	}
}
