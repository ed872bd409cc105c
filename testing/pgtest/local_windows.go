package pgtest

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
)

// account is always ourselves: on Windows, pg_ctl drops privileges by itself.
type account struct{}

func serverAccount() (account, error)          { return account{}, nil }
func (account) runAs(*exec.Cmd)                {}
func (account) own(string) error               { return nil }
func (account) tempDir(context.Context) string { return os.TempDir() }

// guard returns the function that cleans up. There is no watchdog on Windows.
func (h *localHost) guard() (func() error, error) {
	return func() error {
		var errs []error
		for _, n := range []node{standby, primary} {
			data := filepath.Join(h.scratch, string(n))
			if _, err := os.Stat(filepath.Join(data, "postmaster.pid")); err == nil {
				errs = append(errs, h.run(context.Background(), "pg_ctl", "stop", "-s", "-w", "-m", "immediate", "-D", data))
			}
		}
		return errors.Join(append(errs, os.RemoveAll(h.scratch))...)
	}, nil
}
