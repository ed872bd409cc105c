//go:build unix

package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// account is the user that servers run as. It is ourselves, with no
// credential, unless we are root, which PostgreSQL refuses.
type account struct{ credential *syscall.Credential }

func serverAccount() (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return account{}, fmt.Errorf("PostgreSQL refuses to run as root, and there is no other user: %w", err)
	}
	// Signed, because macOS numbers nobody -2.
	uid, uidErr := strconv.ParseInt(nobody.Uid, 10, 64)
	gid, gidErr := strconv.ParseInt(nobody.Gid, 10, 64)
	return account{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, errors.Join(uidErr, gidErr)
}

// runAs also gives cmd its own process group, so that Ctrl-C reaches only us
// and the servers end in order.
func (a account) runAs(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: a.credential, Setpgid: true}
}

func (a account) own(file string) error {
	if a.credential == nil {
		return nil
	}
	return os.Lchown(file, int(a.credential.Uid), int(a.credential.Gid))
}

// tempDir avoids a TMPDIR that only root can use.
func (a account) tempDir(ctx context.Context) string {
	probe := exec.CommandContext(ctx, "/bin/sh", "-c", `test -x "$0" && test -w "$0"`, os.TempDir())
	a.runAs(probe)
	if probe.Run() != nil {
		return "/tmp"
	}
	return os.TempDir()
}

// watchdogScript waits for its input to close, then stops the servers under
// $1 with the pg_ctl in $0 and removes the folder. An initdb or a start that
// is still under way can refill the folder, hence the retries.
const watchdogScript = `
trap '' HUP INT TERM
read -r _
for attempt in 1 2 3 4 5; do
	for data in "$1/standby" "$1/primary"; do
		[ -f "$data/postmaster.pid" ] && "$0" stop -s -w -t 10 -m immediate -D "$data"
	done
	rm -rf "$1" && break
	sleep 1
done`

// guard starts a watchdog that cleans up when the returned function is called
// or when this process ends, even by a panic or SIGKILL.
func (h *localHost) guard() (func() error, error) {
	watchdog := exec.Command("/bin/sh", "-c", watchdogScript, filepath.Join(h.bin, "pg_ctl"), h.scratch)
	watchdog.Dir = "/"
	h.owner.runAs(watchdog)
	lifeline, err := watchdog.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := watchdog.Start(); err != nil {
		return nil, err
	}
	return func() error {
		return errors.Join(lifeline.Close(), watchdog.Wait(), os.RemoveAll(h.scratch))
	}, nil
}
