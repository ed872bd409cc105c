package integration

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// longTail is a table whose tail PostgreSQL's default statistics misjudge.
const (
	longTail  = "CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT (2e6 / i)::int AS x, i AS id FROM generate_series(1, 20000) i"
	tailQuery = "SELECT FROM t WHERE x BETWEEN 60000 AND 1900000"
)

func wantState(t *testing.T, db *pgtest.DB, when, want string) {
	t.Helper()
	if got := plannerState(db); got != want {
		t.Errorf("%s the planner has\n%.1500s\nwant\n%.1500s", when, got, want)
	}
}

func TestApplyImprovesAndRevertRestores(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + "; ANALYZE t")
		before := plannerState(db)
		kept := func() string {
			return pgtest.Query[string](db, "SELECT (avg_width, correlation)::text FROM pg_stats WHERE tablename = 't' AND attname = 'x'")
		}
		keptBefore := kept()
		if qError(db, tailQuery) < 2 {
			t.Fatal("the default statistics are good enough, so this shows nothing")
		}
		pghisto(t, db.DSN, "analyze", "t.x")
		pghisto(t, db.DSN, "apply", "t.x", "--dry-run")
		wantState(t, db, "after analyze and a dry run", before)

		run := pghisto(t, db.DSN, "apply", "t.x")
		wantPhrases(t, run.stdout, "applied", "before → after")
		wantPhrases(t, run.stderr, "will overwrite")
		wantWithin(t, db, 1.1, tailQuery)
		if kept() != keptBefore {
			t.Errorf("width and correlation went from %s to %s", keptBefore, kept())
		}
		// A second apply must not save the first as what was there.
		pghisto(t, db.DSN, "analyze", "t", "--apply", "--pin")
		pghisto(t, db.DSN, "revert", "t")
		wantState(t, db, "after revert", before)
		wantPhrases(t, pghisto(t, db.DSN, "revert", "t").stderr, "nothing to revert")
	})
}

func TestRevertRestoresAbsence(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail)
		before := plannerState(db)
		pghisto(t, db.DSN, "analyze", "t", "--apply", "--growth", "0")
		wantWithin(t, db, 1.01, "SELECT FROM t", tailQuery)
		pghisto(t, db.DSN, "revert", "t.x")
		wantWithin(t, db, 1.01, "SELECT FROM t WHERE id <= 5000")
		pghisto(t, db.DSN, "revert", "t.id")
		wantState(t, db, "after revert", before)
	})
}

func TestLaterApplyGivesAMissingRowCount(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		// The planner takes an unanalyzed text to be far wider, and so guesses too few rows.
		db.Exec("CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT i % 50 AS x, 'a'::text AS word FROM generate_series(1, 20000) i")
		publishCounts(db)
		before := plannerState(db)
		pghisto(t, db.DSN, "analyze", "t.x")
		wantPhrases(t, pghisto(t, db.DSN, "apply", "t.x", "--growth", "0").stdout, "row count")
		wantWithin(t, db, 1.01, "SELECT FROM t WHERE x = 7")
		pghisto(t, db.DSN, "revert", "t.x")
		wantState(t, db, "after revert", before)

		db.Exec("INSERT INTO t TABLE t")
		publishCounts(db)
		if run := pghisto(t, db.DSN, "apply", "t.x"); strings.Contains(run.stdout, "row count") {
			t.Errorf("an outdated row count was installed: %s", run.stdout)
		}
	})
}

func TestPinOutlastsAnalyze(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + "; ALTER TABLE t ALTER x SET STATISTICS 37; ANALYZE t")
		if run := pghisto(t, db.DSN, "analyze", "t.x", "--apply", "--pin"); strings.Contains(run.stderr, "will overwrite") {
			t.Errorf("a pinned apply warns: %s", run.stderr)
		}
		db.Exec("ANALYZE t")
		wantWithin(t, db, 1.1, tailQuery)
		pghisto(t, db.DSN, "revert", "t.x")
		if target := pgtest.Query[int](db, "SELECT attstattarget FROM pg_attribute WHERE attrelid = 't'::regclass AND attname = 'x'"); target != 37 {
			t.Errorf("the statistics target is %d after revert, want 37", target)
		}
	})
}

func TestRevertKeepsNewerStatisticsUnlessForced(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(longTail + "; ANALYZE t")
	original := plannerState(db)
	overwrite := func() {
		pghisto(t, db.DSN, "analyze", "t.x", "--apply")
		db.Exec("SET default_statistics_target = 70; ANALYZE t (x)")
	}
	overwrite()
	pghisto(t, db.DSN, "revert", "t.x", "--force")
	wantState(t, db, "after revert --force", original)
	overwrite()
	newer := plannerState(db)
	wantPhrases(t, pghisto(t, db.DSN, "revert", "t.x").stdout, "newer statistics")
	wantState(t, db, "after revert", newer)
}

func TestDryRunIsTheRealPlan(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + "; ANALYZE t")
		before := plannerState(db)
		pghisto(t, db.DSN, "analyze", "t.x", "--apply", "--pin")
		applied := plannerState(db)
		db.Exec(pghisto(t, db.DSN, "revert", "t.x", "--dry-run").stdout)
		wantState(t, db, "after the script of revert", before)

		script := pghisto(t, db.DSN, "apply", "t.x", "--pin", "--dry-run").stdout
		wantPhrases(t, script, "lock_timeout", map[bool]string{true: "pg_restore_attribute_stats", false: "UPDATE pg_statistic"}[db.Version >= 18])
		db.Exec(script)
		wantState(t, db, "after the script of apply", applied)
		pghisto(t, db.DSN, "revert", "t.x")
		wantState(t, db, "after reverting that", before)
	})
}

func TestCachedPlansReplan(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + "; ANALYZE t; SET max_parallel_workers_per_gather = 0; PREPARE tail AS " + tailQuery)
		before := plannedRows(db, "EXECUTE tail")
		pghisto(t, db.DSN, "analyze", "t.x", "--apply")
		if got, want := plannedRows(db, "EXECUTE tail"), plannedRows(db, tailQuery); got != want || got == before {
			t.Errorf("the cached plan went from %v to %v rows, want %v", before, got, want)
		}
		pghisto(t, db.DSN, "revert", "t.x")
		if plannedRows(db, "EXECUTE tail") != before {
			t.Error("the cached plan outlived revert")
		}
	})
}

func TestSlotsOfOtherKindsAreKept(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + "; ANALYZE t; UPDATE pg_statistic SET stakind5 = 10001, stanumbers5 = '{7}' WHERE starelid = 't'::regclass")
		before := plannerState(db)
		pghisto(t, db.DSN, "analyze", "t", "--apply")
		if n := pgtest.Query[int](db, "SELECT count(*) FROM pg_statistic WHERE stakind5 = 10001 AND stanumbers5 = '{7}'"); n != 2 {
			t.Errorf("%d of 2 columns kept the slot", n)
		}
		pghisto(t, db.DSN, "revert", "t")
		wantState(t, db, "after revert", before)
	})
}

func TestWorseStatisticsNeedForce(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(longTail + "; ANALYZE t")
	before := plannerState(db)
	for _, poor := range [][]string{{"--method", "equi-width", "--buckets", "2"}, {"--sample", "60", "--seed", "1"}} {
		if a := analyzeJSON(t, db, append(poor, "t.x", "--apply", "--pin")...)[0]; a.Applied || !strings.Contains(a.Reason, "--force") {
			t.Errorf("%v: got %+v", poor, a)
		}
		wantPhrases(t, pghisto(t, db.DSN, "apply", "t.x").stdout, "left alone")
		wantState(t, db, "after a refusal", before)
	}
	pghisto(t, db.DSN, "apply", "t.x", "--force")
	if plannerState(db) == before {
		t.Error("--force changed nothing")
	}
}

func TestMaxSizeBoundsTheStatistics(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(longTail)
	pghisto(t, db.DSN, "analyze", "t", "--apply", "--max-size", "40")
	if size := pgtest.Query[int](db, `SELECT max(coalesce(cardinality(most_common_vals), 0) + coalesce(cardinality(histogram_bounds), 0))
		FROM pg_stats WHERE tablename = 't'`); size > 40 || size < 20 {
		t.Errorf("the largest has %d entries", size)
	}
}

// A list is fitted to its columns' statistics, and a dry run must not fit it to the old ones.
func TestDryRunOfColumnsWithTheirGroupIsTheRealPlan(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		lopsidedTable(db, "t")
		reader := db.NewRole()
		db.Exec("GRANT SELECT ON t TO " + reader.Name)
		pghisto(t, db.DSN, "analyze", "t.a", "t.b")
		pghisto(t, db.DSN, "analyze", "t.(a,b)", "--buckets", "60")
		apply := []string{"apply", "t.(a,b)", "t.a", "t.b", "--force"}
		state := func() string {
			return plannerState(db) + pgtest.Query[string](db, "SELECT concat(most_common_vals, most_common_freqs, most_common_base_freqs) FROM pg_stats_ext")
		}
		pghisto(t, db.DSN, apply...)
		applied := state()
		// The reader cannot try it out, and has to go by the plan alone.
		for _, dsn := range []string{db.DSN, reader.DSN} {
			pghisto(t, db.DSN, "revert", "t")
			db.Exec(pghisto(t, dsn, append(apply, "--dry-run")...).stdout)
			wantUnchanged(t, applied, state())
		}
	})
}
