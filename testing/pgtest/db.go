package pgtest

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
)

// DB is a database that lasts as long as one test. Its methods fail that test
// instead of returning errors.
type DB struct {
	Name    string
	DSN     string    // connects as a superuser
	Version int       // the server's major version
	Conn    *pgx.Conn // the superuser's connection that Exec and Query use
	Server  *Server

	t     testing.TB
	roles *roleList
}

// roleList holds the roles to drop after their database, where they may own things.
type roleList struct {
	sync.Mutex
	names []string
}

// Role is a login role with no privileges beyond PUBLIC's.
type Role struct {
	Name string // needs no quoting
	DSN  string // connects as the role to the database that made it
}

// NewDB returns a fresh database on this server, which is dropped when the test ends.
func (s *Server) NewDB(t testing.TB, opts DatabaseOptions) *DB {
	t.Helper()
	name, err := s.CreateDatabase(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	roles := new(roleList)
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), cleanupTimeout)
		defer cancel()
		if err := s.DropDatabase(ctx, name); err != nil {
			t.Errorf("dropping database %s: %v", name, err)
		}
		for _, role := range roles.names {
			if err := s.exec(ctx, "DROP ROLE IF EXISTS "+role); err != nil {
				t.Errorf("dropping role %s: %v", role, err)
			}
		}
	})
	db := s.open(t, name)
	db.roles = roles
	return db
}

func (s *Server) open(t testing.TB, name string) *DB {
	t.Helper()
	db := &DB{Name: name, DSN: s.DSN(name), Version: s.Version, Server: s, t: t, roles: new(roleList)}
	db.Conn = db.Connect()
	return db
}

func (db *DB) must(err error) {
	db.t.Helper()
	if err != nil {
		db.t.Fatal(err)
	}
}

// With returns the same database and connection, reporting failures to a subtest.
func (db *DB) With(t testing.TB) *DB {
	other := *db
	other.t = t
	return &other
}

// Connect opens another superuser's connection, which closes when the test ends.
func (db *DB) Connect() *pgx.Conn {
	db.t.Helper()
	return db.ConnectAs(Role{DSN: db.DSN})
}

// ConnectAs is Connect for a role from NewRole.
func (db *DB) ConnectAs(role Role) *pgx.Conn {
	db.t.Helper()
	conn, err := connect(context.Background(), role.DSN)
	db.must(err)
	db.t.Cleanup(func() { _ = conn.Close(context.Background()) }) // the test may have broken it on purpose
	return conn
}

// Exec runs SQL. Without args it may hold several statements, which then form one transaction.
func (db *DB) Exec(sql string, args ...any) {
	db.t.Helper()
	if _, err := db.Conn.Exec(context.Background(), sql, args...); err != nil {
		db.t.Fatalf("%v\nin: %s", err, sql)
	}
}

// Query returns the one value of a query that yields exactly one row.
// T must be a pointer if the value can be NULL.
func Query[T any](db *DB, sql string, args ...any) T {
	db.t.Helper()
	values := Column[T](db, sql, args...)
	if len(values) != 1 {
		db.t.Fatalf("got %d rows, want 1\nin: %s", len(values), sql)
	}
	return values[0]
}

// Column returns the values of a query that yields one column.
func Column[T any](db *DB, sql string, args ...any) []T {
	db.t.Helper()
	// No statement is cached, so that tests may alter tables and compare plans.
	args = append([]any{pgx.QueryExecModeDescribeExec}, args...)
	rows, _ := db.Conn.Query(context.Background(), sql, args...) // CollectRows reports the error
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	if err != nil {
		db.t.Fatalf("%v\nin: %s", err, sql)
	}
	return values
}

// NewRole creates a role with a name that is unique on the server, and drops it with the database.
func (db *DB) NewRole() Role {
	db.t.Helper()
	// The server of PGHISTO_TEST_DSN may ask for a password.
	name, password := uniqueName(), rand.Text()
	db.must(db.Server.exec(context.Background(), "CREATE ROLE "+name+" LOGIN PASSWORD "+quoteLiteral(password)))
	db.roles.Lock()
	defer db.roles.Unlock()
	db.roles.names = append(db.roles.names, name)
	return Role{Name: name, DSN: withParameter(withParameter(db.DSN, "user", name), "password", password)}
}

// Loopback creates a postgres_fdw server of this name that leads back to this
// database, with a user mapping for the superuser.
func (db *DB) Loopback(name string) {
	db.t.Helper()
	port, err := db.Server.ownPort(context.Background())
	db.must(err)
	config := db.Conn.Config()
	db.Exec(fmt.Sprintf(`CREATE EXTENSION IF NOT EXISTS postgres_fdw;
		CREATE SERVER %[1]s FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '%[2]s', dbname '%[3]s')`,
		pgx.Identifier{name}.Sanitize(), port, db.Name))
	// Not through Exec, which would print the password on failure.
	_, err = db.Conn.Exec(context.Background(), fmt.Sprintf("CREATE USER MAPPING FOR CURRENT_USER SERVER %s OPTIONS (user %s, password %s)",
		pgx.Identifier{name}.Sanitize(), quoteLiteral(config.User), quoteLiteral(config.Password)))
	db.must(err)
}

// Restart restarts the server of a database from NewPrivate and replaces Conn.
func (db *DB) Restart(how Shutdown) {
	db.t.Helper()
	db.must(db.Server.Restart(db.t.Context(), how))
	db.Conn = db.Connect()
}

// Log returns the server's log for a database from NewPrivate.
func (db *DB) Log(format LogFormat) []byte {
	db.t.Helper()
	log, err := db.Server.Log(db.t.Context(), format)
	db.must(err)
	return log
}

// Standby returns a database from NewPrivate as seen on a new streaming
// replica. It restarts the primary and replaces Conn.
func (db *DB) Standby() *DB {
	db.t.Helper()
	replica, err := db.Server.Standby(db.t.Context())
	db.must(err)
	db.Conn = db.Connect()
	return replica.open(db.t, db.Name)
}

// WaitForReplay returns once this standby shows all that its primary has committed.
func (db *DB) WaitForReplay(of *DB) {
	db.t.Helper()
	db.must(db.Server.WaitForReplay(db.t.Context(), of.Server))
}
