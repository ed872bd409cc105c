package pgtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
)

// node is one of the two servers that a host can hold, and the name of its data folder.
type node string

const (
	primary node = "primary"
	standby node = "standby"
)

// host is a scratch folder with PostgreSQL's programs at hand, on this machine
// or in a container. Names of files are relative to that folder.
type host interface {
	fmt.Stringer
	// dir is the scratch folder as the server sees it, with forward slashes.
	dir() string
	// network says how a node listens and where we reach it.
	network(ctx context.Context, n node) (endpoint, error)
	// initData makes the primary's data folder.
	initData(ctx context.Context) error
	// run runs one of PostgreSQL's programs as the owner of the folder.
	run(ctx context.Context, program string, args ...string) error
	writeFile(ctx context.Context, name string, content []byte) error
	readFile(ctx context.Context, name string) ([]byte, error)
	copyDir(ctx context.Context, from, to string) error
	// close ends every node and removes the folder. It may be repeated.
	close() error
}

type endpoint struct {
	listen  string // listen_addresses
	port    int    // the port that the server listens on
	trusted string // the pg_hba.conf address that our connections come from
	address string // the host:port that we connect to
}

var errNotOurs = errors.New("the server of " + envDSN + " is not ours to control: ask for a private one")

// initdbArgs choose the C locale because no other exists on every system.
// .ci/images bakes a data folder with the same arguments.
func initdbArgs(dataDir string) []string {
	return []string{"-D", dataDir, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"}
}

func (s *Server) dataDir() string { return path.Join(s.host.dir(), string(s.node)) }

func (s *Server) create(ctx context.Context) error {
	if err := s.host.initData(ctx); err != nil {
		return err
	}
	return s.configureAndStart(ctx)
}

func (s *Server) configureAndStart(ctx context.Context) error {
	// Another process can take a free port before the server binds it.
	const attempts = 3
	var err error
	for range attempts {
		if err = s.configure(ctx); err != nil {
			return err
		}
		if err = s.start(ctx); err == nil {
			return s.readVersion(ctx)
		}
		if !strings.Contains(err.Error(), "could not bind") {
			break
		}
	}
	return err
}

func (s *Server) configure(ctx context.Context) error {
	at, err := s.host.network(ctx, s.node)
	if err != nil {
		return err
	}
	s.adminDSN = "postgres://postgres@" + at.address + "/postgres?sslmode=disable"
	settings := map[string]string{
		"listen_addresses":        at.listen,
		"port":                    fmt.Sprint(at.port),
		"unix_socket_directories": "",
		"wal_level":               "logical",
		"fsync":                   "off",
		"full_page_writes":        "off",
		"timezone":                "UTC",
		"log_timezone":            "UTC",
		"lc_messages":             "C",
		"log_directory":           s.host.dir(),
		"log_filename":            s.logName(Stderr),
		"log_rotation_age":        "0",
		"log_rotation_size":       "0",
		// Parallel tests share a server, so the default of 10 is too few.
		"max_replication_slots": "32",
		"max_wal_senders":       "32",
	}
	maps.Copy(settings, s.settings)
	var conf, hba strings.Builder
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		fmt.Fprintf(&conf, "%s = %s\n", name, backslashQuote(settings[name]))
	}
	fmt.Fprintf(&hba, "host all,replication all %s trust\n", at.trusted)
	if err := s.host.writeFile(ctx, path.Join(string(s.node), "postgresql.conf"), []byte(conf.String())); err != nil {
		return err
	}
	return s.host.writeFile(ctx, path.Join(string(s.node), "pg_hba.conf"), []byte(hba.String()))
}

func (s *Server) start(ctx context.Context) error {
	err := s.host.run(ctx, "pg_ctl", "start", "-s", "-w", "-D", s.dataDir(), "-l", s.logPath(Stderr))
	if err != nil {
		log, _ := s.host.readFile(ctx, s.logName(Stderr)) // no log if pg_ctl itself failed
		err = fmt.Errorf("%w\n%s", err, log)
		if bytes.Contains(log, []byte("contains errors")) { // of postgresql.conf, so every route would fail
			return finalError{err}
		}
		return err
	}
	return nil
}

// Shutdown is a way to stop a server.
type Shutdown string

const (
	// Clean disconnects clients and writes a checkpoint.
	Clean Shutdown = "fast"
	// Immediate is a crash: the next start recovers from the WAL.
	Immediate Shutdown = "immediate"
)

func (s *Server) shutDown(ctx context.Context, how Shutdown) error {
	return s.host.run(ctx, "pg_ctl", "stop", "-s", "-w", "-D", s.dataDir(), "-m", string(how))
}

// Restart stops a private server and starts it again at the same address.
func (s *Server) Restart(ctx context.Context, how Shutdown) error {
	if s.host == nil {
		return errNotOurs
	}
	if err := s.shutDown(ctx, how); err != nil {
		return err
	}
	return s.start(ctx)
}

// WriteFile puts a file where a private server can read it, and returns the
// path by which the server knows it. name may include folders.
func (s *Server) WriteFile(ctx context.Context, name string, content []byte) (string, error) {
	if s.host == nil {
		return "", errNotOurs
	}
	name = path.Join("files", path.Clean("/"+name))
	return path.Join(s.host.dir(), name), s.host.writeFile(ctx, name, content)
}
