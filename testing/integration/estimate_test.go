package integration

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/testing/pgtest"
)

// estimated returns what pghisto estimate says of table t, NaN where it has no number.
func estimated(t *testing.T, db *pgtest.DB, where, agg string) float64 {
	t.Helper()
	out := pghisto(t, db.DSN, "estimate", "t", "--where", where, "--agg", agg, "--format", "json").stdout
	if e := jsonLines[struct{ Estimate *float64 }](t, out)[0].Estimate; e != nil {
		return *e
	}
	return math.NaN()
}

func wantSame(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.IsNaN(got) != math.IsNaN(want) || math.Abs(got-want) > 1e-6*max(math.Abs(want), 1) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestGoAndSQLAgreeOnEveryType(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	createAllTypes(db)
	pghisto(t, db.DSN, "analyze", "t", "--buckets", "12", "--method", "lscg")
	for _, c := range typedColumns {
		literals := c.literals(db)
		lo, hi := literals[len(literals)/3], literals[2*len(literals)/3]
		for where, ends := range map[string][2]*string{
			fmt.Sprintf("%s BETWEEN %s AND %s", c.name, quoted(lo), quoted(hi)): {&lo, &hi},
			c.name + " = " + quoted(hi):                                         {&hi, &hi}, c.name + " >= " + quoted(hi): {&hi, nil},
		} {
			wantSame(t, where, estimated(t, db, where, "count"), pgtest.Query[float64](db, "SELECT pghisto.estimate_count('t', $1, $2, $3)", c.name, ends[0], ends[1]))
		}
	}
}

func TestEveryMethodIsStoredEstimatedAndApplied(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE t AS SELECT CASE WHEN i % 10 > 0 THEN (300 * (i / 6000.0) ^ 2)::int END AS x FROM generate_series(1, 6000) i")
	truth := pgtest.Query[float64](db, "SELECT count(*)::float8 FROM t WHERE x BETWEEN 41 AND 200")
	for _, method := range builders.Methods() {
		t.Run(method.Name, func(t *testing.T) {
			db := db.With(t)
			args := []string{"t.x", "--method", method.Name, "--buckets", "16", "--apply", "--force"}
			if slices.Contains(method.Options, "window") {
				args = append(args, "--window", "1000")
			}
			if a := analyzeJSON(t, db, args...)[0]; a.Buckets > 16 || !a.Applied {
				t.Errorf("got %+v", a)
			}
			for _, agg := range []string{"count", "sum", "avg"} {
				inSQL := pgtest.Query[float64](db, "SELECT pghisto.estimate_"+agg+"('t', 'x', '41', '200')")
				wantSame(t, agg, estimated(t, db, "x BETWEEN 41 AND 200", agg+"(x)"), inSQL)
				if agg == "count" && math.Abs(inSQL-truth) > 0.25*truth {
					t.Errorf("count %v, want about %v", inSQL, truth)
				}
			}
			wantWithin(t, db, 1.3, "SELECT FROM t WHERE x BETWEEN 41 AND 200")
		})
	}
}

func TestAnExactHistogramGivesTrueAnswers(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE t AS SELECT nullif(i * i % 97, 4) AS x, 'w' || i % 5 AS word FROM generate_series(1, 970) i")
	pghisto(t, db.DSN, "analyze", "t")
	for _, where := range []string{
		"x = 9", "x IN (1, 9, 9, 500)", "x IS NULL", "x IS NOT NULL", "x > 9 AND x < 50", "20.5 >= x", "x <> 9", "x NOT IN (1, 9)",
		"x < 9999999999999999999999", "x = 1.5", "x BETWEEN 50 AND 10", "x = 9 AND x = 1", "x = 9 OR x IS NULL",
	} {
		for _, agg := range []string{"count(*)", "count(x)", "sum(x)", "avg(x)"} {
			none := map[bool]string{true: "'NaN'", false: "0"}[agg == "avg(x)"]
			wantSame(t, agg+" where "+where, estimated(t, db, where, agg), pgtest.Query[float64](db, fmt.Sprintf("SELECT coalesce(%s::float8, %s) FROM t WHERE %s", agg, none, where)))
		}
	}
	wantSame(t, "independent columns", estimated(t, db, "x = 9 AND word >= 'w3'", "count"), 8)
	for call, want := range map[string]float64{
		"estimate_count_in('t', 'x', '{1,9,09,500}')": 40, "estimate_sum_in('t', 'x', '{1,9}')": 200, "estimate_avg_in('t', 'x', '{1,9}')": 5,
		"estimate_nulls('t', 'x')": 20, "estimate_count('t', 'x', NULL, NULL)": 950, "estimate_count('t', 'x', '9', '1')": 0,
	} {
		wantSame(t, call, pgtest.Query[float64](db, "SELECT pghisto."+call), want)
	}
	try(t, db.DSN, "estimate", "t", "--agg", "sum(word)").wantFailure(t, 1, "need a column of numbers")
	try(t, db.DSN, "estimate", "t", "--where", "x = 'many'").wantFailure(t, 1, `"many" is not a number`)
	try(t, db.DSN, "estimate", "t", "--where", "y = 1").wantFailure(t, 1, "column y", "x, word")
	try(t, db.DSN, "estimate", "t", "--where", "abs(x) = 1").wantFailure(t, 2, "--where")
}

func TestWorkedExamplesOfThePapers(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE ramp AS SELECT x FROM generate_series(1, 17) x, generate_series(1, CASE x WHEN 17 THEN 19 ELSE x END);
		CREATE TABLE t AS SELECT x FROM (VALUES (10, 25), (20, 45), (50, 105), (60, 125), (70, 145)) v (x, n), generate_series(1, n)`)
	wantSame(t, "vopt", analyzeJSON(t, db, "ramp.x", "--method", "vopt", "--buckets", "2")[0].SSE, 119.5)
	for method, want := range map[string][2]float64{"lsls": {425, 21500}, "lscsg": {445, 24050}} {
		pghisto(t, db.DSN, "analyze", "t.x", "--method", method, "--buckets", "1")
		wantSame(t, method+" count", estimated(t, db, "x BETWEEN 10 AND 70", "count"), want[0])
		wantSame(t, method+" sum", estimated(t, db, "x BETWEEN 10 AND 70", "sum(x)"), want[1])
	}
}

func TestEvalComparesMethodsAndWritesNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE t AS SELECT (1e6 / i)::int AS x FROM generate_series(1, 40000) i; ANALYZE t")
	type evaluation struct {
		Method  string
		Buckets int
		P95     float64
	}
	lines := jsonLines[evaluation](t, pghisto(t, db.DSN, "eval", "t.x", "--method", "auto,equi-width", "--buckets", "200", "--format", "json").stdout)
	if len(lines) != 4 || lines[3].Method != "settings" || lines[0].Method != "planner" || lines[1].P95 >= lines[0].P95 || lines[1].P95 >= lines[2].P95 || lines[1].Buckets > 200 {
		t.Errorf("got %+v, want auto ahead of the planner and of equi-width", lines)
	}
	if pgtest.Query[bool](db, "SELECT to_regnamespace('pghisto') IS NOT NULL") {
		t.Error("eval created the schema")
	}
}
