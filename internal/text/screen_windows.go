package text

import (
	"os"

	"golang.org/x/sys/windows"
)

// enableANSI has an older console act on escape sequences, which it would otherwise print.
func enableANSI(console *os.File) {
	var mode uint32
	if handle := windows.Handle(console.Fd()); windows.GetConsoleMode(handle, &mode) == nil {
		_ = windows.SetConsoleMode(handle, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) // the text is still legible
	}
}
