package integration

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func statisticsObjects(db *pgtest.DB) []string {
	return pgtest.Column[string](db, "SELECT stxname::text FROM pg_statistic_ext ORDER BY 1")
}

func wantObjects(t *testing.T, db *pgtest.DB, n int) {
	t.Helper()
	if objects := statisticsObjects(db); len(objects) != n {
		t.Errorf("the statistics objects are %q, want %d", objects, n)
	}
}

func wantGroupState(t *testing.T, dsn, want string) {
	t.Helper()
	states := jsonLines[struct{ State string }](t, try(t, dsn, "status", "--format", "json").stdout)
	if len(states) != 1 || states[0].State != want {
		t.Errorf("the states are %v, want %s", states, want)
	}
}

func TestJointLifecycle(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		newStays(db)
		db.Exec("VACUUM stays")
		const cached = "EXECUTE cached"
		db.Exec("SET max_parallel_workers_per_gather = 0; PREPARE cached AS " + staysQuery)
		stock, before := plannedRows(db, cached), plannerState(db)
		if q := qError(db, staysQuery); q < 10 {
			t.Fatalf("off by only %.1f× to begin with", q)
		}
		pghisto(t, db.DSN, "analyze", staysGroup, "--buckets", "380")
		script := pghisto(t, db.DSN, "apply", staysGroup, "--dry-run").stdout
		if plannerState(db) != before {
			t.Fatal("analyze or the dry run changed the planner's statistics")
		}
		db.Exec(script)
		scripted := plannedRows(db, cached)
		pghisto(t, db.DSN, "apply", staysGroup)
		wantObjects(t, db, 1)
		wantWithin(t, db, 2, staysQuery)
		if applied := plannedRows(db, staysQuery); applied != scripted {
			t.Errorf("apply gives %v rows, but the dry run's script gave a cached plan %v", applied, scripted)
		}
		db.Exec("ALTER TABLE stays RENAME arrives TO came; ANALYZE stays; ALTER TABLE stays RENAME came TO arrives")
		wantWithin(t, db, 2, staysQuery)
		wantGroupState(t, db.DSN, "pinned")
		pghisto(t, db.DSN, "revert", staysGroup)
		if plannerState(db) != before || plannedRows(db, cached) != stock {
			t.Errorf("revert left %v rows for %v, and the objects %q", plannedRows(db, cached), stock, statisticsObjects(db))
		}
		wantGroupState(t, db.DSN, "stored")
	})
}

func TestJointOutlivesChangesToItsColumns(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		newStays(db)
		applyGroup(t, db.DSN, staysGroup)
		script := pghisto(t, db.DSN, "apply", staysGroup, "--dry-run").stdout

		// A list of integers read as pointers would crash the server.
		db.Exec("ALTER TABLE stays ALTER leaves TYPE numeric")
		plannedRows(db, staysQuery)
		if _, err := db.Conn.Exec(t.Context(), script); err == nil || !strings.Contains(err.Error(), "types and order") {
			t.Errorf("a script for the old type: %v", err)
		}
		db.Exec("ROLLBACK; ANALYZE stays")
		wantGroupState(t, db.DSN, "orphaned")
		try(t, db.DSN, "apply", staysGroup).wantFailure(t, 1, "has changed")
		applyGroup(t, db.DSN, staysGroup)
		wantObjects(t, db, 1)
		wantWithin(t, db, 2, staysQuery)

		db.Exec("ALTER TABLE stays DROP leaves; ANALYZE stays")
		wantObjects(t, db, 0)
		wantGroupState(t, db.DSN, "orphaned")
		wantWithin(t, db, 1.2, "SELECT FROM stays WHERE arrives < 50000 AND id < 10000")
	})
}

func TestJointBesidePinnedColumns(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	newStays(db)
	applyGroup(t, db.DSN, staysGroup, "stays.arrives", "stays.leaves", "--pin")
	db.Exec("ANALYZE stays")
	wantWithin(t, db, 2, staysQuery)
}

func TestJointObjectGoesWithUninstall(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	newStays(db)
	applyGroup(t, db.DSN, staysGroup)
	db.Exec("ALTER TABLE stays ALTER leaves TYPE bytea USING int4send(leaves); ALTER TABLE stays RENAME TO visits")
	pghisto(t, db.DSN, "uninstall")
	wantObjects(t, db, 0)
}

func TestJointAfterDumpAndRestore(t *testing.T) {
	t.Parallel()
	db := pgtest.NewDumpable(t)
	newStays(db)
	db.Exec("ALTER TABLE stays DROP id") // The restored columns get other numbers.
	applyGroup(t, db.DSN, staysGroup)
	restored := db.DumpAndRestore()
	restored.Exec("ANALYZE")
	if q := qError(restored, staysQuery); q > 2 {
		wantGroupState(t, restored.DSN, "overwritten")
	}
	pghisto(t, restored.DSN, "apply", staysGroup)
	wantObjects(t, restored, 1)
	wantWithin(t, restored, 2, staysQuery)
	pghisto(t, restored.DSN, "revert", "stays")
	wantObjects(t, restored, 0)
}

func TestJointLeavesTheUsersObjectsAlone(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	newStays(db)
	db.Exec(`CREATE STATISTICS same ON arrives, leaves FROM stays; CREATE STATISTICS wider ON id, arrives, leaves FROM stays;
		CREATE STATISTICS harmless (ndistinct) ON arrives, leaves FROM stays; ANALYZE stays`)
	theirs := func() string {
		return pgtest.Query[string](db, `SELECT string_agg(concat(s.xmin, s, d.xmin), '' ORDER BY oid)
			FROM pg_statistic_ext s JOIN pg_statistic_ext_data d ON stxoid = oid WHERE stxname IN ('wider', 'harmless')`)
	}
	before := theirs()
	r := try(t, db.DSN, "analyze", staysGroup, "--apply", "--buckets", "380")
	wantPhrases(t, r.stdout, "left alone", "public.same competes", "DROP STATISTICS public.same")
	wantObjects(t, db, 3)

	db.Exec("DROP STATISTICS same")
	r = pghisto(t, db.DSN, "apply", staysGroup)
	wantPhrases(t, r.stderr, "public.wider competes")
	if strings.Contains(r.stderr, "harmless") {
		t.Errorf("an object without a list is said to compete: %s", r.stderr)
	}
	wantPhrases(t, try(t, db.DSN, "status").stderr, "public.wider competes")
	wantWithin(t, db, 2, staysQuery)
	pghisto(t, db.DSN, "revert", staysGroup)
	wantObjects(t, db, 2)
	if theirs() != before {
		t.Error("the user's objects have changed")
	}
}

func TestJointIsRefusedWithoutAGain(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE grid AS SELECT a, b FROM generate_series(1, 30) a, generate_series(1, 30) b, generate_series(1, 30); ANALYZE grid")
	wantPhrases(t, try(t, db.DSN, "analyze", "grid.(a,b)", "--apply").stdout, "left alone", "does not beat")
	wantObjects(t, db, 0)
	wantGroupState(t, db.DSN, "stored")
	pghisto(t, db.DSN, "apply", "grid.(a,b)", "--force")
	wantWithin(t, db, 1.1, "SELECT FROM grid WHERE a = 3 AND b = 4", "SELECT FROM grid WHERE a IN (1, 2) AND b < 3")
}

// A new list that gains nothing is still better than one that has gone wrong.
func TestJointReplacesAListThatNoLongerFits(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE grid AS SELECT a, a AS b FROM generate_series(1, 30) a, generate_series(1, 900); ANALYZE grid")
	applyGroup(t, db.DSN, "grid.(a,b)")
	db.Exec("TRUNCATE grid; INSERT INTO grid SELECT a, b FROM generate_series(1, 30) a, generate_series(1, 30) b, generate_series(1, 30); ANALYZE grid")
	applyGroup(t, db.DSN, "grid.(a,b)")
	wantWithin(t, db, 1.2, "SELECT FROM grid WHERE a = 3 AND b = 4", "SELECT FROM grid WHERE a = 3 AND b = 3")
}

func TestJointOnPartitions(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	newStays(db)
	db.Exec(`CREATE TABLE parts (id int, arrives int, leaves bigint) PARTITION BY RANGE (id);
		CREATE TABLE early PARTITION OF parts FOR VALUES FROM (0) TO (10000);
		CREATE TABLE late (leaves bigint, arrives int, id int);
		ALTER TABLE parts ATTACH PARTITION late FOR VALUES FROM (10000) TO (30000);
		CREATE TABLE empty PARTITION OF parts DEFAULT;
		INSERT INTO parts TABLE stays; ANALYZE parts`)
	applyGroup(t, db.DSN, "parts.(arrives,leaves)")
	pghisto(t, db.DSN, "apply", "parts.(arrives,leaves)")
	// Each partition with rows has one, and the parent has one for groupings.
	wantObjects(t, db, 3)
	for _, table := range []string{"parts", "early", "late"} {
		wantWithin(t, db, 2, strings.Replace(staysQuery, "stays", table, 1))
	}
	pghisto(t, db.DSN, "revert", "parts.(arrives,leaves)")
	wantObjects(t, db, 0)
}

func TestJointRights(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		newStays(db)
		owner, reader := db.NewRole(), db.NewRole()
		db.Exec("ALTER TABLE stays OWNER TO " + owner.Name + "; GRANT SELECT ON stays TO " + reader.Name)
		applyGroup(t, db.DSN, staysGroup)
		if got := pgtest.Query[string](db, "SELECT stxowner::regrole::text FROM pg_statistic_ext"); got != owner.Name {
			t.Errorf("the object belongs to %s, not to the table's owner", got)
		}
		wantGroupState(t, reader.DSN, "pinned")
		if db.Version < 19 {
			try(t, owner.DSN, "apply", staysGroup).wantFailure(t, 1, "only a superuser")
			return
		}
		try(t, owner.DSN, "apply", staysGroup).wantFailure(t, 1, "GRANT CREATE ON SCHEMA")
		db.Exec("GRANT CREATE ON SCHEMA public TO " + owner.Name + "; GRANT MAINTAIN ON stays TO " + reader.Name)
		try(t, reader.DSN, "apply", staysGroup).wantFailure(t, 1, "only the owner")
		pghisto(t, owner.DSN, "revert", staysGroup)
		pghisto(t, owner.DSN, "apply", staysGroup)
		wantWithin(t, db, 2, staysQuery)
	})
}

func TestJointBadInput(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE t (a int, b int, c int, d int, e int, f int, g int, h int, i int, note text, p point);
		CREATE TABLE nothing (a int, b int);
		INSERT INTO t (a, b, note) SELECT nullif(i % 3, 0), nullif(i % 2, 0), repeat('x', 2000) FROM generate_series(1, 100) i`)
	for phrase, args := range map[string][]string{
		"8":                    {"t.(a,b,c,d,e,f,g,h,i)"},
		"unsupported":          {"t.(a,p)"},
		"leave its column out": {"t.(a,note)"},
		"a cell of its own":    {"t.(a,b)", "--buckets", "2"},
		"--method auto alone":  {"t.(a,b)", "--method", "merge"},
	} {
		if r := try(t, db.DSN, append([]string{"analyze"}, args...)...); r.code == 0 || !strings.Contains(r.stderr, phrase) {
			t.Errorf("%q: exit %d, want a failure with %q:\n%s", args, r.code, phrase, r.stderr)
		}
	}
	wantPhrases(t, try(t, db.DSN, "analyze", "nothing.(a,b)", "--apply").stdout, "no rows")
	pghisto(t, db.DSN, "show", "nothing.(a,b)")
	pghisto(t, db.DSN, "eval", "nothing.(a,b)")
	wantObjects(t, db, 0)
}

// A list is fitted to the columns' statistics, so the order of the targets must not matter.
func TestApplyInstallsAGroupAfterItsColumns(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	newStays(db)
	pghisto(t, db.DSN, "analyze", staysGroup, "stays.arrives", "--buckets", "380")
	applied := jsonLines[analysis](t, pghisto(t, db.DSN, "apply", staysGroup, "stays.arrives", "--force", "--format", "json").stdout)
	if len(applied) != 2 || len(applied[0].Columns) != 1 || len(applied[1].Columns) != 2 {
		t.Errorf("applied in the order %+v", applied)
	}
}
