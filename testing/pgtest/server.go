package pgtest

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// connectTimeout is long enough for a busy machine, and short enough to
	// report an address that drops packets.
	connectTimeout = 15 * time.Second
	// cleanupTimeout bounds work that has no caller's context to do so.
	cleanupTimeout = time.Minute
	// pollInterval keeps waits for another process short without spinning.
	pollInterval = 20 * time.Millisecond
)

// Server is a running PostgreSQL on which we are a superuser.
type Server struct {
	Version int   // major version
	Route   Route // how it was obtained

	adminDSN string
	host     host // nil on RouteDSN
	node     node
	settings map[string]string
}

// String names the version and the route, and never a password.
func (s *Server) String() string {
	source := envDSN
	if s.host != nil {
		source = s.host.String()
	}
	return fmt.Sprintf("PostgreSQL %d by the %s route (%s)", s.Version, s.Route, source)
}

// DSN returns the superuser's connection string for a database, or for the
// maintenance database when the name is empty.
func (s *Server) DSN(database string) string {
	if database == "" {
		return s.adminDSN
	}
	return withParameter(s.adminDSN, "dbname", database)
}

// Stop ends a server that Start started, along with its standby, and removes
// its files. It leaves the server of PGHISTO_TEST_DSN alone, and may be repeated.
func (s *Server) Stop() error {
	switch {
	case s.host == nil:
		return nil
	case s.node == standby:
		return s.stopStandby()
	default:
		return s.host.close()
	}
}

// DatabaseOptions describes a new database. The zero value is UTF8 in the C
// locale on a server that Start started.
type DatabaseOptions struct {
	Encoding  string // such as LATIN1; the locale then defaults to C
	Locale    string // a libc locale; only C and POSIX exist everywhere
	ICULocale string // such as en-US; needs PostgreSQL 15
	Template  string // a database to copy
}

func (o DatabaseOptions) clauses() string {
	if o.Encoding != "" && o.Locale == "" {
		o.Locale = "C"
	}
	// Only template0 may be copied into another encoding or locale.
	clauses := " TEMPLATE template0"
	if o.Template != "" {
		clauses = " TEMPLATE " + pgx.Identifier{o.Template}.Sanitize()
	}
	if o.Encoding != "" {
		clauses += " ENCODING " + quoteLiteral(o.Encoding)
	}
	if o.Locale != "" {
		clauses += " LOCALE " + quoteLiteral(o.Locale)
	}
	if o.ICULocale != "" {
		clauses += " LOCALE_PROVIDER icu ICU_LOCALE " + quoteLiteral(o.ICULocale)
	}
	return clauses
}

// CreateDatabase creates a database and returns its unique name. Call
// DropDatabase afterwards, since the server may not be a throwaway one.
func (s *Server) CreateDatabase(ctx context.Context, opts DatabaseOptions) (string, error) {
	name := uniqueName()
	if err := s.exec(ctx, "CREATE DATABASE "+name+opts.clauses()); err != nil {
		return "", fmt.Errorf("creating a database: %w", err)
	}
	return name, nil
}

// DropDatabase drops a database, ending its sessions and replication slots.
func (s *Server) DropDatabase(ctx context.Context, name string) error {
	return s.withConn(ctx, func(conn *pgx.Conn) error {
		// FORCE does not end a session that holds a logical slot.
		const endSlotUsers = `SELECT pg_terminate_backend(active_pid, 10000)
			FROM pg_replication_slots WHERE database = $1 AND active`
		if _, err := conn.Exec(ctx, endSlotUsers, name); err != nil {
			return err
		}
		_, err := conn.Exec(ctx, "DROP DATABASE IF EXISTS "+pgx.Identifier{name}.Sanitize()+" WITH (FORCE)")
		return err
	})
}

func (s *Server) readVersion(ctx context.Context) error {
	return s.withConn(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, "SELECT current_setting('server_version_num')::int / 10000").Scan(&s.Version)
	})
}

func (s *Server) checkVersion(want int) error {
	if want != 0 && s.Version != want {
		return fmt.Errorf("the server is PostgreSQL %d, not %d", s.Version, want)
	}
	if s.Version < oldestVersion {
		return fmt.Errorf("the server is PostgreSQL %d, older than %d", s.Version, oldestVersion)
	}
	return nil
}

func (s *Server) exec(ctx context.Context, sql string) error {
	return s.withConn(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sql)
		return err
	})
}

// withConn connects afresh each time, so that a restart leaves nothing stale.
func (s *Server) withConn(ctx context.Context, use func(*pgx.Conn) error) error {
	conn, err := connect(ctx, s.adminDSN)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return use(conn)
}

func connect(ctx context.Context, dsn string) (*pgx.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	return pgx.Connect(ctx, dsn)
}

// poll calls done until it reports true or fails, for at most cleanupTimeout.
func poll(ctx context.Context, done func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, cleanupTimeout)
	defer cancel()
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollInterval):
		}
	}
}

// uniqueName returns an identifier that needs no quotes and that no other
// process sharing the server will choose.
func uniqueName() string {
	const letters = 12 // 60 random bits
	return "pgtest_" + strings.ToLower(rand.Text()[:letters])
}

func quoteLiteral(s string) string {
	return "'" + strings.ReplaceAll(s, "'", "''") + "'"
}

// backslashQuote quotes a value in a keyword connection string or in postgresql.conf.
func backslashQuote(s string) string {
	return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(s) + "'"
}

// withParameter sets dbname, user or password in a connection string of either syntax.
func withParameter(dsn, key, value string) string {
	u, err := url.Parse(dsn)
	if err != nil || (u.Scheme != "postgres" && u.Scheme != "postgresql") {
		return dsn + " " + key + "=" + backslashQuote(value) // the last mention wins
	}
	switch key {
	case "dbname":
		u.Path = "/" + value
	case "user":
		u.User = url.User(value)
	case "password":
		u.User = url.UserPassword(u.User.Username(), value)
	}
	if query := u.Query(); query.Has(key) {
		query.Del(key)
		u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20") // libpq reads + literally
	}
	return u.String()
}
