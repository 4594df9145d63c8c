package architectures

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

const (
	cgroupRoot = "/sys/fs/cgroup"
	periodUs   = 100_000 // as Kubernetes sets it
)

// cgroup is the folder of a control group.
type cgroup string

// newCgroup makes a group with a CPU quota, and removes it with the test. The
// test fails unless the kernel has throttled the group by then.
func newCgroup(t *testing.T, cores float64) cgroup {
	t.Helper()
	parent, isV2 := cpuCgroup(t)
	group := cgroup(filepath.Join(parent, "loadfit-e2e-"+strconv.Itoa(os.Getpid())))
	if err := os.Mkdir(string(group), 0o755); err != nil {
		t.Fatalf("this machine refuses a cgroup: %v; run as root, with %s writable", err, cgroupRoot)
	}
	t.Cleanup(func() {
		stat, err := os.ReadFile(filepath.Join(string(group), "cpu.stat"))
		if !regexp.MustCompile(`nr_throttled [1-9]`).Match(stat) {
			t.Errorf("the quota never throttled the service: cpu.stat has %q (%v)", stat, err)
		}
		rig.Must(t, os.Remove(string(group)))
	})
	quotaUs := int(cores * periodUs)
	if isV2 {
		group.write(t, "cpu.max", fmt.Sprint(quotaUs, periodUs))
	} else {
		group.write(t, "cpu.cfs_period_us", strconv.Itoa(periodUs))
		group.write(t, "cpu.cfs_quota_us", strconv.Itoa(quotaUs))
	}
	return group
}

func (g cgroup) write(t *testing.T, file, value string) {
	t.Helper()
	rig.Must(t, os.WriteFile(filepath.Join(string(g), file), []byte(value), 0o600))
}

// cpuCgroup finds the group nearest to this process whose children can have a CPU quota.
func cpuCgroup(t *testing.T) (folder string, isV2 bool) {
	t.Helper()
	memberships, err := os.ReadFile("/proc/self/cgroup")
	rig.Must(t, err)
	for line := range strings.Lines(string(memberships)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3) // hierarchy, controllers, path
		if slices.Contains(strings.Split(fields[1], ","), "cpu") {
			return filepath.Join(cgroupRoot, "cpu", fields[2]), false
		}
		if fields[0] == "0" {
			folder = filepath.Join(cgroupRoot, fields[2])
		}
	}
	// In version 2, a group that holds processes cannot give its children a controller.
	for ; strings.HasPrefix(folder, cgroupRoot); folder = filepath.Dir(folder) {
		enabled, err := os.ReadFile(filepath.Join(folder, "cgroup.subtree_control"))
		if err == nil && slices.Contains(strings.Fields(string(enabled)), "cpu") {
			return folder, true
		}
	}
	t.Fatalf("no group under %s gives its children the cpu controller, so this machine cannot set a quota", cgroupRoot)
	return "", false
}
