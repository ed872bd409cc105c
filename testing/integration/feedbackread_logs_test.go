package integration

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pghisto/pghisto/feedback"
	"github.com/pghisto/pghisto/testing/pgtest"
)

var planFormats = []string{"text", "json", "yaml", "xml"}

// newTrapDB starts a server that writes every kind of log it can, and loads the tables.
func newTrapDB(t *testing.T, version int) (*pgtest.DB, []pgtest.LogFormat) {
	t.Helper()
	db := pgtest.NewPrivate(t, pgtest.Options{Version: version, Settings: map[string]string{
		"logging_collector": "on", "log_destination": "stderr,csvlog", "log_line_prefix": "%m [%p] %q%u@%d ",
		"autovacuum": "off", "jit": "off", "max_parallel_workers_per_gather": "0",
	}})
	formats := []pgtest.LogFormat{pgtest.Stderr, pgtest.CSVLog}
	if db.Version >= 15 {
		db.Exec("ALTER SYSTEM SET log_destination = 'stderr,csvlog,jsonlog'")
		db.Restart(pgtest.Clean)
		formats = append(formats, pgtest.JSONLog)
	}
	db.Loopback("loop")
	db.Exec(trapSchema)
	db.Exec("VACUUM ANALYZE")
	return db, formats
}

func readRecords(t *testing.T, text []byte) []feedback.Record {
	t.Helper()
	scanner := feedback.NewScanner(bytes.NewReader(text), "-")
	defer scanner.Close()
	scanner.OnProblem = func(p feedback.Problem) { t.Error(p) }
	var records []feedback.Record
	for scanner.Scan() {
		records = append(records, scanner.Record())
	}
	return records
}

// inTrap runs do after a trap's setup and undoes both.
func inTrap(db *pgtest.DB, tr trap, do func()) {
	db.Exec("BEGIN;" + tr.setup)
	do()
	db.Exec("ROLLBACK; DEALLOCATE ALL")
}

// verdict is what must agree between executions. A count is compared with count(*) instead.
type verdict struct {
	Table, Predicate string
	Reason           feedback.Reason
}

// checkTrap compares a trap's records with the expected reasons and the true counts.
func checkTrap(t *testing.T, db *pgtest.DB, tr trap, records []feedback.Record) []verdict {
	t.Helper()
	var found []verdict
	var reasons []feedback.Reason
	for _, r := range records {
		found, reasons = append(found, verdict{r.Table, r.Predicate.SQL(), r.Reason}), append(reasons, r.Reason)
		if !r.Usable() {
			continue
		}
		truth := pgtest.Query[float64](db, "SELECT count(*)::float8 FROM "+r.Relation()+" WHERE "+r.Predicate.SQL())
		if math.Abs(r.Rows-truth) > r.Slack || r.Slack > 0 && db.Version >= 18 {
			t.Errorf("%.200s\n%s has %v ± %v rows, but count(*) is %v", tr.query, r.Predicate.SQL(), r.Rows, r.Slack, truth)
		}
		if r.TableRows != feedback.Unknown {
			const rounding = 3 // of two averages over three processes
			if size := pgtest.Query[float64](db, "SELECT count(*)::float8 FROM "+r.Relation()); math.Abs(r.TableRows-size) > rounding {
				t.Errorf("%.200s\nthe table has %v rows, not %v", tr.query, size, r.TableRows)
			}
		}
	}
	if want := tr.verdicts(db.Version); !slices.Equal(reasons, want) {
		t.Errorf("%.200s\ngot %q, want %q", tr.query, found, want)
	}
	return found
}

func TestFeedbackTraps(t *testing.T) {
	t.Parallel()
	pgtest.ForEndVersions(t, func(t *testing.T, version int) {
		db, logFormats := newTrapDB(t, version)
		logged := checkLogs(t, db, logFormats)
		checkPastes(t, db, logged)
	})
}

// marker is a query whose record separates one trap's from the next in a log.
const marker = "SELECT FROM pg_am WHERE amname = 'marker'"

// checkLogs runs the traps under auto_explain, and returns the verdicts on each.
func checkLogs(t *testing.T, db *pgtest.DB, logFormats []pgtest.LogFormat) [][]verdict {
	db.Exec("LOAD 'auto_explain'; SET auto_explain.log_analyze = on; SET auto_explain.log_min_duration = 0")
	for i, format := range planFormats {
		db.Exec(fmt.Sprintf(`SET auto_explain.log_format = %s; SET auto_explain.log_verbose = %t;
			SET auto_explain.log_buffers = %[2]t; SET auto_explain.log_timing = %t`, format, i%2 == 1, i < 2))
		for _, tr := range traps {
			inTrap(db, tr, func() { db.Exec(tr.query) })
			db.Exec(marker)
		}
	}
	db.Exec("SET auto_explain.log_min_duration = -1")

	records := readRecords(t, db.Log(logFormats[0]))
	for _, format := range logFormats[1:] {
		other := readRecords(t, db.Log(format))
		for i := range min(len(other), len(records)) {
			other[i].Line = records[i].Line
		}
		if diff := cmp.Diff(records, other); diff != "" {
			t.Errorf("the %s log differs from stderr:\n%s", format, diff)
		}
	}
	var found [][]verdict
	for i := range len(planFormats) * len(traps) {
		tr := traps[i%len(traps)]
		end := slices.IndexFunc(records, func(r feedback.Record) bool { return r.Table == "pg_am" })
		if end < 0 || records[end].Database != db.Name || records[end].Time.IsZero() {
			t.Fatalf("no marker with a database and a time follows %s", tr.query)
		}
		found, records = append(found, checkTrap(t, db, tr, records[:end])), records[end+1:]
		if diff := cmp.Diff(found[i%len(traps)], found[i]); diff != "" {
			t.Errorf("%s\n%s differs from text:\n%s", tr.query, planFormats[i/len(traps)], diff)
		}
	}
	return found
}

// checkPastes runs the traps under EXPLAIN, verbose in the formats where the log was not.
func checkPastes(t *testing.T, db *pgtest.DB, logged [][]verdict) {
	for i, format := range planFormats {
		for j, tr := range traps {
			// Without the query's text only the catalog can show that an index is partial.
			if tr.logOnly || slices.Contains(tr.want, feedback.HiddenCondition) {
				continue
			}
			var lines []string
			inTrap(db, tr, func() {
				lines = pgtest.Column[string](db, fmt.Sprintf("EXPLAIN (ANALYZE, VERBOSE %t, FORMAT %s) %s", i%2 == 0, format, tr.query))
			})
			found := checkTrap(t, db, tr, readRecords(t, []byte(strings.Join(lines, "\n"))))
			if diff := cmp.Diff(logged[j], found); diff != "" {
				t.Errorf("%s\nEXPLAIN's %s differs from the log:\n%s", tr.query, format, diff)
			}
		}
	}
}
