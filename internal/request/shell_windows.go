package request

import (
	"context"
	"os/exec"
	"syscall"
)

// shellCommand passes the line whole, since cmd.exe does not quote as Go does.
func shellCommand(ctx context.Context, command string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "cmd.exe")
	cmd.SysProcAttr = &syscall.SysProcAttr{CmdLine: `cmd.exe /S /C "` + command + `"`}
	return cmd
}
