package integration

import (
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// Each is a kind of misestimate that users report. The first condition is one that ANALYZE gets wrong.
var misestimates = []struct {
	name, value string
	indexed     bool
	conditions  []string
	// inGap reaches into a gap, which may add one bin's rows to its estimate.
	inGap string
}{
	{"sentinel above", "CASE WHEN i = 1 THEN 2000000000 ELSE i END", true,
		[]string{"WHERE x BETWEEN 99500 AND 99900", "WHERE x BETWEEN 99940 AND 99990"}, "WHERE x > 200000"},
	{"sentinel below", "CASE WHEN i < 4 THEN '0001-01-01' ELSE timestamptz '2025-01-01 00:00+00' + i * interval '1 s' END", true,
		[]string{"WHERE x BETWEEN '2025-01-01 00:01+00' AND '2025-01-01 00:10+00'"}, "WHERE x < '2020-01-01'"},
	{"infinite sentinel", "CASE WHEN i = 1 THEN 'infinity' ELSE i::float8 END", true, []string{"WHERE x BETWEEN 99500 AND 99900"}, "WHERE x > 200000"},
	{"infinite sentinels in few and many rows", "CASE WHEN i < 3 THEN '-infinity' WHEN i % 100 = 0 THEN 'infinity' ELSE timestamp '2024-01-01' + i * interval '1 min' END", true,
		[]string{"WHERE x BETWEEN '2024-03-10 09:00' AND '2024-03-10 10:39'", "WHERE x > '2026-01-01'"}, "WHERE x < '2020-01-01'"},
	{"gap", "(i + CASE WHEN i > 50500 THEN 1e9 ELSE 0 END)::numeric / 10", false,
		[]string{"WHERE x BETWEEN 5020 AND 5050", "WHERE x BETWEEN 100005050 AND 100005080"}, "WHERE x BETWEEN 10000 AND 90000000"},
	{"several gaps", "i + i / 4050 * 1000000::bigint", false,
		[]string{"WHERE x BETWEEN 3800 AND 4049", "WHERE x BETWEEN 1004050 AND 1004200"}, "WHERE x BETWEEN 5000 AND 900000"},
	{"skewed keys", "md5(CASE WHEN i % 5 = 0 THEN i ELSE i % 97 END::text)::uuid", false, []string{"GROUP BY x", "WHERE x = md5('500')::uuid", "WHERE x = md5('7')::uuid"}, ""},
	{"clustered keys", "'key ' || CASE WHEN i > 80000 THEN i ELSE i / 2000 END", false, []string{"GROUP BY x", "WHERE x = 'key 7'", "WHERE x = 'key 90000'"}, ""},
	{"rare among many", "CASE WHEN i % 3000 = 0 THEN -i ELSE i % 400 END * interval '1 day'", false, []string{"WHERE x = '-3000 days'", "WHERE x < '0'"}, ""},
}

func TestKindsOfMisestimate(t *testing.T) {
	t.Parallel()
	for _, kind := range misestimates {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			db.Exec("CREATE UNLOGGED TABLE t WITH (autovacuum_enabled = off) AS SELECT " + kind.value + " AS x FROM generate_series(1, 100000) i")
			if kind.indexed {
				db.Exec("CREATE INDEX ON t (x)")
			}
			// A tenth of the default sample makes this table as hard as one ten times its size.
			analyzeUntilWrong(t, db, "SET default_statistics_target = 10; ANALYZE t", "SELECT FROM t "+kind.conditions[0])
			pghisto(t, db.DSN, "analyze", "t.x", "--apply")
			for _, condition := range kind.conditions {
				wantWithin(t, db, 2, "SELECT FROM t "+condition)
			}
			if kind.inGap != "" {
				wantWithinABin(t, db, "SELECT FROM t "+kind.inGap)
			}
		})
	}
}

// analyzeUntilWrong runs an ANALYZE until a query's estimate is off by over 2×. Its sample is random, and now and then lucky.
func analyzeUntilWrong(t *testing.T, db *pgtest.DB, analyze, query string) {
	t.Helper()
	const samples = 6
	for range samples {
		db.Exec(analyze)
		if qError(db, query) > 2 {
			return
		}
	}
	t.Fatalf("ANALYZE got %s right %d times, so this shows nothing", query, samples)
}

// wantWithinABin checks that a query on t.x is overestimated by one bin's rows
// at most, and by no more than a bin at the default statistics target.
func wantWithinABin(t *testing.T, db *pgtest.DB, query string) {
	t.Helper()
	const defaultBins = 100
	bins := max(statisticsSizes(db, "t")["x"].Bounds-1, defaultBins)
	bin := plannedRows(db, "SELECT FROM t") / float64(bins)
	rows := pgtest.Query[float64](db, "SELECT count(*)::float8 FROM ("+query+") q")
	if planned := plannedRows(db, query); planned > rows+bin+1 {
		t.Errorf("%s: %.0f rows are estimated at %.0f, and a bin holds %.0f", query, rows, planned, bin)
	}
}
