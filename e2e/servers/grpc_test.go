package servers

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

const stockWorkers, stockMillis = 4, 20

// stockService starts the grpc-js server, and returns the URL of its service.
func stockService(t *testing.T) string {
	address := rig.FreeAddress(t)
	rig.Serve(t, address, exec.Command("node", "testdata/grpc/stock.js", address, strconv.Itoa(stockWorkers),
		strconv.Itoa(stockMillis)))
	return "grpc://" + address + "/shop.v1.Stock"
}

func TestGRPCWorkersAreRecovered(t *testing.T) {
	run := command(t, "run", stockService(t)+"/Check", "--json", `{"itemId": "{{seq}}"}`, "--expect-body", "IN_STOCK",
		"--rates", "60,115,160", "--duration", "7s", "--warmup", "1s", "--seed", "1", "--format", "json", "--out", os.DevNull)
	r := run.report(t, 0)
	// Node's timers may be a millisecond off, and the mean of these 2,300 service times has a standard error of 2%.
	const capacity, allowed = stockWorkers * 1000.0 / stockMillis, 0.1
	fits.Add(fmt.Sprintf("| grpc-js | %d | %d | – | %.1f | %.0f | %.0f | – | %s | – |",
		stockWorkers, r.Fit.Servers, r.Fit.Mu, capacity, r.Fit.Capacity, r.Diagnosis.Cause))
	if r.Total.Failed > 0 || r.Fit.Servers != stockWorkers || math.Abs(r.Fit.Capacity/capacity-1) > allowed {
		t.Errorf("%d failed; %d workers and capacity %.0f, want %d and %.0f", r.Total.Failed, r.Fit.Servers,
			r.Fit.Capacity, stockWorkers, capacity)
	}
}

func TestGRPCByReflectionAndByFile(t *testing.T) {
	service := stockService(t)
	file, err := filepath.Abs("testdata/grpc/shop/v1/stock.proto")
	rig.Must(t, err)
	for _, source := range [][]string{nil, {"--proto", file}} {
		for _, c := range []struct {
			method, item string
			code         int
			want         string
		}{
			{"Check", "a", 0,
				`{"itemId":"a","state":"IN_STOCK","extraLabels":{"aisle":"7"},"updated":"1970-01-02T00:00:00Z","count":"3"}`},
			{"Check", "gone", 1, "< gRPC NOT_FOUND"},
			{"Watch", "a", 2, "is a streaming method"},
		} {
			try := command(t, append([]string{"try", service + "/" + c.method, "--json",
				fmt.Sprintf(`{"itemId": %q}`, c.item)}, source...)...)
			if code := try.wait(t); code != c.code || !strings.Contains(try.stdout.String()+try.stderr.String(), c.want) {
				t.Errorf("%v: exit code %d, want %d and %s in:\n%s%s", try.Args, code, c.code, c.want, &try.stdout, &try.stderr)
			}
		}
	}
}
