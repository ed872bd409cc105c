package integration

import (
	"slices"
	"strconv"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// wantRefresh runs a refresh, and checks its steps as "action target".
func wantRefresh(t *testing.T, db *pgtest.DB, args []string, want ...string) {
	t.Helper()
	r := pghisto(t, db.DSN, append([]string{"refresh", "--format", "json"}, args...)...)
	var got []string
	for _, step := range jsonLines[struct{ Action, Target string }](t, r.stdout) {
		got = append(got, step.Action+" "+step.Target)
	}
	if !slices.Equal(got, want) {
		t.Errorf("refresh %q did %q, want %q\n%s", args, got, want, r.stderr)
	}
}

func TestStatusAndRefreshFollowEachState(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	wantStandings(t, db.DSN, 0, map[string]string{})
	wantRefresh(t, db, nil)
	wantUnchanged(t, plannerState(db), wholeState(db))

	pghisto(t, db.DSN, "analyze", "t")
	pghisto(t, db.DSN, "apply", "t.a", "--growth", "0")
	pghisto(t, db.DSN, "apply", "t.b", "--pin", "--growth", "0")
	healthy := map[string]string{"public.t.k": "stored", "public.t.a": "applied", "public.t.b": "pinned"}
	wantStandings(t, db.DSN, 0, healthy)
	if r := pghisto(t, db.DSN, "refresh"); r.stdout+r.stderr != "" {
		t.Errorf("refresh had nothing to do, and printed %s%s", r.stdout, r.stderr)
	}

	coarseAnalyze(db, "t")
	wantStandings(t, db.DSN, 3, map[string]string{"public.t.k": "stored", "public.t.a": "overwritten", "public.t.b": "pinned"})
	before := wholeState(db)
	wantRefresh(t, db, []string{"--dry-run"}, "reapply public.t.a")
	wantUnchanged(t, before, wholeState(db))
	wantRefresh(t, db, nil, "reapply public.t.a")
	wantStandings(t, db.DSN, 0, healthy)

	// 50 rows and a tenth of 2,000 are the most that may change, even if the table stays alike.
	db.Exec("DELETE FROM t WHERE ctid IN (SELECT ctid FROM t ORDER BY hashtid(ctid) LIMIT 250)")
	publishCounts(db)
	wantStandings(t, db.DSN, 0, healthy)
	try(t, db.DSN, "status", "--stale", "0.01").wantFailure(t, 3, "pghisto refresh")
	db.Exec("INSERT INTO t VALUES (9, 99, 'new')")
	publishCounts(db)
	for _, s := range wantStandings(t, db.DSN, 3, map[string]string{"public.t.k": "stored, stale", "public.t.a": "applied, stale", "public.t.b": "pinned, stale"}) {
		if s.RowsChanged != 251 || !s.NeedsAttention {
			t.Errorf("%+v, want 251 changed rows", s)
		}
	}
	db.Exec("INSERT INTO t SELECT 9, 99, 'new' FROM generate_series(1, 250)")
	publishCounts(db)
	wantRefresh(t, db, nil, "rebuild public.t.k", "rebuild public.t.a, public.t.b")
	wantStandings(t, db.DSN, 0, healthy)
	wantWithin(t, db, 1.02, "SELECT FROM t WHERE a = 99", "SELECT FROM t WHERE b = 'new'")

	db.Exec("ALTER TABLE t DROP a")
	wantStandings(t, db.DSN, 3, map[string]string{"public.t.k": "stored", "public.t.a": "orphaned", "public.t.b": "pinned"})
	wantRefresh(t, db, nil, "skip public.t.a")
	wantRefresh(t, db, []string{"--prune"}, "prune public.t.a")
	delete(healthy, "public.t.a")
	wantStandings(t, db.DSN, 0, healthy)
}

func TestRefreshKeepsTheOriginalOptions(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	lopsidedTable(db, "other")
	pghisto(t, db.DSN, "analyze", "t.a", "--method", "vopt", "--buckets", "12", "--sample", "80%", "--seed", "7", "--apply", "--force", "--max-size", "20")
	pghisto(t, db.DSN, "analyze", "other.a")
	db.Exec("UPDATE t SET a = a + 100; UPDATE other SET a = 0")
	publishCounts(db)
	wantRefresh(t, db, []string{"t"}, "rebuild public.t.a")
	got := pgtest.Query[string](db, `SELECT concat_ws(', ', h.version, method, buckets, sample, applied, max_size)
		FROM pghisto.histograms h JOIN pghisto.installs USING (target)`)
	if want := "2, vopt, 12, bernoulli 80% seed 7, t, 20"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	wantStandings(t, db.DSN, 3, map[string]string{"public.t.a": "applied", "public.other.a": "stored, stale"})
}

func TestRefreshGoesOnPastAFailure(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	lopsidedTable(db, "u")
	pghisto(t, db.DSN, "analyze", "t.a", "u.a", "--apply")
	coarseAnalyze(db, "t, u")
	holding(t, db, "LOCK t")
	try(t, db.DSN, "refresh", "--lock-timeout", "50ms").wantFailure(t, 1, "public.t.a: ", "1 of 2 steps failed")
	wantStandings(t, db.DSN, 3, map[string]string{"public.t.a": "overwritten", "public.u.a": "applied"})
}

func TestRefreshReadsEachPartitionOnce(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	db.Exec("CREATE TABLE t_z PARTITION OF t FOR VALUES IN (4) PARTITION BY LIST (a); CREATE TABLE t_z0 PARTITION OF t_z DEFAULT; INSERT INTO t VALUES (4, 1, '')")
	publishCounts(db)
	pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin", "--force")

	db.Exec("INSERT INTO t SELECT 0, 77, '' FROM generate_series(1, 200)")
	publishCounts(db)
	wantRefresh(t, db, nil, "rebuild public.t_0.a")

	db.Exec("CREATE TABLE t_new PARTITION OF t FOR VALUES IN (5); INSERT INTO t SELECT 4 + g % 2, g % 5, '' FROM generate_series(1, 1000) g")
	publishCounts(db)
	wantRefresh(t, db, nil, "rebuild public.t.a")
	want := map[string]string{}
	for _, table := range []string{"t", "t_0", "t_1", "t_z", "t_z0", "t_new"} {
		want["public."+table+".a"] = "pinned"
	}
	wantStandings(t, db.DSN, 0, want)
}

func TestRefreshAppliesToAPartitionWhoseParentIsOnlyStored(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a")
	pghisto(t, db.DSN, "apply", "t_0.a", "--growth", "0")
	db.Exec("UPDATE t SET a = a + 100")
	publishCounts(db)
	pghisto(t, db.DSN, "refresh")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.a": "stored", "public.t_0.a": "applied", "public.t_1.a": "stored"})
	wantWithin(t, db, 1.02, "SELECT FROM t_0 WHERE a = 100")
}

func TestAnyKeptVersionCanBeApplied(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	// The partition's versions run one ahead of its parent's.
	pghisto(t, db.DSN, "analyze", "t_0.a")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply")
	first := plannerState(db)
	db.Exec("UPDATE t SET a = a + 100")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply")
	if plannerState(db) == first {
		t.Fatal("the second version is like the first")
	}
	wantPhrases(t, pghisto(t, db.DSN, "apply", "t.a", "--version", "1").stdout, "no longer describes the table")
	pghisto(t, db.DSN, "apply", "t.a", "--version", "1", "--force", "--growth", "0")
	const applied = "SELECT string_agg(rel || ' ' || version, ', ' ORDER BY rel::text) FROM pghisto.history WHERE applied"
	if got, want := pgtest.Query[string](db, applied), "t 1, t_0 2, t_1 1"; got != want {
		t.Errorf("applied are %s, want %s", got, want)
	}
	if q := qError(db, "SELECT FROM t WHERE a = 100"); q < 10 {
		t.Errorf("version 1 knows of values that came later: q-error %v", q)
	}
	before := wholeState(db)
	try(t, db.DSN, "apply", "t.a", "--version", "3").wantFailure(t, 1, "version 3", "pghisto history")
	wantUnchanged(t, before, wholeState(db))
}

func TestHistoryIsBoundedButKeepsTheAppliedVersion(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply")
	for buckets := 2; buckets <= 13; buckets++ {
		pghisto(t, db.DSN, "analyze", "t.a", "--method", "vopt", "--buckets", strconv.Itoa(buckets))
	}
	var versions []int
	for _, v := range jsonLines[struct {
		Version, Buckets int
		Applied          bool
	}](t, pghisto(t, db.DSN, "history", "t.a", "--format", "json").stdout) {
		versions = append(versions, v.Version)
		if v.Applied != (v.Version == 1) || !v.Applied && v.Buckets != v.Version {
			t.Errorf("unexpected %+v", v)
		}
	}
	if want := []int{13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 1}; !slices.Equal(versions, want) {
		t.Errorf("the versions are %v, want %v", versions, want)
	}
	wantPhrases(t, pghisto(t, db.DSN, "status").stdout, "applied (version 1)")
}
