package integration

import (
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// analysis is a line of analyze --format json.
type analysis struct {
	Table    string
	Columns  []string
	Method   string
	Sample   string
	Exact    bool
	Applied  bool
	Reason   string
	Rows     float64
	NullFrac float64 `json:"null_frac"`
	Distinct float64 `json:"n_distinct"`
	SSE      float64
	Buckets  int
}

func analyzeJSON(t *testing.T, db *pgtest.DB, args ...string) []analysis {
	t.Helper()
	return jsonLines[analysis](t, pghisto(t, db.DSN, append([]string{"analyze", "--format", "json"}, args...)...).stdout)
}

// typedColumn is a column of the table of all types: an expression of n, which is skewed, and its odd values.
type typedColumn struct {
	name, declared, value string
	odd                   []string
}

var typedColumns = []typedColumn{
	{"c_small", "smallint", "n - 50", []string{"-32768", "32767"}},
	{"c_int", "int", "n * 3", []string{"-2147483648"}},
	{"c_big", "bigint", "9007199254740992 + n", []string{"9223372036854775807", "-9223372036854775808"}},
	{"c_real", "real", "n / 7.0", []string{"NaN", "Infinity", "-0", "0", "1e-30"}},
	{"c_double", "float8", "n / 7.0", []string{"NaN", "-Infinity", "1.7e308", "-1.7e308"}},
	{"c_numeric", "numeric", "1e20 + n / 1000.0", []string{"NaN", "Infinity", "1.0", "1.00", "-0.00012", "1e400"}},
	{"c_money", "numeric(8,2)", "n / 3.0", nil},
	{"c_date", "date", "date '2024-01-01' + n", []string{"infinity", "-infinity", "0044-03-15 BC"}},
	{"c_time", "time", "time '00:00' + n * interval '61.5 s'", []string{"24:00:00"}},
	{"c_stamp", "timestamp(0)", "timestamp '2024-01-01' + n * interval '1 hour'", []string{"infinity", "4713-01-01 BC"}},
	{"c_zoned", "timestamptz", "timestamptz '2024-03-01 00:00+00' + n * interval '1 day 0.25 s'", []string{"-infinity", "0001-01-01 00:00+00 BC"}},
	{"c_span", "interval", "n * interval '7 hours'", []string{"1 day", "24 hours", "-1 mons +2 days", "-1 days -01:00", "3 years"}},
	{"c_months", "interval year to month", "n * interval '1 month'", nil},
	{"c_text", `text COLLATE "en-x-icu"`, "chr(65 + n % 2 * 32 + n % 26) || n", []string{"", " ", "NULL", `a"b\c,{}`, "it's", "Ärger", "$pghisto$"}},
	{"c_varchar", "varchar(12)", "'v' || n", nil},
	{"c_char", "char(6)", "'c' || n", []string{""}},
	{"c_uuid", "uuid", "md5(n::text)::uuid", nil},
	{"c_bool", "bool", "n < 3", nil},
	{"c_enum", "mood", "(enum_range(NULL::mood))[1 + n % 3]", nil},
	{"c_even", "nested_even", "n * 2", nil},
	{"c_mood", "known_mood", "(enum_range(NULL::mood))[1 + n % 3]", nil},
}

func createAllTypes(db *pgtest.DB) {
	db.Exec(`CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
		CREATE DOMAIN known_mood AS mood;
		CREATE DOMAIN even AS int CHECK (VALUE % 2 = 0);
		CREATE DOMAIN nested_even AS even`)
	var declared, values []string
	for _, c := range typedColumns {
		declared, values = append(declared, c.name+" "+c.declared), append(values, c.value)
	}
	db.Exec(fmt.Sprintf(`CREATE TABLE t (%s, doc jsonb) WITH (autovacuum_enabled = off);
		INSERT INTO t SELECT %s FROM (SELECT (600 * (i / 3000.0) ^ 3)::int AS n FROM generate_series(1, 3000) i) s`,
		strings.Join(declared, ", "), strings.Join(values, ", ")))
	for _, c := range typedColumns {
		for _, odd := range c.odd {
			db.Exec(fmt.Sprintf("INSERT INTO t (%s) SELECT $1::text::%s FROM generate_series(1, 30)", c.name, c.declared), odd)
		}
	}
}

// operand names a column so that it can be compared: a domain over an enum has no operators.
func (c typedColumn) operand() string {
	if c.declared == "known_mood" {
		return c.name + "::mood"
	}
	return c.name
}

// literals returns a few of the column's values in order, the odd ones too.
func (c typedColumn) literals(db *pgtest.DB) []string {
	return pgtest.Column[string](db, fmt.Sprintf(`
		SELECT v::text FROM (SELECT %s AS v, count(*) AS n, row_number() OVER (ORDER BY %[1]s) AS i FROM t WHERE %[1]s IS NOT NULL GROUP BY 1) s
		WHERE n IN (30, 60) OR i %% 170 = 2 ORDER BY i`, c.operand()))
}

func quoted(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// Unusual settings on pghisto's side must not change what it stores or installs.
const unusualSettings = "-c DateStyle=SQL,DMY -c TimeZone=Asia/Kathmandu -c IntervalStyle=sql_standard -c extra_float_digits=-5 -c standard_conforming_strings=off"

func TestEveryTypeIsCountedAppliedAndReverted(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		createAllTypes(db)
		db.Exec("ANALYZE t")
		before := plannerState(db)
		settings := unusualSettings
		if db.Version >= 19 {
			settings, _, _ = strings.Cut(settings, " -c standard_conforming") // It can no longer be turned off.
		}
		unusual := func(args ...string) result {
			p := command(t, db.DSN, args...)
			p.Env = append(os.Environ(), "PGOPTIONS="+settings)
			r := p.start().wait()
			if r.code != 0 {
				t.Fatalf("pghisto %q: %+v", args, r)
			}
			return r
		}
		// Columns that are named are applied even if they gain nothing.
		args := []string{"analyze", "--apply", "--format", "json"}
		for _, c := range typedColumns {
			args = append(args, "t."+c.name)
		}
		run := unusual(args...)
		for i, a := range jsonLines[analysis](t, run.stdout) {
			c := typedColumns[i]
			want := pgtest.Query[[]float64](db, fmt.Sprintf("SELECT ARRAY[count(DISTINCT %s), 1 - count(%[1]s) / count(*)::float8] FROM t", c.operand()))
			if !a.Applied || a.Distinct != want[0] || math.Abs(a.NullFrac-want[1]) > 1e-9 {
				t.Errorf("%s: got %+v, want distinct and NULL fraction %v", c.name, a, want)
			}
			for _, literal := range c.literals(db) {
				wantWithin(t, db, 1.3, "SELECT FROM t WHERE "+c.operand()+" = "+quoted(literal), "SELECT FROM t WHERE "+c.operand()+" >= "+quoted(literal))
			}
		}
		// Few buckets make bounds that no row has, which must still be values of the type.
		wantPhrases(t, unusual("analyze", "t", "--apply", "--force", "--buckets", "9").stderr, "public.t.doc: skipped", "jsonb")
		unusual("show", "t", "--lines", "5")
		unusual("revert", "t")
		if after := plannerState(db); after != before {
			t.Errorf("revert left\n%.2000s\nwant\n%.2000s", after, before)
		}
	})
}

// These have no fast path, and an order that is not that of their text.
var otherTypes = []typedColumn{
	{"c_citext", "ext.citext", "CASE i % 2 WHEN 0 THEN 'k' ELSE 'K' END || n", nil},
	{"c_ltree", "ext.ltree", "(n % 7 || '.' || n)::ext.ltree", nil},
	{"c_inet", "inet", "inet '9.255.255.240' + n", nil},
	{"c_cidr", "cidr", "(n || '.0.0.0/8')::cidr", nil},
	{"c_bytea", "bytea", "int4send(n * 999)", nil},
	{"c_money", "money", "n * 77 - 900", nil},
	{"c_mac", "macaddr", "lpad(to_hex(n), 12, '0')::macaddr", nil},
	{"c_bits", "bit(8)", "n::bit(8)", nil},
}

func TestAnyTypeWithAnOrderWorksByItsOwnOperators(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		var declared, values []string
		targets := []string{"t.(c_citext,c_inet)"}
		for _, c := range otherTypes {
			declared = append(declared, c.name+" "+c.declared)
			values = append(values, c.value)
			targets = append(targets, "t."+c.name)
		}
		db.Exec(fmt.Sprintf(`CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext; CREATE EXTENSION ltree SCHEMA ext; SET search_path = public, ext;
			ALTER DATABASE %s SET bytea_output = escape; CREATE TABLE t (%s) WITH (autovacuum_enabled = off);
			INSERT INTO t SELECT %s FROM (SELECT i, (40 * (i / 2000.0) ^ 2)::int AS n FROM generate_series(1, 2000) i) s;
			SET default_statistics_target = 1; ANALYZE t`, db.Name, strings.Join(declared, ", "), strings.Join(values, ", ")))
		original := plannerState(db)
		analyzeAndApply(t, db.DSN, targets, "--growth", "0")
		for _, c := range otherTypes {
			literal := quoted(pgtest.Query[string](db, fmt.Sprintf("SELECT format('%%s', %s) FROM t ORDER BY %[1]s OFFSET 1200 LIMIT 1", c.name)))
			wantWithin(t, db, 1.01, "SELECT FROM t WHERE "+c.name+" = "+literal, "SELECT FROM t WHERE "+c.name+" > "+literal, "SELECT FROM t GROUP BY "+c.name)
		}
		wantWithin(t, db, 1.01, "SELECT FROM t WHERE c_citext = 'k16' AND c_inet = '10.0.0.0'")
		wantSame(t, "the estimate", estimated(t, db, "c_citext = 'K3'", "count"), pgtest.Query[float64](db, "SELECT count(*)::float8 FROM t WHERE c_citext = 'k3'"))
		// Few buckets must not make values up, which the type might not take.
		analyzeAndApply(t, db.DSN, targets[1:], "--buckets", "5", "--max-size", "12", "--force")
		pghisto(t, db.DSN, "revert", "t")
		wantUnchanged(t, original, plannerState(db))
	})
}

func TestUnsupportedTypeIsRefusedByName(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE t (doc json, spots point[], stay daterange, words tsvector, relation regclass)")
	try(t, db.DSN, "analyze", "t.doc").wantFailure(t, 1, "public.t.doc", "unsupported type json")
	try(t, db.DSN, "analyze", "t").wantFailure(t, 1, "no column of a supported type")
}

func TestOtherEncodings(t *testing.T) {
	t.Parallel()
	for encoding, rare := range map[string]string{"LATIN1": `E'caf\xe9'`, "WIN1251": `E'\xb8\xe6'`, "SQL_ASCII": `E'\xff\xfe'`} {
		t.Run(encoding, func(t *testing.T) {
			db := pgtest.NewWith(t, pgtest.DatabaseOptions{Encoding: encoding})
			db.Exec(`CREATE TABLE t AS SELECT CASE WHEN i <= 70 THEN ` + rare + ` ELSE E'\xe0' || i % 50 END AS word FROM generate_series(1, 5000) i; ANALYZE t`)
			state := func() string {
				return pgtest.Query[string](db, "SELECT md5(s::text) FROM pg_stats s WHERE tablename = 't'")
			}
			before := state()
			pghisto(t, db.DSN, "analyze", "t.word", "--apply", "--growth", "0")
			wantWithin(t, db, 1.01, "SELECT FROM t WHERE word = "+rare, "SELECT FROM t WHERE word < "+rare)
			pghisto(t, db.DSN, "apply", "t.word", "--growth", "0")
			pghisto(t, db.DSN, "revert", "t.word")
			if state() != before {
				t.Error("revert did not put the statistics back")
			}
		})
	}
}

func TestWideValuesStayOutOfTheCatalog(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE t AS SELECT CASE WHEN i % 10 = 0 THEN (SELECT string_agg(md5(i || '/' || j), '') FROM generate_series(1, 100) j)
		WHEN i % 10 = 1 THEN repeat(i::text, 1100) ELSE 'short ' || i % 10 END AS body FROM generate_series(1, 2000) i`)
	run := pghisto(t, db.DSN, "analyze", "t.body", "--apply")
	wantPhrases(t, run.stderr, "400 rows have values of over 1024 bytes")
	if size := pgtest.Query[int](db, "SELECT length(concat(most_common_vals, histogram_bounds)) FROM pg_stats WHERE tablename = 't'"); size > 200 {
		t.Errorf("the statistics hold %d characters", size)
	}
	wantWithin(t, db, 1.01, "SELECT FROM t WHERE body = 'short 5'", "SELECT FROM t WHERE body IS NOT NULL", "SELECT FROM t GROUP BY body")
}
