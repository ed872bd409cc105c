package pgtest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

// localHost runs programs from a folder on this machine.
type localHost struct {
	source  string // where the programs came from, for messages
	bin     string
	scratch string
	owner   account
	cleanUp func() error
}

// newLocalHost makes a scratch folder. bin says where the programs are, or will be.
func newLocalHost(ctx context.Context, bin func(scratch string) string) (*localHost, error) {
	owner, err := serverAccount()
	if err != nil {
		return nil, err
	}
	scratch, err := os.MkdirTemp(owner.tempDir(ctx), "pgtest-")
	if err != nil {
		return nil, err
	}
	h := &localHost{bin: bin(scratch), scratch: scratch, owner: owner}
	if err := h.giveToOwner(scratch); err != nil {
		return nil, errors.Join(err, os.RemoveAll(scratch))
	}
	cleanUp, err := h.guard()
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(scratch))
	}
	h.cleanUp = sync.OnceValue(cleanUp)
	return h, nil
}

func (h *localHost) String() string { return h.source }
func (h *localHost) dir() string    { return filepath.ToSlash(h.scratch) }
func (h *localHost) close() error   { return h.cleanUp() }

func (h *localHost) network(ctx context.Context, _ node) (endpoint, error) {
	port, err := freePort(ctx)
	return endpoint{listen: "127.0.0.1", port: port, trusted: "127.0.0.1/32", address: fmt.Sprint("127.0.0.1:", port)}, err
}

func freePort(ctx context.Context) (int, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp4", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return listener.Addr().(*net.TCPAddr).Port, listener.Close()
}

func (h *localHost) initData(ctx context.Context) error {
	return h.run(ctx, "initdb", initdbArgs(filepath.Join(h.scratch, string(primary)))...)
}

func (h *localHost) run(ctx context.Context, program string, args ...string) error {
	cmd := exec.CommandContext(ctx, filepath.Join(h.bin, program), args...)
	cmd.Dir = h.scratch
	// The user's PGPORT, PGOPTIONS and the like are meant for another server.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PG") })
	// As in a container, a foreign server whose mapping names no user is reached as postgres.
	cmd.Env = append(cmd.Env, "LC_ALL=C", "PGUSER=postgres")
	h.owner.runAs(cmd)
	err := runCommand(cmd)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w (PostgreSQL refuses to run as root, so other users must be able to read %s)", err, h.bin)
	}
	return err
}

// runCommand puts a failed program's output into the error.
func runCommand(cmd *exec.Cmd) error {
	// On Windows the server inherits pg_ctl's output and never closes it.
	cmd.WaitDelay = time.Second
	out, err := cmd.CombinedOutput()
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf("%s: %w\n%s", filepath.Base(cmd.Path), err, out)
	}
	return nil
}

func (h *localHost) readFile(_ context.Context, name string) ([]byte, error) {
	return os.ReadFile(filepath.Join(h.scratch, name))
}

func (h *localHost) writeFile(_ context.Context, name string, content []byte) error {
	file := filepath.Join(h.scratch, name)
	if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(file, content, 0o600); err != nil {
		return err
	}
	for ; file != h.scratch; file = filepath.Dir(file) {
		if err := h.owner.own(file); err != nil {
			return err
		}
	}
	return nil
}

func (h *localHost) copyDir(_ context.Context, from, to string) error {
	to = filepath.Join(h.scratch, to)
	// The server insists on this mode for its data folder.
	if err := os.Mkdir(to, 0o700); err != nil {
		return err
	}
	if err := os.CopyFS(to, os.DirFS(filepath.Join(h.scratch, from))); err != nil {
		return err
	}
	return h.giveToOwner(to)
}

func (h *localHost) giveToOwner(root string) error {
	return filepath.WalkDir(root, func(file string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return h.owner.own(file)
	})
}
