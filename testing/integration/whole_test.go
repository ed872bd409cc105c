package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// manyTables has one table for each kind of finding, and some that deserve none.
const manyTables = `CREATE SCHEMA "Shop";
	CREATE TABLE "Shop".stale WITH (autovacuum_enabled = off) AS SELECT i % 4 AS a FROM generate_series(1, 2000) i;
	CREATE TABLE twins WITH (autovacuum_enabled = off) AS SELECT i % 30 AS a, i % 30 AS b FROM generate_series(1, 6000) i;
	CREATE INDEX ON twins (a, b);
	CREATE TABLE fine WITH (autovacuum_enabled = off) AS SELECT i % 5 AS a FROM generate_series(1, 2000) i;
	CREATE TABLE parent (a int) PARTITION BY LIST (a);
	CREATE TABLE leaf PARTITION OF parent DEFAULT WITH (autovacuum_enabled = off);
	INSERT INTO parent TABLE fine;
	CREATE TABLE shapes (p point); CREATE TABLE nothing (); CREATE VIEW seen AS TABLE fine;
	ANALYZE "Shop".stale, twins, fine, leaf;
	INSERT INTO "Shop".stale SELECT 100 + i % 3 FROM generate_series(1, 6000) i;
	CREATE TABLE unseen WITH (autovacuum_enabled = off) AS SELECT i % 3 AS a FROM generate_series(1, 3000) i;
	CREATE TABLE tiny WITH (autovacuum_enabled = off) AS SELECT 1 AS a FROM generate_series(1, 500)`

func TestEvalOfAWholeDatabaseSaysWhereToStart(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(manyTables)
	var got []string
	for _, line := range jsonLines[struct{ Target, Remedy string }](t, pghisto(t, db.DSN, "eval", "--all", "--format", "json").stdout) {
		got = append(got, line.Target)
		if isTable := strings.Count(line.Target, ".") == 1; isTable != (line.Remedy == "ANALYZE") || line.Remedy == "none" {
			t.Errorf("%s has the remedy %s", line.Target, line.Remedy)
		}
	}
	if want := `public.unseen public.parent "Shop".stale.a public.twins.(a,b)`; strings.Join(got, " ") != want {
		t.Errorf("the ranking is %v, want %s", got, want)
	}

	screen := pghisto(t, db.DSN, "eval", "--all").stdout
	wantPhrases(t, screen, "ANALYZE public.unseen; -- never analyzed", "a parent without statistics", "pghisto analyze ")
	for line := range strings.Lines(screen + pghisto(t, db.DSN, "eval", "twins.a").stdout) {
		if utf8.RuneCountInString(line) > 81 {
			t.Errorf("too wide: %s", line)
		}
	}
	if other := pghisto(t, db.DSN, "eval", "--schema", "Shop").stdout; strings.Contains(other, "public.") {
		t.Errorf("--schema went beyond its schema:\n%s", other)
	}
	try(t, db.DSN, "eval", "--schema", "shop").wantFailure(t, 1, `no schema "shop"`)
	try(t, db.DSN, "eval", "--all", "fine").wantFailure(t, 2, "not both")
	if pgtest.Query[bool](db, "SELECT to_regnamespace('pghisto') IS NOT NULL") {
		t.Error("eval has stored something")
	}
}

func TestAWholeDatabaseIsAppliedAndReverted(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(manyTables)
	before := plannerState(db)
	wantPhrases(t, pghisto(t, db.DSN, "analyze", "--all", "--apply", "--dry-run").stdout, `"Shop".stale.a: applied`)
	if plannerState(db) != before || pgtest.Query[bool](db, "SELECT to_regnamespace('pghisto') IS NOT NULL") {
		t.Fatal("the dry run has left something")
	}

	pghisto(t, db.DSN, "analyze", "--schema", "Shop")
	pghisto(t, db.DSN, "analyze", "twins.(a,b)")
	pghisto(t, db.DSN, "apply", "--all", "--growth", "0")
	wantWithin(t, db, 1.5, `SELECT FROM "Shop".stale WHERE a = 101`, "SELECT FROM twins WHERE a = 3 AND b = 3")
	pghisto(t, db.DSN, "revert", "--schema", "public")
	wantObjects(t, db, 0)
	wantWithin(t, db, 1.5, `SELECT FROM "Shop".stale WHERE a = 101`)
	pghisto(t, db.DSN, "revert", "--all")
	wantPhrases(t, pghisto(t, db.DSN, "revert", "--all").stderr, "nothing to revert")
}

func TestOneTablesFailureDoesNotStopTheRest(t *testing.T) {
	t.Parallel()
	db := tunable(t, manyTables)
	owner := db.NewRole()
	db.Exec("ALTER TABLE twins OWNER TO " + owner.Name + "; ALTER TABLE unseen OWNER TO " + owner.Name)
	r := try(t, owner.DSN, "analyze", "--schema", "public")
	r.wantFailure(t, 1, "public.fine: ", "failed; the others were done")
	wantPhrases(t, r.stdout, "public.twins.a", "public.unseen.a")

	path := filepath.Join(t.TempDir(), "report.html")
	try(t, owner.DSN, "report", "--schema", "public", "-o", path).wantFailure(t, 1, "the others were done")
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	// The table that was never analyzed gains the most, and so comes first.
	if first, second := strings.Index(string(page), "public.unseen.a"), strings.Index(string(page), "public.twins.a"); first < 0 || second < first {
		t.Errorf("the page has unseen at %d and twins at %d", first, second)
	}
}

func TestPartitionsThatAreReadSideBySideGiveTheSameHistograms(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE parts (k int, name text, filler char(200)) PARTITION BY HASH (k)")
	for i := range 5 {
		db.Exec(fmt.Sprintf("CREATE TABLE part%d PARTITION OF parts FOR VALUES WITH (MODULUS 5, REMAINDER %[1]d)", i))
	}
	db.Exec("INSERT INTO parts SELECT i * i % 997, 'n' || i % 7 * (i % 11), '' FROM generate_series(1, 12000) i; ANALYZE parts")
	var buckets, totals []string
	for _, jobs := range []string{"1", "3"} {
		pghisto(t, db.DSN, "analyze", "parts.k", "parts.name", "--jobs", jobs)
		buckets = append(buckets, pgtest.Query[string](db, "SELECT string_agg(b::text, ' ' ORDER BY b::text) FROM pghisto.buckets b"))
		totals = append(totals, pgtest.Query[string](db, "SELECT bool_and(exact) || ' ' || sum(rows) FROM pghisto.histograms"))
	}
	if buckets[0] != buckets[1] {
		t.Error("three jobs give other buckets than one")
	}
	// Each of the two columns is counted in the leaves and in the parent.
	if want := "true 48000"; totals[0] != want || totals[1] != want {
		t.Errorf("exact and rows: %q, want %q", totals, want)
	}
}
