package integration

import (
	"slices"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// calendar has sales on only 4 of its 4,000 days. The planner spreads them over all, and so expects one on those four.
const calendar = `CREATE TABLE days WITH (autovacuum_enabled = off) AS SELECT i AS id, i / 4 AS season FROM generate_series(0, 3999) i;
	CREATE TABLE sales WITH (autovacuum_enabled = off) AS SELECT i AS k, 400 + i % 4 AS day FROM generate_series(1, 700) i;
	ALTER TABLE days ADD PRIMARY KEY (id); ANALYZE days, sales`

// calendarQuery is quadratic, as the planner expects a row from each half.
const calendarQuery = `WITH a AS MATERIALIZED (SELECT k FROM sales s JOIN days d ON d.id = s.day WHERE d.season = 100),` +
	` b AS MATERIALIZED (SELECT k FROM sales s JOIN days d ON d.id = s.day WHERE d.season = 100) SELECT count(*) FROM a JOIN b USING (k)`

const calendarJoin = "SELECT FROM sales s JOIN days d ON d.id = s.day WHERE d.season = 100"

// pairsInNewSession reports whether a session that starts now joins the two halves pair by pair.
func pairsInNewSession(db *pgtest.DB, query string) bool {
	db.Conn = db.Connect()
	return strings.Contains(strings.Join(pgtest.Column[string](db, "EXPLAIN "+query), "\n"), "Join Filter: (a.k = b.k)")
}

func (r tuning) wantOnly(t *testing.T, via string) {
	t.Helper()
	if len(r.remedies) == 0 || slices.ContainsFunc(r.remedies, func(line tuneLine) bool { return line.Via != via }) {
		t.Fatalf("kept %+v, want only %s; attempts: %v", r.remedies, via, r.statements[1].Attempts)
	}
}

func TestTuneWeightsAKeyOnlyWhereThereIsNoAdvice(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(calendar)
		publishCounts(db)
		pghisto(t, db.DSN, "init")
		before := plannerState(db)
		file := workloadFile(t, calendarQuery)
		if db.Version >= 19 {
			r := try(t, db.DSN, "tune", "--apply", file)
			wantPhrases(t, strings.Join(strings.Fields(r.stdout), " "), "add pg_plan_advice and pg_stash_advice to shared_preload_libraries")
			if plannerState(db) != before {
				t.Error("the statistics were changed")
			}
			return
		}
		r := tuned(t, db.DSN, 0, "--apply", file)
		r.wantOutcomes(t, "faster")
		r.wantOnly(t, "weights")
		wantWithin(t, db, 2, calendarJoin)
		status := pghisto(t, db.DSN, "status")
		wantPhrases(t, status.stdout+status.stderr, "applied, weighted", "outside that workload")

		db.Exec("ANALYZE days")
		wantRefresh(t, db, nil, "reapply public.days.id")
		wantWithin(t, db, 2, calendarJoin)
		if exported := pghisto(t, db.DSN, "export", "days.id").stdout; strings.Contains(exported, "in_use") {
			t.Errorf("the export would have the true histogram applied: %.300s", exported)
		}

		pghisto(t, db.DSN, "revert", "--tuning", r.summary.Tuning)
		if !pairsInNewSession(db, calendarQuery) {
			t.Error("revert left the weights")
		}
	})
}

func TestTrueStatisticsReplaceWeights(t *testing.T) {
	t.Parallel()
	db := tunable(t, calendar)
	if db.Version >= 19 {
		t.Skip("weights stay only before 19")
	}
	tuned(t, db.DSN, 0, "--apply", workloadFile(t, calendarQuery)).wantOnly(t, "weights")
	pghisto(t, db.DSN, "apply", "days.id")
	if status := pghisto(t, db.DSN, "status").stdout; strings.Contains(status, "weighted") {
		t.Errorf("status still says:\n%s", status)
	}
	wantWithin(t, db, 1.2, "SELECT FROM days WHERE id BETWEEN 300 AND 500")
}

// advisable returns a database on a server with the modules for plan advice.
func advisable(t *testing.T) *pgtest.DB {
	if !slices.Contains(pgtest.Versions(t), 19) {
		t.Skip("plan advice needs PostgreSQL 19")
	}
	// Without persistence, a restart loses the stash as a restore does.
	db := pgtest.NewPrivate(t, pgtest.Options{Version: 19, Settings: map[string]string{
		"shared_preload_libraries": "pg_plan_advice,pg_stash_advice", "pg_stash_advice.persist": "off",
	}})
	db.Exec(calendar)
	return db
}

func tracesOfAdvice(db *pgtest.DB) string {
	return pgtest.Query[string](db, `SELECT concat((SELECT string_agg(setconfig::text, '') FROM pg_db_role_setting WHERE setconfig::text ~ 'stash'),
		(SELECT extname FROM pg_extension WHERE extname = 'pg_stash_advice'))`)
}

func TestTuneKeepsAPlanAsAdvice(t *testing.T) {
	t.Parallel()
	db := advisable(t)
	before := plannerState(db)
	file := workloadFile(t, calendarQuery)
	tuned(t, db.DSN, 0, file).wantOnly(t, "advice")
	if traces := tracesOfAdvice(db); traces != "" || !pairsInNewSession(db, calendarQuery) {
		t.Fatalf("without --apply it left %q, or another plan", traces)
	}

	r := tuned(t, db.DSN, 0, "--apply", file)
	r.wantOnly(t, "advice")
	if pairsInNewSession(db, strings.ReplaceAll(calendarQuery, "100", "7")) {
		t.Error("the query with other constants does not follow the advice")
	}
	if !pairsInNewSession(db, strings.Replace(calendarQuery, "count(*)", "max(k)", 1)) || plannerState(db) != before {
		t.Error("another query, or the statistics, have changed")
	}
	wantPhrases(t, pghisto(t, db.DSN, "status").stdout, "stashed", r.summary.Tuning)
	wantRefresh(t, db, nil)

	db.Restart(pgtest.Clean)
	try(t, db.DSN, "status").wantFailure(t, 3, "refresh stashes it again")
	pghisto(t, db.DSN, "refresh", "--dry-run")
	if !pairsInNewSession(db, calendarQuery) {
		t.Fatal("the advice has outlived the restart, or a dry run has restored it")
	}
	wantPhrases(t, pghisto(t, db.DSN, "refresh").stdout, "reapply")
	if pairsInNewSession(db, calendarQuery) {
		t.Error("refresh did not restore the advice")
	}

	pghisto(t, db.DSN, "revert", "--tuning", r.summary.Tuning)
	if traces := tracesOfAdvice(db); traces != "" || !pairsInNewSession(db, calendarQuery) {
		t.Errorf("revert left %q, or the plan", traces)
	}
}

func TestAdviceThatNoLongerAppliesIsWithdrawn(t *testing.T) {
	t.Parallel()
	db := advisable(t)
	tuned(t, db.DSN, 0, "--apply", workloadFile(t, calendarQuery)).wantOnly(t, "advice")

	db.Exec("ALTER TABLE sales RENAME TO former")
	wantPhrases(t, pghisto(t, db.DSN, "refresh").stdout, "withdraw", "cannot be planned")
	try(t, db.DSN, "status").wantFailure(t, 3, "tune the query again")
	wantRefresh(t, db, nil)
	db.Exec("ALTER TABLE former RENAME TO sales")
	wantPhrases(t, pghisto(t, db.DSN, "refresh").stdout, "reapply")

	// New indexes make the planner's own choice far cheaper than the scans that the advice asks for.
	db.Exec(`INSERT INTO sales SELECT i, 1000 + i % 3000 FROM generate_series(1, 100000) i;
		CREATE INDEX ON days (season); CREATE INDEX ON sales (day); ANALYZE days, sales`)
	wantPhrases(t, pghisto(t, db.DSN, "refresh").stdout, "withdraw", "has risen")
	if traces := tracesOfAdvice(db); traces != "" {
		t.Errorf("withdrawing the last advice left %q", traces)
	}
	pghisto(t, db.DSN, "refresh", "--prune")
	pghisto(t, db.DSN, "status")
}

func TestAdviceBelongsToSuperusersAndGoesWithUninstall(t *testing.T) {
	t.Parallel()
	db := advisable(t)
	file := workloadFile(t, calendarQuery)
	db.Exec("ALTER DATABASE " + db.Name + " SET pg_stash_advice.stash_name = 'mine'")
	wantPhrases(t, strings.Join(strings.Fields(try(t, db.DSN, "tune", "--apply", file).stdout), " "), `your own, "mine"`)
	db.Exec("ALTER DATABASE " + db.Name + " RESET ALL")
	tuned(t, db.DSN, 0, "--apply", file).wantOnly(t, "advice")

	writer := db.NewRole()
	db.Exec("GRANT pg_write_all_data, pg_read_all_data TO " + writer.Name)
	db.Exec("SET ROLE " + writer.Name)
	if n := pgtest.Query[int](db, "WITH u AS (UPDATE pghisto.advice SET statement = '{}' RETURNING 1) SELECT count(*) + (SELECT count(*) FROM pghisto.advice) FROM u"); n > 0 {
		t.Error("another role can read or change a statement that refresh plans")
	}
	db.Exec("RESET ROLE")

	wantPhrases(t, pghisto(t, db.DSN, "uninstall", "--dry-run").stdout, "plan advice for 1 statement")
	pghisto(t, db.DSN, "uninstall")
	if traces := tracesOfAdvice(db); traces != "" || !pairsInNewSession(db, calendarQuery) {
		t.Errorf("uninstall left %q, or the plan", traces)
	}
}
