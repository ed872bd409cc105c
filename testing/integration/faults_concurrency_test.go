package integration

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// together runs the command lines at once, and each must succeed.
func together(t *testing.T, dsn string, whileRunning func(), lines ...string) {
	t.Helper()
	var running []*process
	for _, line := range lines {
		running = append(running, command(t, dsn, append(strings.Fields(line), "--lock-timeout", "1m")...).start())
	}
	whileRunning()
	for i, p := range running {
		if r := p.wait(); r.code != 0 {
			t.Errorf("%s: exit %d\n%s", lines[i], r.code, r.stderr)
		}
	}
}

func TestConcurrentFirstAnalyzesInstallOneSchema(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		lopsidedPartitions(db, "t")
		// All find the schema missing before any may install it.
		gate := holding(t, db, "SELECT pg_advisory_xact_lock(x'68697374'::int, 0)")
		together(t, db.DSN, func() {
			awaitLockWaits(t, db, 4)
			gate.run("COMMIT")
		}, "analyze t.a", "analyze t.a", "analyze t_0.a", "init")
		got := pgtest.Query[string](db, `SELECT string_agg(rel || ' ' || versions::text, ', ' ORDER BY rel::text)
			FROM (SELECT rel, array_agg(version ORDER BY version) FROM pghisto.history GROUP BY target, rel) h (rel, versions)`)
		if want := "t {1,2}, t_0 {1,2,3}, t_1 {1,2}"; got != want {
			t.Errorf("the versions are %s, want %s", got, want)
		}
	})
}

func TestCommandsOnAParentAndItsPartitionTakeTurns(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	pghisto(t, db.DSN, "init")
	original := plannerState(db)
	gate := holding(t, db, "LOCK t_0 IN SHARE UPDATE EXCLUSIVE MODE")
	together(t, db.DSN, func() {
		awaitLockWaits(t, db, 2)
		gate.run("COMMIT")
	}, "analyze t.a --apply --pin", "analyze t_0.a --apply --pin")
	if n := pgtest.Query[int](db, "SELECT count(*) FROM pghisto.targets"); n != 3 {
		t.Errorf("%d targets for a table with two partitions", n)
	}
	pghisto(t, db.DSN, "revert", "t")
	wantUnchanged(t, original, plannerState(db))
}

func TestConcurrentAppliesAndRevertsKeepTheOriginal(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	lopsidedTable(db, "u")
	original := plannerState(db)
	pghisto(t, db.DSN, "analyze", "t", "u")
	for range 2 {
		together(t, db.DSN, func() {},
			"apply t.a u.a --pin", "apply u.a t.a", "revert u t", "analyze t.a --apply", "apply t_1.a --pin", "revert t_1", "refresh", "status")
	}
	pghisto(t, db.DSN, "revert", "t", "u")
	wantUnchanged(t, original, plannerState(db))
}

func TestAnalyzeThatRunsFirstIsWhatRevertKeeps(t *testing.T) {
	t.Parallel()
	const analyze = "UPDATE t SET a = a + 1; SET LOCAL default_statistics_target = 2; ANALYZE t"
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a")
	for _, line := range []string{"apply t.a --force", "revert t.a"} {
		pghisto(t, db.DSN, "apply", "t.a", "--force")
		h := holding(t, db, analyze)
		other := *db
		other.Conn = h.Conn
		newer := plannerState(&other)
		together(t, db.DSN, func() {
			awaitLockWaits(t, db, 1)
			h.run("COMMIT")
		}, line)
		pghisto(t, db.DSN, "revert", "t.a")
		wantUnchanged(t, newer, plannerState(db))
	}
}

func TestDDLDuringACommandChangesNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	pghisto(t, db.DSN, "init")
	for _, ddl := range []string{
		"ALTER TABLE t DROP a", "ALTER TABLE t RENAME a TO c", "ALTER TABLE t ALTER a TYPE bigint", "ALTER TABLE t DROP a, ADD a int",
		"ALTER TABLE t RENAME TO gone", "DROP TABLE t", "ALTER TABLE t RENAME TO gone; CREATE TABLE t AS TABLE gone",
	} {
		for _, line := range []string{"analyze t.a --apply --pin", "apply t.a --pin"} {
			db.Exec("DROP TABLE IF EXISTS t, gone; CREATE TABLE t (k, a, b) AS " + lopsidedRows)
			pghisto(t, db.DSN, "analyze", "t.a")
			h := holding(t, db, ddl)
			other := *db
			other.Conn = h.Conn
			want := wholeState(&other)
			p := command(t, db.DSN, append(strings.Fields(line), "--lock-timeout", "1m")...).start()
			awaitLockWaits(t, db, 1)
			h.run("COMMIT")
			if r := p.wait(); r.code != 1 || !strings.Contains(r.stderr, "run the command again") {
				t.Errorf("%s during %s: exit %d\n%s%s", line, ddl, r.code, r.stdout, r.stderr)
			}
			wantUnchanged(t, want, wholeState(db))
		}
	}
}

// A rewritten table looks empty in a snapshot that was taken before.
func TestRewriteDuringAScanIsNotTakenForAnEmptyTable(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	h := holding(t, db, "ALTER TABLE t ALTER k TYPE bigint")
	p := command(t, db.DSN, "analyze", "t.a", "--lock-timeout", "1m").start()
	awaitLockWaits(t, db, 1)
	h.run("COMMIT")
	p.wait().wantFailure(t, 1, "rewritten meanwhile", "run the command again")
	wantUnchanged(t, plannerState(db), wholeState(db))
}

// DDL locks a parent and then its partitions. The other order would make one of the two die of a deadlock.
func TestDDLOnAParentWaitsForApply(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a")
	for _, line := range []string{"apply t.a", "revert t.a", "analyze t.a --apply"} {
		h := holding(t, db, "LOCK ONLY t IN SHARE UPDATE EXCLUSIVE MODE")
		together(t, db.DSN, func() {
			awaitLockWaits(t, db, 1)
			h.run("SET LOCAL lock_timeout = 200; ALTER TABLE t ALTER b SET STATISTICS 5; COMMIT")
		}, line)
	}
}

func TestSecondRefreshStepsAsideAndRevertWins(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	lopsidedTable(db, "u")
	pghisto(t, db.DSN, "analyze", "t.a", "u.a", "--apply")
	coarseAnalyze(db, "t, u")
	gate := holding(t, db, "LOCK t IN SHARE UPDATE EXCLUSIVE MODE")
	together(t, db.DSN, func() {
		awaitLockWaits(t, db, 1)
		wantPhrases(t, pghisto(t, db.DSN, "refresh").stderr, "another refresh is running")
		pghisto(t, db.DSN, "revert", "u.a")
		gate.run("COMMIT")
	}, "refresh")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.a": "applied", "public.u.a": "stored"})
}
