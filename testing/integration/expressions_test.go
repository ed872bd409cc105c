package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// ticketsTable has conditions on expressions for which the planner can only guess.
const ticketsTable = `
	CREATE TABLE tickets (junk int, queue int, "order" int, email varchar(40), doc jsonb, opened timestamp) WITH (autovacuum_enabled = off);
	ALTER TABLE tickets DROP junk;
	INSERT INTO tickets SELECT i % 4, i % 30, CASE WHEN i % 2 = 0 THEN 'Robot' WHEN i % 100 = 1 THEN 'Ann' ELSE 'User' || i END,
		jsonb_build_object('state', CASE WHEN i % 4 = 0 THEN 'it''s "open"' ELSE 'done' END), timestamp '2025-01-01' + i * interval '20 min'
	FROM generate_series(1, 3000) i;
	CREATE INDEX by_email ON tickets (queue, lower(email));
	ALTER INDEX by_email ALTER 2 SET STATISTICS 1;
	SET default_statistics_target = 10; ANALYZE tickets`

const lateOrder = `CASE WHEN "order" > 26 THEN 'late' ELSE 'early' END`

var (
	ticketTargets = []string{"tickets.(LOWER( email ))", "tickets.(opened::date)", "tickets.(" + lateOrder + ")", "tickets.((doc ->> 'state'), queue)"}
	ticketQueries = []string{
		"SELECT FROM tickets WHERE lower(email) = 'robot'", "SELECT FROM tickets WHERE lower(email) = 'ann'",
		"SELECT FROM tickets WHERE opened::date BETWEEN '2025-01-05' AND '2025-01-24'", "SELECT FROM tickets GROUP BY opened::date",
		"SELECT FROM tickets WHERE " + lateOrder + " = 'late'",
		`SELECT FROM tickets WHERE queue = 0 AND doc ->> 'state' = 'it''s "open"'`, "SELECT FROM tickets GROUP BY queue, doc ->> 'state'",
	}
)

// withIndexes is [plannerState] with what the planner knows of the expressions in indexes.
func withIndexes(db *pgtest.DB) string {
	return plannerState(db) + pgtest.Query[string](db, `SELECT coalesce(string_agg(concat_ws(' ', attstattarget, s), E'\n' ORDER BY attrelid, attnum), '')
		FROM pg_index JOIN pg_attribute ON attrelid = indexrelid LEFT JOIN pg_statistic s ON starelid = attrelid AND staattnum = attnum
		WHERE indexprs IS NOT NULL`)
}

// leastPrivileged returns the session of a role that may own tables in public. From
// that server version on it is an ordinary role, and before it a superuser.
func leastPrivileged(db *pgtest.DB, version int) (*pgtest.DB, string) {
	if db.Version < version {
		return db, db.DSN
	}
	role := db.NewRole()
	db.Exec(fmt.Sprintf("GRANT CREATE ON SCHEMA public TO %s; GRANT CREATE ON DATABASE %s TO %[1]s", role.Name, db.Name))
	return sessionOf(db, role), role.DSN
}

func analyzeAndApply(t *testing.T, dsn string, targets []string, flags ...string) {
	t.Helper()
	pghisto(t, dsn, append(append([]string{"analyze", "--apply"}, flags...), targets...)...)
}

func TestExpressionsAreAppliedKeptUpAndReverted(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		owner, dsn := leastPrivileged(db, 19)
		owner.Exec(ticketsTable)
		publishCounts(owner)
		original := withIndexes(db)
		analyzeAndApply(t, dsn, ticketTargets, "--growth", "0")
		wantWithin(t, db, 1.1, ticketQueries...)
		pghisto(t, dsn, "revert", "tickets")
		wantUnchanged(t, original, withIndexes(db))

		pghisto(t, dsn, "apply", "tickets", "--growth", "0")
		pghisto(t, dsn, "apply", "tickets.(lower(email))", "--growth", "0", "--pin")
		owner.Exec(`ANALYZE tickets; ALTER TABLE tickets RENAME email TO "user"`)
		wantWithin(t, db, 1.1, `SELECT FROM tickets WHERE lower("user") = 'ann'`)
		wantStandings(t, dsn, 3, map[string]string{
			`public.tickets.(lower(("user")::text))`: "pinned",
			// ANALYZE makes the same statistics of two values as pghisto does.
			"public.tickets.((opened)::date)": "overwritten",
			`public.tickets.(CASE WHEN ("order" > 26) THEN 'late'::text ELSE 'early'::text END)`: "applied",
			"public.tickets.(queue,(doc ->> 'state'::text))":                                     "pinned",
		})
		owner.Exec(`ALTER TABLE tickets RENAME "user" TO email; ALTER TABLE tickets DROP "order"`)
		pghisto(t, dsn, "refresh", "--prune")
		pghisto(t, dsn, "status")
		wantObjects(t, db, 3)
		pghisto(t, dsn, "uninstall")
		wantObjects(t, db, 0)
		if target := pgtest.Query[int](db, "SELECT attstattarget FROM pg_attribute WHERE attrelid = 'by_email'::regclass AND attnum = 2"); target != 1 {
			t.Errorf("the index's statistics target is left at %d", target)
		}
	})
}

func TestExpressionsOfPartitionsMoveToAnotherDatabase(t *testing.T) {
	t.Parallel()
	const tables = `CREATE TABLE t (k int, x int, tags text[]) PARTITION BY RANGE (k);
		CREATE TABLE t_0 PARTITION OF t FOR VALUES FROM (0) TO (1000);
		CREATE TABLE t_1 (tags text[], x int, k int); ALTER TABLE t ATTACH PARTITION t_1 DEFAULT;
		INSERT INTO t SELECT i, i % 50, ARRAY['all', 'tag ' || i % 9] FROM generate_series(0, 1999) i; ANALYZE t (k)`
	queries := []string{
		"SELECT FROM t WHERE (k - x) % 100 = 0", "SELECT FROM t GROUP BY (k - x) % 100",
		"SELECT FROM t WHERE x % 5 = 1 AND x % 10 = 6", "SELECT FROM t GROUP BY x % 5, x % 10", "SELECT FROM t WHERE tags @> '{all}'",
	}
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(tables)
		analyzeAndApply(t, db.DSN, []string{"t.((k - x) % 100)", "t.((x % 5), (x % 10))", "t.tags"}, "--growth", "0")
		wantWithin(t, db, 1.1, queries...)
		other := db.Server.NewDB(t, pgtest.DatabaseOptions{})
		other.Exec(tables)
		if err := runExportedScript(t, other, pghisto(t, db.DSN, "export", "--format", "sql").stdout); err != nil {
			t.Fatal(err)
		}
		wantWithin(t, other, 1.2, queries...)
		pghisto(t, other.DSN, "uninstall")
		wantObjects(t, other, 0)
		pghisto(t, other.DSN, "import", exportTo(t, db), "--apply")
		wantWithin(t, other, 1.1, queries...)

		db.Exec("CREATE TABLE t_2 PARTITION OF t FOR VALUES FROM (5000) TO (6000); INSERT INTO t SELECT i, i % 50 FROM generate_series(5000, 5099) i")
		pghisto(t, db.DSN, "refresh")
		wantWithin(t, db, 1.1, "SELECT FROM t_2 WHERE (k - x) % 100 = 0")
	})
}

func TestExpressionsOutlastADumpAndRestore(t *testing.T) {
	t.Parallel()
	db := pgtest.NewDumpable(t)
	db.Exec(ticketsTable)
	analyzeAndApply(t, db.DSN, ticketTargets, "--growth", "0", "--pin")
	restored := db.DumpAndRestore()
	pghisto(t, restored.DSN, "refresh")
	wantWithin(t, restored, 1.1, ticketQueries...)
	wantObjects(t, restored, len(ticketTargets))
	pghisto(t, restored.DSN, "revert", "tickets")
	wantObjects(t, restored, 0)
	wantPhrases(t, pgtest.Query[string](restored, "SELECT string_agg(columns::text, ' ') FROM pghisto.histograms"), "(lower((email)::text))")
}

func TestUnfitExpressionsAreRefused(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE DOMAIN positive AS int CHECK (VALUE > 0); CREATE TABLE t (a int, at timestamptz, doc json, body text); INSERT INTO t VALUES (1, now(), '{}', 'x')")
	for expression, phrase := range map[string]string{
		"at::date":                        "not immutable",
		"a + random()":                    "not immutable",
		"(SELECT 1) + a":                  "subquery",
		"sum(a)":                          "aggregate",
		"generate_series(1, a)":           "set-returning",
		"missing + 1":                     `column "missing" does not exist`,
		"1 + 1":                           "names no column",
		"doc -> 'k'":                      "json has no order",
		"string_to_array(body, ',')":      "gives an array",
		"a::positive + 1":                 "can run checks",
		"a + 1 /* why */":                 "comment",
		"body || $$x$$":                   "dollar signs",
		`body || E'\\'`:                   "escape strings",
		"a + 1; DROP TABLE t":             "semicolons",
		"body::int":                       "invalid input syntax",
		"a, (a)":                          "names a column twice",
		strings.Repeat("a + ", 600) + "1": "longer than",
	} {
		try(t, db.DSN, "analyze", "t.("+expression+")").wantFailure(t, 1, phrase)
	}
	try(t, db.DSN, "analyze", "t.(a) OR (a)").wantFailure(t, 2, "is not a target")
	if hasStatsSchema(db) {
		t.Error("something was stored")
	}
}

func TestAnExpressionsCodeRunsOnlyAsTheTablesOwner(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		owner := newTenant(db)
		owner.Exec(`CREATE DOMAIN app.amount AS int CHECK (app.checked(VALUE) >= 0);
			CREATE TABLE app.t WITH (autovacuum_enabled = off) AS SELECT i % 3 AS a FROM generate_series(1, 600) i;
			CREATE INDEX ON app.t ((app.checked(a) + app.checked(1)))`)
		db.Exec("CREATE TABLE ours (a int)")
		const expression = "(app.checked(a) + app.checked(1))"
		try(t, db.DSN, "analyze", "ours."+expression).wantFailure(t, 1, "function app.checked(integer) belongs to")
		analyzeAndApply(t, db.DSN, []string{"app.t." + expression}, "--pin")
		wantWithin(t, owner.DB, 1.1, "SELECT FROM app.t WHERE "+expression+" = 1")

		// The owner may store any text as an expression, and cron's superuser then finds it.
		for _, term := range []string{`("$0001" + ('{1}'::app.amount[])[1])`, `("$0001" + app.amount '1'::int)`, `1) IS NULL); SELECT app.noticed(); SELECT (("$0001"`} {
			owner.Exec(`WITH forged AS (SELECT pghisto.ensure_target('app.t', false, '{a}', ARRAY[$1], '{int}', '{""}') AS id) SELECT FROM forged`, term)
		}
		db.Exec(`INSERT INTO pghisto.versions SELECT (json_populate_record(v, json_build_object('target', id))).* FROM pghisto.versions v, pghisto.targets WHERE id <> target`)
		owner.Exec("INSERT INTO app.t SELECT 7 FROM generate_series(1, 600)")
		publishCounts(owner.DB)
		try(t, db.DSN, "refresh")
		wantWithin(t, owner.DB, 1.1, "SELECT FROM app.t WHERE "+expression+" = 8")
		if script := pghisto(t, db.DSN, "export", "--format", "sql").stdout; strings.Contains(script, "app.amount") || strings.Contains(script, "app.noticed") {
			t.Error("the script holds a forged expression")
		}
		pghisto(t, db.DSN, "refresh", "--prune")

		owner.Exec("ALTER FUNCTION app.checked RENAME TO verified")
		try(t, db.DSN, "status").wantFailure(t, 3, "app.checked(integer) does not exist")
		pghisto(t, db.DSN, "refresh")
		wantStandings(t, db.DSN, 0, map[string]string{"app.t.(app.verified(a) + app.verified(1))": "pinned"})
		owner.Exec("ALTER FUNCTION app.verified RENAME TO checked")
		pghisto(t, db.DSN, "revert", "app.t")
		wantObjects(t, db, 0)
		if pgtest.Query[bool](db, "SELECT EXISTS (SELECT FROM pg_index JOIN pg_attribute ON attrelid = indexrelid WHERE indexprs IS NOT NULL AND attstattarget = 0)") {
			t.Error("the index is still pinned")
		}
		owner.wantNoEscape(t)
	})
}
