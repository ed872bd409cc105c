package integration

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/sql"
	"github.com/pghisto/pghisto/testing/pgtest"
)

// subscribedPair returns two databases with the table t, of which the second subscribes to all tables of the first.
func subscribedPair(t *testing.T) (publisher, subscriber *pgtest.DB) {
	publisher = pgtest.NewPrivate(t, pgtest.Options{Settings: map[string]string{"wal_retrieve_retry_interval": "100ms"}})
	name, err := publisher.Server.CreateDatabase(t.Context(), pgtest.DatabaseOptions{})
	if err != nil {
		t.Fatal(err)
	}
	subscriber = sessionOf(publisher, pgtest.Role{DSN: publisher.Server.DSN(name)})
	subscriber.DSN = publisher.Server.DSN(name)
	publisher.Exec("CREATE TABLE t (a int); INSERT INTO t VALUES (0); CREATE PUBLICATION everything FOR ALL TABLES")
	// Within one server, a subscription cannot make its own slot.
	publisher.Exec("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')")
	subscriber.Exec("CREATE TABLE t (a int)")
	subscriber.Exec(fmt.Sprintf("CREATE SUBSCRIPTION copy CONNECTION 'host=127.0.0.1 user=postgres port=%s dbname=%s' PUBLICATION everything WITH (create_slot = false, copy_data = false)",
		pgtest.Query[string](publisher, "SHOW port"), publisher.Name))
	return publisher, subscriber
}

func TestSubscriberOfAllTablesIsNeverHalted(t *testing.T) {
	t.Parallel()
	publisher, subscriber := subscribedPair(t)
	wantFlowing := func(row int) {
		t.Helper()
		publisher.Exec("INSERT INTO t VALUES ($1)", row)
		awaitTrue(t, subscriber, fmt.Sprintf("SELECT EXISTS (SELECT FROM t WHERE a = %d)", row))
	}
	for _, line := range []string{"analyze t.a", "init", "watch t.a --once"} {
		try(t, publisher.DSN, strings.Fields(line)...).wantFailure(t, 1, "everything is FOR ALL TABLES", "--subscribers-ready")
	}
	migration, err := store.MigrationSQL(0, sql.Latest())
	if err != nil {
		t.Fatal(err)
	}
	if _, err := publisher.Conn.Exec(t.Context(), "CREATE SCHEMA pghisto; "+migration); !strings.Contains(fmt.Sprint(err), "halt every subscriber") {
		t.Errorf("the extension's script gave %v", err)
	}
	wantFlowing(1)

	// Version 1 asked no questions. Those whom it hit are told what to do, and that works.
	first, err := sql.Migration(1)
	if err != nil {
		t.Fatal(err)
	}
	publisher.Exec("CREATE SCHEMA pghisto; " + first + "SELECT pghisto.ensure_target('t', false, '{a}')")
	wantPhrases(t, pghisto(t, publisher.DSN, "status").stderr, "run pghisto init on it")
	try(t, publisher.DSN, "analyze", "t.a").wantFailure(t, 1, "needs an upgrade", "run pghisto init on it")
	pghisto(t, subscriber.DSN, "init")
	wantFlowing(2)

	pghisto(t, publisher.DSN, "init", "--subscribers-ready")
	pghisto(t, publisher.DSN, "analyze", "t.a", "--apply", "--pin")
	wantFlowing(3)

	pghisto(t, subscriber.DSN, "uninstall")
	pghisto(t, publisher.DSN, "uninstall")
	wantFlowing(4)
}

func TestGroupIsReplacedInPlaceAndDroppedBetweenQueries(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		newStays(db)
		applyGroup(t, db.DSN, staysGroup)
		const object = "SELECT concat(oid, ' ', xmin) FROM pg_statistic_ext"
		first := pgtest.Query[string](db, object)
		db.Exec("UPDATE stays SET leaves = leaves + 20000")
		// An open query may be planning. It does not hold up a new list, which must not be another object.
		query := holding(t, db, staysQuery)
		applyGroup(t, db.DSN, staysGroup)
		wantWithin(t, db, 1.5, staysQuery)
		wantUnchanged(t, first, pgtest.Query[string](db, object))

		try(t, db.DSN, "revert", staysGroup, "--lock-timeout", "100ms").wantFailure(t, 1, "no query uses the table", "--force")
		wantObjects(t, db, 1)
		together(t, db.DSN, func() {
			awaitLockWaits(t, db, 1)
			db.Exec("SET LOCAL lock_timeout = '20s'; " + staysQuery) // The waiting revert lets others through.
			query.run("COMMIT")
		}, "revert "+staysGroup)
		wantObjects(t, db, 0)

		pghisto(t, db.DSN, "apply", staysGroup)
		holding(t, db, staysQuery)
		pghisto(t, db.DSN, "revert", staysGroup, "--force")
		wantObjects(t, db, 0)
	})
}

func TestRefreshGivesWayToAutovacuum(t *testing.T) {
	t.Parallel()
	db := pgtest.NewPrivate(t, pgtest.Options{Settings: map[string]string{"autovacuum_naptime": "1s", "deadlock_timeout": "100ms"}})
	db.Exec(`CREATE TABLE t (k int, a int, pad text) PARTITION BY LIST (k);
		CREATE TABLE busy PARTITION OF t FOR VALUES IN (0) WITH (autovacuum_enabled = off);
		CREATE TABLE idle PARTITION OF t FOR VALUES IN (1) WITH (autovacuum_enabled = off);
		INSERT INTO t SELECT g % 2, g % 50, repeat('x', 500) FROM generate_series(1, 20000) g`)
	publishCounts(db)
	pghisto(t, db.DSN, "analyze", "t.a", "--apply")
	coarseAnalyze(db, "t")
	db.Exec(`ALTER TABLE busy SET (autovacuum_enabled = on, autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1)`)
	const worker = "FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE backend_type = 'autovacuum worker' AND relation = 'busy'::regclass AND granted"
	awaitTrue(t, db, "SELECT EXISTS (SELECT "+worker+")")
	pid := pgtest.Query[int](db, "SELECT min(pid) "+worker)

	wantRefresh(t, db, nil, "postpone public.busy.a", "reapply public.idle.a", "reapply public.t.a")
	db.Exec("UPDATE t SET a = a + 100")
	publishCounts(db)
	pghisto(t, db.DSN, "refresh")
	wantWithin(t, db, 1.1, "SELECT FROM idle WHERE a = 101")
	wantRefresh(t, db, nil, "postpone public.busy.a")
	wantPhrases(t, pghisto(t, db.DSN, "apply", "busy.a", "--dry-run").stderr, "not measured")
	if !pgtest.Query[bool](db, "SELECT EXISTS (SELECT "+worker+" AND pid = $1)", pid) {
		t.Error("autovacuum was cancelled")
	}
}

func correlationOf(db *pgtest.DB, table string) float64 {
	return pgtest.Query[float64](db, "SELECT coalesce(correlation, 7)::float8 FROM pg_stats WHERE tablename = $1 AND attname = 'a'", table)
}

func TestPinnedColumnHasItsCorrelation(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(`CREATE TABLE t (k int, a int) PARTITION BY LIST (k); CREATE TABLE early PARTITION OF t FOR VALUES IN (0) WITH (autovacuum_enabled = off);
			INSERT INTO t SELECT 0, g FROM generate_series(1, 2000) g; ANALYZE t`)
		pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin")
		db.Exec(`CREATE TABLE late PARTITION OF t FOR VALUES IN (1) WITH (autovacuum_enabled = off);
			INSERT INTO t SELECT 1, g + g % 7 * 300 FROM generate_series(1, 3000) g; CREATE TABLE twin AS TABLE late; ANALYZE twin;
			TRUNCATE early; INSERT INTO t SELECT 0, -g FROM generate_series(1, 2000) g`)
		publishCounts(db)
		pghisto(t, db.DSN, "refresh")
		if got, want := correlationOf(db, "late"), correlationOf(db, "twin"); math.Abs(got-want) > 1e-4 || correlationOf(db, "early") != -1 {
			t.Errorf("the new partition has %v where ANALYZE finds %v, and the reversed one has %v", got, want, correlationOf(db, "early"))
		}

		// This is how an earlier release left a new partition.
		db.Exec(`UPDATE pg_statistic SET stakind1 = coalesce(nullif(stakind1, 3), 0), stakind2 = coalesce(nullif(stakind2, 3), 0), stakind3 = coalesce(nullif(stakind3, 3), 0)
			WHERE starelid = 'late'::regclass`)
		try(t, db.DSN, "status").wantFailure(t, 3, "public.late.a: it lacks a correlation")
		wantRefresh(t, db, nil, "reapply public.late.a")
		pghisto(t, db.DSN, "status")

		pghisto(t, db.DSN, "revert", "t")
		if got := correlationOf(db, "early"); got != 1 {
			t.Errorf("revert left the correlation %v, and it was 1", got)
		}
	})
}

func TestPinThatLostItsRecordIsFoundAndCured(t *testing.T) {
	t.Parallel()
	db := pgtest.NewDumpable(t)
	lopsidedTable(db, "t")
	db.Exec("ALTER TABLE t ADD doc json, ALTER doc SET STATISTICS 0, REPLICA IDENTITY FULL")
	pghisto(t, db.DSN, "analyze", "t.a", "t.b", "--apply", "--pin")
	pghisto(t, db.DSN, "watch", "t.k", "--once")
	wantPhrases(t, pghisto(t, db.DSN, "status", "t.a", "t.b").stdout, "pinned")

	restored := db.DumpAndRestore("--exclude-schema=pghisto")
	restored.Exec("ANALYZE")
	pghisto(t, restored.DSN, "uninstall")
	wantStandings(t, restored.DSN, 3, map[string]string{"public.t.a": "stray pin", "public.t.b": "stray pin", "public.t.doc": "stray pin"})
	cure := regexp.MustCompile(`ALTER TABLE .*`).FindString(pghisto(t, restored.DSN, "revert", "t.a").stderr)
	restored.Exec(cure)
	wantWithin(t, restored, 1.1, "SELECT FROM t WHERE a = 0")

	pghisto(t, restored.DSN, "analyze", "t.b", "--apply", "--pin")
	pghisto(t, restored.DSN, "revert", "t.b")
	// pghisto never pins a json, so that target is the user's own choice.
	wantStandings(t, restored.DSN, 0, map[string]string{"public.t.b": "stored", "public.t.doc": "stray pin"})
}

func TestBackupsAreNotBrokenWithoutConsent(t *testing.T) {
	t.Parallel()
	// A role with pg_read_all_data concerns every database of its server.
	db := pgtest.NewPrivate(t, pgtest.Options{Version: pgtest.NewDumpable(t).Version})
	owner := db.NewRole()
	backup := db.NewRole()
	unbound := db.NewRole()
	db.Exec(`CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT g AS a FROM generate_series(1, 2000) g; ALTER TABLE t OWNER TO ` + owner.Name)
	db.Exec(fmt.Sprintf("ALTER DATABASE %s OWNER TO %s; GRANT pg_read_all_data TO %s, %s; ALTER ROLE %[4]s BYPASSRLS", db.Name, owner.Name, backup.Name, unbound.Name))
	try(t, db.DSN, "analyze", "t.a").wantFailure(t, 1, "pg_dump", owner.Name, backup.Name, "--enable-row-security", "pghisto init")
	db.DumpAndRestore("--role", backup.Name)

	warning := pghisto(t, db.DSN, "init").stderr
	wantPhrases(t, warning, "pg_dump", owner.Name, backup.Name)
	if strings.Contains(warning, unbound.Name) {
		t.Errorf("a role with BYPASSRLS is named in: %s", warning)
	}
	pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin")
	for _, advice := range [][]string{{"--role", backup.Name, "--enable-row-security"}, {"--role", owner.Name, "--enable-row-security"}, {"--role", unbound.Name}} {
		restored := db.DumpAndRestore(advice...)
		restored.Exec("ANALYZE")
		pghisto(t, restored.DSN, "refresh")
		wantStandings(t, restored.DSN, 0, map[string]string{"public.t.a": "pinned"})
		wantWithin(t, restored, 1.1, "SELECT FROM t WHERE a < 500")
		if got := correlationOf(restored, "t"); got != 1 {
			t.Errorf("%q: the correlation is %v", advice, got)
		}
	}
}

func TestUsersDistinctCountIsKept(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		lopsidedPartitions(db, "t")
		db.Exec("ALTER TABLE t_0 ALTER a SET (n_distinct = -0.05); ALTER TABLE t ALTER a SET (n_distinct_inherited = 700)")
		coarseAnalyze(db, "t")
		wantPhrases(t, pghisto(t, db.DSN, "analyze", "t.a", "--apply").stderr, "kept your setting n_distinct = -0.05", "n_distinct_inherited = 700")
		const distinct = "SELECT string_agg(n_distinct::text, ' ' ORDER BY tablename) FROM pg_stats WHERE attname = 'a' AND tablename IN ('t', 't_0')"
		if got := pgtest.Query[string](db, distinct); got != "700 -0.05" {
			t.Errorf("the distinct counts are %s", got)
		}
	})
}

func TestFunctionsOfATableFindTheUsersSearchPath(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		lopsidedTable(db, "t")
		// From 17 on such an index cannot be made, but its function can be replaced.
		db.Exec(`CREATE FUNCTION inner_f(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT $1 + 1';
			CREATE FUNCTION outer_f(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT $1 + 1'; CREATE INDEX ON t (outer_f(k));
			CREATE OR REPLACE FUNCTION outer_f(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT inner_f($1)'`)
		wantPhrases(t, pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin").stdout, "applied")
	})
}

func TestShortIdleTimeoutDoesNotEndAnApply(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	newStays(db)
	db.Exec("ALTER DATABASE " + db.Name + " SET idle_in_transaction_session_timeout = '50ms'")
	wantPhrases(t, pghisto(t, db.DSN, "analyze", staysGroup, "--apply", "--buckets", "2000").stdout, "applied")
}

func TestRenamedEnumLabelIsFollowed(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(`CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TABLE t (m mood) WITH (autovacuum_enabled = off);
			INSERT INTO t SELECT 'sad' FROM generate_series(1, 100); ANALYZE t; INSERT INTO t SELECT 'glad' FROM generate_series(1, 900)`)
		publishCounts(db)
		original := plannerState(db)
		pghisto(t, db.DSN, "analyze", "t.m", "--apply")
		db.Exec("ALTER TYPE mood RENAME VALUE 'glad' TO 'merry'")
		wantStandings(t, db.DSN, 3, map[string]string{"public.t.m": "applied, stale"})
		wantRefresh(t, db, nil, "rebuild public.t.m")
		wantStandings(t, db.DSN, 0, map[string]string{"public.t.m": "applied"})
		// The rename must not pass for an ANALYZE, whose statistics revert would put back.
		pghisto(t, db.DSN, "revert", "t.m")
		wantUnchanged(t, original, plannerState(db))
	})
}

func TestWatchAdvisesNoIdentityThatAPublicationForbids(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(`CREATE TABLE t (id int PRIMARY KEY, c int) PARTITION BY RANGE (id); CREATE TABLE t_0 PARTITION OF t DEFAULT;
			CREATE PUBLICATION cdc FOR TABLE t WITH (publish_via_partition_root);
			CREATE TABLE appended (id int PRIMARY KEY, c int); CREATE PUBLICATION inserts FOR TABLE appended WITH (publish = 'insert');
			CREATE TABLE indexed (id int NOT NULL, c int NOT NULL); CREATE UNIQUE INDEX i ON indexed (id, c); ALTER TABLE indexed REPLICA IDENTITY USING INDEX i`)
		r := try(t, db.DSN, "watch", "t.c", "--once")
		r.wantFailure(t, 1, "leave the identity as it is", "publication cdc")
		if strings.Contains(r.stderr, "ALTER TABLE") {
			t.Errorf("it advises: %s", r.stderr)
		}
		try(t, db.DSN, "watch", "appended.c", "--once").wantFailure(t, 1, "ALTER TABLE public.appended REPLICA IDENTITY FULL")

		try(t, db.DSN, "watch", "indexed.c", "--once").wantFailure(t, 1, "DROP INDEX CONCURRENTLY", "ADD UNIQUE USING INDEX")
		db.Exec("ALTER TABLE indexed ADD UNIQUE USING INDEX i")
		pghisto(t, db.DSN, "watch", "indexed.c", "--once")
		if _, err := db.Conn.Exec(t.Context(), "DROP INDEX CONCURRENTLY i"); err == nil {
			t.Error("the identity can still be dropped concurrently")
		}
		db.Exec("UPDATE indexed SET c = 1")
	})
}
