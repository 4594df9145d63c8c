package targetfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// maxBodies bounds the size of all body files together.
const maxBodies = 256 << 20

// bodyFiles reads each file that a targets file names once, byte for byte.
type bodyFiles struct {
	folder string
	bodies map[string][]byte
	size   int64
}

func (b *bodyFiles) read(name string) ([]byte, error) {
	if body, known := b.bodies[name]; known {
		return body, nil
	}
	file, err := b.open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	body, err := io.ReadAll(io.LimitReader(file, maxBodies-b.size+1))
	if err != nil {
		return nil, err
	}
	if b.size += int64(len(body)); b.size > maxBodies {
		return nil, fmt.Errorf("the body files exceed the limit of %d MiB", maxBodies>>20)
	}
	b.bodies[name] = body
	return body, nil
}

// open looks beside the targets file, and then where vegeta does: in the
// working directory. A path written on Windows works anywhere.
func (b *bodyFiles) open(name string) (*os.File, error) {
	if name == "" {
		return nil, errors.New("write the name of the body's file after the @")
	}
	if filepath.IsAbs(name) {
		return os.Open(name)
	}
	slashed := strings.ReplaceAll(name, `\`, "/")
	for _, path := range []string{filepath.Join(b.folder, name), filepath.Join(b.folder, slashed), slashed} {
		if file, err := os.Open(path); !errors.Is(err, fs.ErrNotExist) {
			return file, err
		}
	}
	return nil, fmt.Errorf("the body file %q is neither beside the targets file nor in the working directory", name)
}
