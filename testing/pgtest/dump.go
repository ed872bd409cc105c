package pgtest

import (
	"context"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"sync"
	"testing"
)

// dumpTools lists this machine's installations of pg_dump and pg_restore.
var dumpTools = sync.OnceValue(func() []installation {
	return findInstallations(context.Background(), "pg_dump", "pg_restore")
})

// dumper is a pg_dump and pg_restore that fit one server.
type dumper struct {
	run func(ctx context.Context, program string, args ...string) error
	dsn string // the server's address as the programs see it
	dir string // where they may write
}

// findDumper prefers the programs beside the server. Otherwise it needs the
// same major version: an older pg_dump refuses the server, and a newer one
// writes settings that the server does not know.
func findDumper(t testing.TB, s *Server) (dumper, bool) {
	t.Helper()
	if s.host != nil && s.host.run(t.Context(), "pg_dump", "--version") == nil {
		port, err := s.ownPort(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		return dumper{s.host.run, "host=127.0.0.1 user=postgres port=" + port, s.host.dir()}, true
	}
	tools, ok := choose(dumpTools(), s.Version)
	run := func(ctx context.Context, program string, args ...string) error {
		return runCommand(exec.CommandContext(ctx, filepath.Join(tools.bin, program), args...))
	}
	return dumper{run, s.adminDSN, t.TempDir()}, ok
}

// NewDumpable returns a fresh database on which DumpAndRestore works: on the
// default server if a pg_dump fits it, else on a server that fits an installed
// pg_dump. Downloaded servers come without one and nothing can stand in for
// it, so if there is none the test is skipped, or fails when
// PGHISTO_TEST_REQUIRE_PG_DUMP is set.
func NewDumpable(t testing.TB) *DB {
	t.Helper()
	server := Shared(t, 0)
	if _, ok := findDumper(t, server); ok {
		return server.NewDB(t, DatabaseOptions{})
	}
	for _, tools := range dumpTools() {
		if server, err := sharedServer(tools.version); err == nil {
			return server.NewDB(t, DatabaseOptions{})
		}
	}
	const reason = "no pg_dump fits an available server: install PostgreSQL's client programs"
	if os.Getenv(envRequireDump) != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
	return nil
}

// DumpAndRestore passes a database from NewDumpable through pg_dump, with any
// extra arguments, and pg_restore, into a fresh database on the same server.
func (db *DB) DumpAndRestore(dumpArgs ...string) *DB {
	db.t.Helper()
	d, ok := findDumper(db.t, db.Server)
	if !ok {
		db.t.Fatalf("no pg_dump fits PostgreSQL %d: get the database from pgtest.NewDumpable", db.Version)
	}
	restored := db.Server.NewDB(db.t, DatabaseOptions{})
	archive := path.Join(d.dir, restored.Name+".dump")
	args := append([]string{"-Fc", "-f", archive, "-d", withParameter(d.dsn, "dbname", db.Name)}, dumpArgs...)
	db.must(d.run(db.t.Context(), "pg_dump", args...))
	db.must(d.run(db.t.Context(), "pg_restore", "--exit-on-error", "-d", withParameter(d.dsn, "dbname", restored.Name), archive))
	return restored
}
