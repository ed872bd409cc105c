package integration

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// runExportedScript runs a script as psql would, and returns its first error.
func runExportedScript(t *testing.T, db *pgtest.DB, script string) error {
	t.Helper()
	_, err := db.Conn.Exec(t.Context(), strings.Replace(script, "\\set ON_ERROR_STOP on\n", "", 1))
	if err != nil {
		db.Exec("ROLLBACK")
	}
	return err
}

func TestExportedScriptRunsHereAndElsewhere(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, source *pgtest.DB) {
		shopProduction(t, source)
		pghisto(t, source.DSN, "analyze", "orders.state", "--apply") // Version 2 here is version 1 elsewhere.
		script := pghisto(t, source.DSN, "export", "--format", "sql").stdout
		staging := source.Server.NewDB(t, pgtest.DatabaseOptions{})
		staging.Exec(shopTables + ";" + fewShopRows + "; ALTER TABLE orders ALTER state SET STATISTICS 7; ANALYZE orders, events")
		pghisto(t, source.DSN, "revert", "orders", "events")
		for _, db := range []*pgtest.DB{source, staging} {
			state := plannerState(db)
			for range 2 {
				if err := runExportedScript(t, db, script); err != nil {
					t.Fatal(err)
				}
			}
			wantPhrases(t, try(t, db.DSN, "status", "orders.state").stdout, "pinned")
			wantWithin(t, source, 1.1, shopQueries...)
			wantPlansLike(t, db, source, shopQueries...)
			pghisto(t, db.DSN, "export", "--format", "csv") // The applied versions are there to load.
			if db == source {
				continue // Staging is compared with it.
			}
			pghisto(t, db.DSN, "revert", "orders", "events")
			if now := plannerState(db); now != state {
				t.Errorf("after revert:\n%s\nwant:\n%s", now, state)
			}
		}
		pghisto(t, source.DSN, "revert", "orders")
		if q := qError(source, "SELECT FROM orders WHERE lo = 3 AND hi = 4"); q < 10 {
			t.Errorf("the group is still off by only %.1f× after revert", q)
		}
	})
}

func TestExportedScriptChecksWhatItNeeds(t *testing.T) {
	t.Parallel()
	source, other := pgtest.New(t), pgtest.New(t)
	const table = "\"t\nDROP TABLE canary; --\""
	source.Exec("CREATE TABLE " + table + ` AS SELECT unnest(ARRAY['a', 'B', 'c']) COLLATE "C" AS s`)
	pghisto(t, source.DSN, "analyze", table)
	script := pghisto(t, source.DSN, "export", "--format", "sql", "--pin").stdout
	for column, cause := range map[string]string{"x text": "is missing here", "s int": "does not have the type text", `s text COLLATE "en-x-icu"`: "sorts in another order"} {
		other.Exec("CREATE TABLE " + table + " (" + column + ")")
		if err := runExportedScript(t, other, script); err == nil || !strings.Contains(err.Error(), cause) || hasStatsSchema(other) {
			t.Errorf("%s: want %q and no trace, got %v", column, cause, err)
		}
		other.Exec("DROP TABLE " + table)
	}
	other.Exec("CREATE TABLE canary (); CREATE TABLE " + table + " (s text)")
	if err := runExportedScript(t, other, script); err != nil {
		t.Fatal(err)
	}
	other.Exec("TABLE canary")
	wantPhrases(t, try(t, other.DSN, "status").stdout, "pinned")
}

func TestExportTakesWhatThePlannerHasAndTheRoleMayRead(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT -5 AS n, '=secret'::text AS s, 1 AS gone FROM generate_series(1, 100)")
	try(t, db.DSN, "export").wantFailure(t, 1, "run pghisto analyze first")
	pghisto(t, db.DSN, "analyze", "t", "--apply")
	db.Exec("UPDATE t SET n = -6; ALTER TABLE t DROP gone")
	pghisto(t, db.DSN, "analyze", "t.n")
	values := func(dsn string, args ...string) string {
		lines, err := csv.NewReader(strings.NewReader(pghisto(t, dsn, append([]string{"export", "--format", "csv"}, args...)...).stdout)).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		var all string
		for _, line := range lines[1:] {
			all += line[7]
		}
		return all
	}
	role := db.NewRole()
	db.Exec("GRANT SELECT (n) ON t TO " + role.Name)
	for want, got := range map[string]string{"-5'=secret": values(db.DSN), "-6": values(db.DSN, "t.n", "--latest"), "-5": values(role.DSN)} {
		if got != want {
			t.Errorf("got the values %q, want %q", got, want)
		}
	}
	try(t, role.DSN, "export", "t.s").wantFailure(t, 1, "may not read it")
}

func TestExportWritesWholeAndPrivately(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT 1 AS a, 2 AS b")
	pghisto(t, db.DSN, "analyze", "t.a")
	dir := t.TempDir()
	path := filepath.Join(dir, "stats.csv")
	if err := os.WriteFile(path, []byte("earlier"), 0o644); err != nil {
		t.Fatal(err)
	}
	try(t, db.DSN, "export", "t.a", "t.b", "--output", path).wantFailure(t, 1, "no histogram is stored for public.t.b")
	files, _ := os.ReadDir(dir)
	if text, _ := os.ReadFile(path); string(text) != "earlier" || len(files) != 1 {
		t.Errorf("a failed export left %q and %d files", text, len(files))
	}
	try(t, db.DSN, "export", "--output", filepath.Join(dir, "missing", "x.json")).wantFailure(t, 1, "cannot write")
	pghisto(t, db.DSN, "export", "--output", path)
	text, _ := os.ReadFile(path)
	wantPhrases(t, string(text), "schema,table,")
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
}

func TestExportRefusesBytesThatJSONWouldChange(t *testing.T) {
	t.Parallel()
	db := pgtest.NewWith(t, pgtest.DatabaseOptions{Encoding: "SQL_ASCII"})
	db.Exec("CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT 'caf' || chr(233) AS s")
	pghisto(t, db.DSN, "analyze", "t")
	try(t, db.DSN, "export").wantFailure(t, 1, "public.t.s", "not UTF-8")
}
