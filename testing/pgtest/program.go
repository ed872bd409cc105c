package pgtest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// WithProgram builds pghisto from the module around the working directory, runs
// work with its path, and removes it.
func WithProgram(ctx context.Context, work func(path string) error) error {
	dir, err := os.MkdirTemp("", "pghisto-program-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }() // At worst a temporary file stays.
	path := filepath.Join(dir, "pghisto")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	if out, err := exec.CommandContext(ctx, "go", "build", "-o", path, "github.com/pghisto/pghisto/cmd/pghisto").CombinedOutput(); err != nil {
		return fmt.Errorf("building pghisto: %w\n%s", err, out)
	}
	return work(path)
}
