package integration

import (
	"math"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func storedBuckets(db *pgtest.DB) string {
	return pgtest.Query[string](db, "SELECT md5(string_agg(b::text, '' ORDER BY b::text)) FROM pghisto.buckets b")
}

func TestSamplesAreSizedAndRepeatable(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	// Never analyzed, so a sample of so many rows has to find the table's size.
	db.Exec(`CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT i % 1000 AS x FROM generate_series(1, 100000) i;
		CREATE VIEW v AS SELECT * FROM t`)
	for _, test := range []struct {
		args   string
		sample string
		rows   float64
	}{
		{"t.x --sample 10%", "bernoulli 10%", 10_000}, {"t.x --sample 30% --sampler system", "system 30%", 30_000},
		{"t.x --sample 5000", "bernoulli", 5000}, {"t.x --sample epsilon=0.03,delta=0.05", "bernoulli", 8286},
		{"v.x --sample 20000", "bernoulli 20%", 20_000},
	} {
		run := func(seed string) string {
			a := analyzeJSON(t, db, append(strings.Fields(test.args), "--seed", seed)...)[0]
			read := pgtest.Query[float64](db, "SELECT sample_rows FROM pghisto.histograms ORDER BY created_at DESC LIMIT 1")
			if !strings.HasPrefix(a.Sample, test.sample) || a.Exact || math.Abs(read/test.rows-1) > 0.2 || math.Abs(a.Rows/100_000-1) > 0.2 || math.Abs(a.Distinct/1000-1) > 0.05 {
				t.Errorf("%s: read %v rows and got %+v", test.args, read, a)
			}
			return storedBuckets(db)
		}
		if first := run("1"); first != run("1") || first == run("2") {
			t.Errorf("%s: the seed does not decide the result", test.args)
		}
	}
	wantPhrases(t, pghisto(t, db.DSN, "analyze", "t.x", "--sample", "1%").stderr, "fewer than 299 rows may be missed")
	try(t, db.DSN, "analyze", "t.x", "--sample", "0.0000001%", "--seed", "1").wantFailure(t, 1, "holds no rows", "--sample full")
}

func TestDegenerateTables(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(`CREATE TABLE empty (x int, word text);
			CREATE TABLE t AS SELECT NULL::int AS nothing, 'only'::text AS one FROM generate_series(1, 500)`)
		for _, a := range analyzeJSON(t, db, "empty", "--apply", "--growth", "0", "--sample", "50%") {
			if a.Rows != 0 || a.Applied || a.Buckets != 0 {
				t.Errorf("got %+v", a)
			}
		}
		got := analyzeJSON(t, db, "t", "--apply", "--growth", "0")
		if got[0].NullFrac != 1 || got[0].Distinct != 0 || got[1].Distinct != 1 || got[1].Buckets != 1 {
			t.Errorf("got %+v", got)
		}
		wantWithin(t, db, 1, "SELECT FROM t WHERE nothing IS NULL", "SELECT FROM t WHERE nothing = 1", "SELECT FROM t GROUP BY nothing", "SELECT FROM t WHERE one = 'only'", "SELECT FROM t WHERE one > 'only'")
		wantPhrases(t, pghisto(t, db.DSN, "show", "t", "empty").stdout, "(NULL)", "only", "0 rows")
	})
}

func TestLargeTableInParallelAndInLittleMemory(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	// Sparse pages make the table large enough to be split without many rows.
	db.Exec(`CREATE UNLOGGED TABLE t WITH (autovacuum_enabled = off, fillfactor = 25) AS
		SELECT CASE WHEN i % 2 = 0 THEN i ELSE i % 7 END AS key, md5(i::text) AS word FROM generate_series(1, 300000) i`)
	if a := analyzeJSON(t, db, "t.key", "--jobs", "1")[0]; !a.Exact || a.Rows != 300_000 || a.Distinct != 150_004 {
		t.Errorf("got %+v", a)
	}
	serial := storedBuckets(db)
	pghisto(t, db.DSN, "analyze", "t.key", "--jobs", "3")
	if storedBuckets(db) != serial {
		t.Error("three connections read something else than one")
	}
	run := pghisto(t, db.DSN, "analyze", "t", "--memory", "32MB", "--apply")
	wantPhrases(t, run.stderr, "public.t.key: too many distinct values", "public.t.word: too many distinct values")
	wantWithin(t, db, 1.05, "SELECT FROM t GROUP BY key", "SELECT FROM t GROUP BY word", "SELECT FROM t WHERE key = 3",
		"SELECT FROM t WHERE key BETWEEN 100000 AND 140000", "SELECT FROM t WHERE word < '3'", "SELECT FROM t WHERE key = 5000")
}

func TestNamesResolveAsInSQL(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE SCHEMA shop; CREATE TABLE shop.orders (n int); CREATE TABLE shop (orders int, "Total.Due" int);
		CREATE TABLE "Items" (id int)`)
	for target, want := range map[string]string{
		"PUBLIC.Shop.Orders": "public.shop orders", `shop."Total.Due"`: "public.shop Total.Due", "shop.orders.n": "shop.orders n", `"Items"`: `public."Items" id`,
	} {
		if a := analyzeJSON(t, db, target)[0]; a.Table+" "+a.Columns[0] != want {
			t.Errorf("%s: got %+v, want %s", target, a, want)
		}
	}
	try(t, db.DSN, "analyze", "shop.orders").wantFailure(t, 1, "ambiguous", "column public.shop.orders", "table shop.orders")
	try(t, db.DSN, "analyze", "items.id").wantFailure(t, 1, "table items does not exist", `public."Items"`)
	try(t, db.DSN, "analyze", "public.shop.total").wantFailure(t, 1, "column total", `orders, "Total.Due"`)
	try(t, db.DSN, "analyze", "public.shop.(orders,orders)").wantFailure(t, 1, "twice")
}
