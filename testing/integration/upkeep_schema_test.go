package integration

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/sql"
	"github.com/pghisto/pghisto/testing/pgtest"
)

// estimateOfZeros asks the stored histogram of a column for the rows that hold 0.
func estimateOfZeros(db *pgtest.DB, table, column string) float64 {
	return pgtest.Query[float64](db, "SELECT pghisto.estimate_count($1::text::regclass, $2, '0', '0')", table, column)
}

func TestHistogramsFollowRenamesThroughDumpAndRestore(t *testing.T) {
	t.Parallel()
	db := pgtest.NewDumpable(t)
	for _, table := range []string{"t", "doomed", "grown"} {
		lopsidedTable(db, table)
	}
	db.Exec("ALTER TABLE t ALTER a SET STATISTICS 2")
	pghisto(t, db.DSN, "analyze", "t", "doomed.a", "grown.a")
	pghisto(t, db.DSN, "apply", "t.a", "--pin", "--growth", "0")
	zeros := estimateOfZeros(db, "t", "a")
	// A dropped column changes the numbers of the others in the restored table.
	db.Exec("ALTER TABLE t DROP k; ALTER TABLE t RENAME a TO renamed; ALTER TABLE t RENAME TO moved; DROP TABLE doomed")
	pghisto(t, db.DSN, "refresh")
	db.Exec("ALTER TABLE grown RENAME a TO unseen")
	want := map[string]string{
		"public.t.k": "orphaned", "public.doomed.a": "orphaned", "public.moved.renamed": "pinned", "public.moved.b": "stored", "public.grown.unseen": "stored",
	}
	wantStandings(t, db.DSN, 3, want)

	restored := db.DumpAndRestore()
	pghisto(t, restored.DSN, "refresh", "--prune")
	restored.Exec("ALTER TABLE moved RENAME renamed TO again; ALTER TABLE moved DROP b; ALTER TABLE moved ADD b text")
	wantStandings(t, restored.DSN, 3, map[string]string{"public.moved.again": "pinned", "public.moved.b": "orphaned", "public.grown.unseen": "stored"})
	if moved, grown := estimateOfZeros(restored, "moved", "again"), estimateOfZeros(restored, "grown", "unseen"); moved != zeros || grown != zeros {
		t.Errorf("the estimates are %v and %v, and were %v", moved, grown, zeros)
	}
	restored.Exec("VACUUM moved")
	wantWithin(t, restored, 1.02, "SELECT FROM moved WHERE again = 0")
	pghisto(t, restored.DSN, "analyze", "grown.b")
	pghisto(t, restored.DSN, "revert", "moved")
	if target := pgtest.Query[int](restored, "SELECT attstattarget FROM pg_attribute WHERE attname = 'again'"); target != 2 {
		t.Errorf("the statistics target is %d after revert, and was 2", target)
	}
}

// In another cluster, the number that a dump has for a dropped table may be a live one's.
func TestDroppedTablesNumberIsNotTakenForAnother(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "doomed")
	lopsidedTable(db, "other")
	pghisto(t, db.DSN, "analyze", "doomed.a")
	db.Exec("DROP TABLE doomed; UPDATE pghisto.targets SET rel = 'other', origin = ARRAY[1, 'other'::regclass, 1]::oid[]")
	wantStandings(t, db.DSN, 3, map[string]string{"public.doomed.a": "orphaned"})
}

func TestChangeOfTypeOrphansAHistogram(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a", "t.b", "--apply", "--growth", "0", "--pin")
	db.Exec("ALTER TABLE t ALTER a TYPE text, ALTER b TYPE jsonb USING to_jsonb(b)")
	wantStandings(t, db.DSN, 3, map[string]string{"public.t.a": "orphaned", "public.t.b": "orphaned"})
	try(t, db.DSN, "apply", "t.a").wantFailure(t, 1, "type", "pghisto analyze")

	pghisto(t, db.DSN, "analyze", "t.a")
	wantRefresh(t, db, []string{"--prune"}, "reapply public.t.a", "prune public.t.b")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.a": "pinned"})
	wantWithin(t, db, 1.02, "SELECT FROM t WHERE a = '0'")

	// Neither a pin nor statistics of the old type may be left.
	pghisto(t, db.DSN, "revert", "t")
	if left := pgtest.Column[string](db, `SELECT attname::text FROM pg_attribute WHERE attrelid = 't'::regclass AND attname IN ('a', 'b')
		AND (attstattarget = 0 OR attname IN (SELECT attname FROM pg_stats WHERE tablename = 't'))`); len(left) > 0 {
		t.Errorf("something is left on %v", left)
	}
}

func TestRevertAfterAnEnumLabelIsRenamed(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TABLE t (m mood) WITH (autovacuum_enabled = off);
		INSERT INTO t SELECT 'sad' FROM generate_series(1, 100); ANALYZE t; INSERT INTO t SELECT 'glad' FROM generate_series(1, 900)`)
	publishCounts(db)
	pghisto(t, db.DSN, "analyze", "t.m", "--apply", "--pin")
	db.Exec("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'")
	wantPhrases(t, pghisto(t, db.DSN, "revert", "t.m").stderr, "run ANALYZE")
	wantStandings(t, db.DSN, 3, map[string]string{"public.t.m": "stored, stale"})
	wantRefresh(t, db, nil, "rebuild public.t.m")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.m": "stored"})
}

func TestExtensionWorksAndIsDumped(t *testing.T) {
	t.Parallel()
	db := withExtensionFiles(t)
	role := db.NewRole()
	lopsidedTable(db, "t")
	db.Exec("GRANT CREATE ON DATABASE " + db.Name + " TO " + role.Name)
	state, objects := plannerState(db), userObjects(db)
	sessionOf(db, role).Exec("CREATE EXTENSION pghisto")
	wantPhrases(t, pghisto(t, role.DSN, "init").stdout, "up to date")
	wantPhrases(t, pghisto(t, db.DSN, "init").stdout, "took the pghisto schema over", "up to date")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.a": "pinned"})

	// pg_dump keeps the rows of exactly the tables and sequences that the extension names.
	if left := pgtest.Column[string](db, `SELECT relname::text FROM pg_class c, pg_extension
		WHERE extname = 'pghisto' AND relnamespace = extnamespace AND relkind IN ('r', 'S') AND c.oid <> ALL (extconfig)`); len(left) > 0 {
		t.Errorf("a dump would leave out %v", left)
	}
	pghisto(t, db.DSN, "uninstall")
	wantUnchanged(t, state, wholeState(db))
	wantUnchanged(t, objects, userObjects(db))
}

func TestNewerSchemaIsRefused(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply")
	db.Exec("CREATE OR REPLACE FUNCTION pghisto.schema_version() RETURNS int RETURN 99")
	before := wholeState(db)
	for _, line := range []string{"init", "analyze t.a", "apply t.a", "revert t.a", "show t.a", "history t.a", "status", "refresh", "uninstall"} {
		try(t, db.DSN, strings.Fields(line)...).wantFailure(t, 1, "version 99", "upgrade pghisto")
	}
	wantUnchanged(t, before, wholeState(db))
}

func TestRowsOfEachSchemaVersionStillOpen(t *testing.T) {
	t.Parallel()
	var schema string
	for version := 1; version <= sql.Latest(); version++ {
		migration, err := sql.Migration(version)
		if err != nil {
			t.Fatal(err)
		}
		rows, err := os.ReadFile(fmt.Sprintf("testdata/schema-v%d.sql", version))
		if err != nil {
			t.Fatal(err)
		}
		schema += migration
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			db := pgtest.New(t)
			db.Exec("CREATE SCHEMA pghisto; " + schema + string(rows))
			wantFixtureToOpen(t, db)
			if version < 2 {
				return
			}
			wantPhrases(t, pghisto(t, db.DSN, "show", "u.(lower(s))").stdout, "v0", "v1")
			wantPhrases(t, pghisto(t, db.DSN, "revert", "--tuning", "abcd2345").stdout, "public.u.k: reverted", "query -42: reverted")
		})
	}
}

func wantFixtureToOpen(t *testing.T, db *pgtest.DB) {
	pghisto(t, db.DSN, "init")
	for _, target := range []string{"t.a", "t.b", "t.(a,b)"} {
		wantPhrases(t, pghisto(t, db.DSN, "show", target).stdout, "public."+target)
	}
	if got, want := estimateOfZeros(db, "t", "a"), pgtest.Query[float64](db, "SELECT count(*)::float8 FROM t WHERE a = 0"); got != want {
		t.Errorf("the stored histogram has %v zeros, and the table %v", got, want)
	}
	pghisto(t, db.DSN, "apply", "t.a", "--version", "1", "--force")
	pghisto(t, db.DSN, "revert", "t.a")
	if got := pgtest.Query[string](db, "SELECT most_common_vals::text || histogram_bounds::text FROM pg_stats WHERE tablename = 't' AND attname = 'a'"); got != "{4}{0,3}" {
		t.Errorf("revert put back %s", got)
	}
	db.Exec("UPDATE t SET b = 'changed'")
	publishCounts(db)
	wantRefresh(t, db, []string{"t.b"}, "rebuild public.t.b")
}
