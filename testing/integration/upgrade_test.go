package integration

import (
	"os"
	"os/exec"
	"path"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/sql"
	"github.com/pghisto/pghisto/testing/pgtest"
)

// releasedProgram returns the pghisto of the last release, which .ci/run builds.
func releasedProgram(t *testing.T) func(t *testing.T, dsn, line string) {
	path := os.Getenv("PGHISTO_TEST_RELEASED")
	if path == "" && os.Getenv("CI") == "true" {
		t.Fatal("PGHISTO_TEST_RELEASED is not set")
	} else if path == "" {
		t.Skip("PGHISTO_TEST_RELEASED does not name the released program; TestRowsOfEachSchemaVersionStillOpen covers its rows")
	}
	return func(t *testing.T, dsn, line string) {
		t.Helper()
		if out, err := exec.CommandContext(t.Context(), path, append(strings.Fields(line), "--dsn", dsn)...).CombinedOutput(); err != nil {
			t.Fatalf("the released %s: %v\n%s", line, err, out)
		}
	}
}

func TestDatabaseOfTheReleaseMigratesAndRevertsExactly(t *testing.T) {
	t.Parallel()
	released := releasedProgram(t)
	pgtest.EachVersion(t, func(t *testing.T, first *pgtest.DB) {
		for name, migrate := range map[string]string{"by its first write": "apply t.b --force", "by init": "init", "only to be dropped": "status"} {
			db := first.Server.NewDB(t, pgtest.DatabaseOptions{})
			lopsidedPartitions(db, "t")
			db.Exec(`CREATE TABLE fresh (k, a, b) WITH (autovacuum_enabled = off) AS ` + lopsidedRows + `;
				ALTER TABLE fresh REPLICA IDENTITY FULL; ALTER TABLE t ALTER a SET STATISTICS 7`)
			publishCounts(db)
			original, objects := plannerState(db), userObjects(db)
			released(t, db.DSN, "analyze t.a t.b t.(a,b) fresh.b --buckets 40 --apply --pin --force")
			released(t, db.DSN, "watch fresh.a --once")
			written := wholeState(db)

			// Reading needs no migration.
			wantPhrases(t, try(t, db.DSN, "status").stdout, "public.t.(a,b)", "pinned", "stopped")
			for _, line := range []string{"show t.a", "history t.b", "export", "revert t --dry-run", "apply t.a --dry-run"} {
				pghisto(t, db.DSN, strings.Fields(line)...)
			}
			wantUnchanged(t, written, wholeState(db))

			try(t, db.DSN, strings.Fields(migrate)...)
			if migrate != "status" {
				if version := pgtest.Query[int](db, "SELECT pghisto.schema_version()"); version != sql.Latest() {
					t.Errorf("%s: the schema has version %d", name, version)
				}
				db.Exec("UPDATE fresh SET a = 77 WHERE k = 0")
				if r := pghisto(t, db.DSN, "watch", "fresh.a", "--once"); strings.Contains(r.stderr, "scanning") {
					t.Errorf("%s: the watch did not go on from its saved position: %s", name, r.stderr)
				}
				wantSame(t, "the watched count", pgtest.Query[float64](db, "SELECT pghisto.estimate_count('fresh', 'a', '77', '77')"), 500)
				pghisto(t, db.DSN, "revert", "t", "fresh")
				wantUnchanged(t, original, plannerState(db))
			}
			pghisto(t, db.DSN, "uninstall")
			wantUnchanged(t, original, wholeState(db))
			wantUnchanged(t, objects, userObjects(db))
		}
	})
}

// Before 18, the release watched tables whose updates fail once they are restored or upgraded to 18.
func TestInitWithdrawsATableThatTheReleaseWatchedUnsafely(t *testing.T) {
	t.Parallel()
	released := releasedProgram(t)
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec("CREATE TABLE t (c int, g int GENERATED ALWAYS AS (c * 2) STORED); ALTER TABLE t REPLICA IDENTITY FULL; INSERT INTO t VALUES (1)")
		released(t, db.DSN, "watch t.c --once")
		if db.Version >= 18 {
			db.Exec("ALTER PUBLICATION " + pgtest.Query[string](db, "SELECT pubname::text FROM pg_publication") + " SET (publish_generated_columns = none)")
		}
		pghisto(t, db.DSN, "init")
		db.Exec("UPDATE t SET c = 2")
		if n := pgtest.Query[int](db, "SELECT count(*) FROM pg_publication_rel"); n != 0 {
			t.Error("the table is still published")
		}
	})
}

// withExtensionFiles returns a database whose server finds the extension.
func withExtensionFiles(t *testing.T) *pgtest.DB {
	db := pgtest.NewPrivate(t, pgtest.Options{})
	if db.Version < 18 {
		t.Skip("before extension_control_path, the files would have to go into the server's installation")
	}
	files, err := sql.ExtensionFiles()
	if err != nil {
		t.Fatal(err)
	}
	var written string
	for name, text := range files {
		if written, err = db.Server.WriteFile(t.Context(), "share/extension/"+name, []byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	db.Exec("ALTER SYSTEM SET extension_control_path = '" + path.Dir(path.Dir(written)) + ":$system'")
	db.Restart(pgtest.Clean)
	return db
}

func TestExtensionIsUpdatedWithItsRows(t *testing.T) {
	t.Parallel()
	db := withExtensionFiles(t)
	rows, err := os.ReadFile("testdata/schema-v1.sql")
	if err != nil {
		t.Fatal(err)
	}
	for _, update := range []bool{true, false} {
		db.Exec("DROP TABLE IF EXISTS t; CREATE EXTENSION pghisto VERSION '1'; " + string(rows))
		wantPhrases(t, pghisto(t, db.DSN, "show", "t.b").stdout, "v1")
		try(t, db.DSN, "revert", "t.a").wantFailure(t, 1, "ALTER EXTENSION pghisto UPDATE")
		if update {
			db.Exec("ALTER EXTENSION pghisto UPDATE")
			pghisto(t, db.DSN, "analyze", "t.b", "--apply")
		}
		wantPhrases(t, pghisto(t, db.DSN, "uninstall").stdout, "public.t.a: reverted: put back the earlier statistics; unpinned")
	}
}
