package pgtest

import (
	"slices"
	"strings"
	"testing"
)

func TestMain(m *testing.M) { Main(m) }

func TestServersHaveWhatTestsNeed(t *testing.T) {
	EndVersions(t, func(t *testing.T, db *DB) {
		got := Query[string](db, "SELECT 'pg' || current_setting('server_version_num')::int / 10000")
		if Versions(t)[0] != 0 && !strings.HasSuffix(t.Name(), got) {
			t.Errorf("ran on %s", got)
		}
		db.Loopback("self")
		db.Exec(`LOAD 'auto_explain';
			CREATE TABLE words AS SELECT unnest(ARRAY['B', 'a']) AS w;
			CREATE FOREIGN TABLE far (w text) SERVER self OPTIONS (table_name 'words')`)
		if order := Column[string](db, `SELECT w FROM far ORDER BY w COLLATE "en-x-icu"`); !slices.Equal(order, []string{"a", "B"}) {
			t.Errorf("ICU order through postgres_fdw = %q", order)
		}
		// The slot must not keep the database from being dropped.
		db.Exec("SELECT pg_create_logical_replication_slot($1, 'pgoutput')", db.Name)
	})
}

func TestDatabaseAndRoleEndWithTheTest(t *testing.T) {
	var database, roleName string
	t.Run("owner", func(t *testing.T) {
		db := New(t)
		role := db.NewRole()
		database, roleName = db.Name, role.Name
		db.Exec("CREATE TABLE secret (); CREATE TABLE owned (); ALTER TABLE owned OWNER TO " + role.Name)
		_, err := db.ConnectAs(role).Exec(t.Context(), "TABLE secret")
		if err == nil || !strings.Contains(err.Error(), "permission denied") {
			t.Errorf("a new role reading a table got %v, want permission denied", err)
		}
	})
	const leftovers = `SELECT datname::text FROM pg_database WHERE datname = $1
		UNION SELECT rolname::text FROM pg_roles WHERE rolname = $2`
	if left := Column[string](New(t), leftovers, database, roleName); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestOtherEncoding(t *testing.T) {
	db := NewWith(t, DatabaseOptions{Encoding: "LATIN1"})
	if got := Query[string](db, "SHOW server_encoding"); got != "LATIN1" {
		t.Errorf("server_encoding = %s", got)
	}
}

func TestDumpAndRestore(t *testing.T) {
	db := NewDumpable(t)
	db.Exec("CREATE TABLE kept AS SELECT 7 AS n; CREATE TABLE omitted ()")
	restored := db.DumpAndRestore("--exclude-table=omitted")
	if got := Query[int](restored, "SELECT n FROM kept WHERE to_regclass('omitted') IS NULL"); got != 7 {
		t.Errorf("restored %d, want 7", got)
	}
}
