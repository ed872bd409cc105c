package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pghisto/pghisto/testing/pgtest"
)

const sampleServerLog = "../../feedback/testdata/postgresql.log"

type parsedRecord struct {
	Table, Predicate string
	Rows             *float64
	PlannedRows      *float64 `json:"planned_rows"`
	Usable           bool
	Reason           string
}

// pipeInto runs pghisto with text as its standard input.
func pipeInto(t *testing.T, text, dsn string, args ...string) result {
	t.Helper()
	p := command(t, dsn, args...)
	p.Stdin = strings.NewReader(text)
	return p.start().wait()
}

func TestFeedbackParse(t *testing.T) {
	t.Parallel()
	run := pghisto(t, "", "feedback", "parse", sampleServerLog, "--format", "json")
	want := []parsedRecord{
		{"customers", "region = 2", new(10.0), new(10.0), true, ""},
		{"orders", "status = 'new'::text", new(3.0), new(500.0), false, "may have stopped early: under Limit"},
	}
	if diff := cmp.Diff(want, jsonLines[parsedRecord](t, run.stdout)[2:4]); diff != "" {
		t.Error(diff)
	}
	wantPhrases(t, run.stderr, "16 plans in 1 file: 20 records, 16 usable", "4  may have stopped early")

	const unanalyzed = "Seq Scan on t  (cost=0.00..1.00 rows=1200 width=4)\n  Filter: (a = '\x1b[2J')\n"
	run = pipeInto(t, strings.Repeat("LOG:  duration: 1 ms  plan:\n\t{\n", 25)+unanalyzed, "", "feedback", "parse")
	wantPhrases(t, run.stdout, `-        1,200  t                     a = '\x1b[2J'  -- unusable: no actual row counts`)
	run.wantFailure(t, 0, "stdin:39: the plan is cut short", "and 5 more", "auto_explain.log_analyze = on")

	pipeInto(t, "LOG:  checkpoint starting\n", "", "feedback", "parse", "-").wantFailure(t, 1, "no plans found", "session_preload_libraries")
	try(t, "", "feedback", "parse", sampleServerLog, "missing.log").wantFailure(t, 1, "missing.log")
	try(t, "", "feedback", "parse").wantFailure(t, 2, "name a log")
	try(t, "", "feedback", "parse", sampleServerLog, "--encoding", "klingon").wantFailure(t, 2, "unknown encoding")
}

func TestFeedbackParseKeepsOrderAcrossBatches(t *testing.T) {
	t.Parallel()
	sample, err := os.ReadFile(sampleServerLog)
	if err != nil {
		t.Fatal(err)
	}
	const copies = 100
	run := pipeInto(t, strings.Repeat(string(sample), copies), "", "feedback", "parse", "--format", "json")
	records := jsonLines[struct{ Line int }](t, run.stdout)
	perCopy, lines := len(records)/copies, strings.Count(string(sample), "\n")
	if perCopy != 20 {
		t.Fatalf("%d records\n%s", len(records), run.stderr)
	}
	for i, r := range records {
		if want := records[i%perCopy].Line + i/perCopy*lines; r.Line != want {
			t.Fatalf("record %d is from line %d, want %d", i, r.Line, want)
		}
	}
}

func TestFeedbackCollect(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE SCHEMA app; CREATE TABLE app.t AS SELECT generate_series(1, 1000) AS a, 'x;y' AS b;
		ALTER DATABASE ` + db.Name + ` SET search_path = app`)
	queries := filepath.Join(t.TempDir(), "queries.sql")
	if err := os.WriteFile(queries, []byte("-- ranges\nSELECT * FROM t WHERE a < 11;\r\nSELECT count(*)\nFROM t WHERE b = 'x;y' -- all"), 0o644); err != nil {
		t.Fatal(err)
	}
	collected := pghisto(t, db.DSN, "feedback", "collect", queries)
	type record struct {
		Table, Predicate, Database string
		Rows                       int
		Usable                     bool
	}
	got := jsonLines[record](t, pipeInto(t, collected.stdout, "", "feedback", "parse", "--format", "json").stdout)
	if diff := cmp.Diff([]record{{"app.t", "a < 11", db.Name, 10, true}, {"app.t", "b = 'x;y'::text", db.Name, 1000, true}}, got); diff != "" {
		t.Error(diff)
	}
	pipeInto(t, "-- nothing", db.DSN, "feedback", "collect").wantFailure(t, 1, "no queries")
	try(t, db.DSN, "feedback", "collect", queries, "--timeout", "0s").wantFailure(t, 2, "--timeout")
}

func TestFeedbackCollectChangesNothing(t *testing.T) {
	t.Parallel()
	pgtest.EndVersions(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(`CREATE TABLE t AS SELECT generate_series(1, 10) AS a; CREATE SEQUENCE s;
			CREATE FUNCTION wipe() RETURNS int LANGUAGE sql AS 'DELETE FROM t RETURNING a';
			CREATE FUNCTION reset_and_wipe() RETURNS int LANGUAGE plpgsql AS 'BEGIN RESET transaction_read_only; DELETE FROM t; RETURN 1; END'`)
		const state = `SELECT concat((SELECT sum(a) FROM t), (SELECT is_called FROM s),
			(SELECT count(*) FROM pg_class WHERE relnamespace = 'public'::regnamespace))`
		before := pgtest.Query[string](db, state)
		run := pipeInto(t, `COMMIT; DELETE FROM t; CREATE TABLE u AS TABLE t; SELECT * INTO u FROM t;
			WITH gone AS (DELETE FROM t RETURNING a) SELECT * FROM gone;
			SELECT wipe();
			SELECT nextval('s');
			SELECT set_config('transaction_read_only', 'off', true), wipe();
			SELECT reset_and_wipe();
			SELECT set_config('statement_timeout', '0', false), set_config('search_path', 'nowhere', false), pg_advisory_lock(7);
			SELECT pg_sleep(60);
			SELECT * FROM t WHERE a = $1;
			SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(0.1);
			SELECT * FROM t WHERE a > 4`, db.DSN, "feedback", "collect", "--timeout", "500ms")
		run.wantFailure(t, 1, "stdin:1: only queries are run, not COMMIT", "stdin:2: ERROR: cannot execute", "stdin:3: ERROR: cannot execute DELETE",
			"stdin:4: ERROR: cannot execute nextval", "stdin:5: ERROR: cannot set transaction read-write", "stdin:8: ERROR: canceling statement",
			"--timeout is 500ms", "stdin:9: ", "in place of $1", "stdin:10: FATAL", "of 14 statements gave no plan")
		if after := pgtest.Query[string](db, state); after != before {
			t.Errorf("the database went from %s to %s", before, after)
		}
		wantPhrases(t, pipeInto(t, run.stdout, "", "feedback", "parse").stdout, "public.t              a > 4")
	})
}

func TestFeedbackCollectFreesAdvisoryLocks(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	// The second query divides by zero if the first one's lock is still held.
	run := pipeInto(t, `SELECT pg_advisory_lock(7);
		SELECT 1 / (1 - count(*)) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()`, db.DSN, "feedback", "collect")
	run.wantFailure(t, 0, "collected 2 plans")
}
