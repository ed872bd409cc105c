package integration

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func TestPartitionsAndParentsFromOnePass(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Loopback("shard")
		db.Exec(`CREATE TABLE t (part int, key int) PARTITION BY LIST (part);
			CREATE TABLE t_1 (gone text, key int, part int) WITH (autovacuum_enabled = off);
			ALTER TABLE t_1 DROP gone;
			ALTER TABLE t ATTACH PARTITION t_1 FOR VALUES IN (1);
			CREATE TABLE t_2 PARTITION OF t FOR VALUES IN (2) PARTITION BY HASH (key);
			CREATE TABLE t_2a PARTITION OF t_2 FOR VALUES WITH (MODULUS 2, REMAINDER 0) WITH (autovacuum_enabled = off);
			CREATE TABLE t_2b PARTITION OF t_2 FOR VALUES WITH (MODULUS 2, REMAINDER 1) WITH (autovacuum_enabled = off);
			CREATE TABLE t_empty PARTITION OF t DEFAULT WITH (autovacuum_enabled = off);
			CREATE TABLE remote WITH (autovacuum_enabled = off) AS SELECT 3 AS part, i / 4 AS key FROM generate_series(0, 11999) i;
			CREATE FOREIGN TABLE t_3 PARTITION OF t FOR VALUES IN (3) SERVER shard OPTIONS (table_name 'remote');
			INSERT INTO t SELECT 1 + i % 2, i / 10 FROM generate_series(0, 19999) i`)
		before := plannerState(db)
		if all := analyzeJSON(t, db, "t.key", "--apply", "--pin"); len(all) != 7 || all[0].Table != "public.t" || all[0].Rows != 32_000 || all[0].Distinct != 3000 {
			t.Errorf("got %+v", all)
		}
		wantWithin(t, db, 1.02, "SELECT FROM t GROUP BY key", "SELECT FROM t_2 GROUP BY key", "SELECT FROM t_3", "SELECT FROM t WHERE key BETWEEN 1500 AND 2500")
		pghisto(t, db.DSN, "revert", "t.key")
		wantState(t, db, "after revert", before)

		// TABLESAMPLE on the parent would read the foreign partition whole, and so count it five times.
		if a := analyzeJSON(t, db, "t.key", "--sample", "20%", "--seed", "1")[0]; a.Rows < 30_000 || a.Rows > 34_000 {
			t.Errorf("a sample finds %v rows, want about 32,000", a.Rows)
		}
	})
}

func TestInheritanceKeepsBothRows(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(`CREATE TABLE t (key int); CREATE TABLE a () INHERITS (t); CREATE TABLE b () INHERITS (t); CREATE TABLE ab () INHERITS (a, b);
			INSERT INTO t SELECT i % 50 FROM generate_series(1, 1000) i;
			INSERT INTO a SELECT i % 300 FROM generate_series(1, 1000) i;
			INSERT INTO ab SELECT i FROM generate_series(0, 999) i`)
		if a := analyzeJSON(t, db, "t.key", "--apply")[0]; a.Rows != 3000 {
			t.Errorf("got %+v", a)
		}
		wantWithin(t, db, 1.02, "SELECT FROM t GROUP BY key", "SELECT FROM ONLY t GROUP BY key", "SELECT FROM t WHERE key < 40", "SELECT FROM a GROUP BY key")
		wantSame(t, "the SQL estimate", pgtest.Query[float64](db, "SELECT pghisto.estimate_count('a', 'key', NULL, NULL)"), 2000)
		// Its child was counted under a, so b gets no histogram with children rather than a wrong one.
		try(t, db.DSN, "show", "b.key").wantFailure(t, 1, "no histogram")
	})
}

func TestViewsAndMaterializedViews(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + `; CREATE FUNCTION top() RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN (SELECT max(id) FROM t); END';
			CREATE VIEW v AS SELECT x FROM t WHERE id <= (SELECT top() / 2);
			CREATE MATERIALIZED VIEW m AS SELECT x FROM t`)
		if a := analyzeJSON(t, db, "v.x")[0]; a.Rows != 10_000 {
			t.Errorf("got %+v", a)
		}
		try(t, db.DSN, "apply", "v.x").wantFailure(t, 1, "is a view")
		try(t, db.DSN, "analyze", "pg_class.relpages", "--apply").wantFailure(t, 1, "system catalog", "run ANALYZE")
		pghisto(t, db.DSN, "analyze", "m.x", "--apply", "--pin")
		wantWithin(t, db, 1.1, "SELECT FROM m WHERE x > 20000")
		pghisto(t, db.DSN, "revert", "m")
	})
}

func TestShardsAreSummarizedWhereTheyLive(t *testing.T) {
	t.Parallel()
	db := pgtest.NewPrivate(t, pgtest.Options{Settings: map[string]string{"log_statement": "all"}})
	db.Loopback("shard")
	db.Exec(longTail + `; ALTER TABLE t ADD word text; UPDATE t SET word = 'w' || id % 3;
		CREATE FOREIGN TABLE f (x int, word text) SERVER shard OPTIONS (table_name 't')`)
	pghisto(t, db.DSN, "analyze", "f", "--apply", "--growth", "0")
	wantWithin(t, db, 1.01, "SELECT FROM f", "SELECT FROM f WHERE word = 'w1'")
	wantPhrases(t, string(db.Log(pgtest.Stderr)), "SELECT x, count(*) FROM public.t GROUP BY 1", "SELECT word, count(*) FROM public.t GROUP BY 1")
}

// file_fdw cannot group, and scales the row count by the file's size.
func TestForeignFile(t *testing.T) {
	t.Parallel()
	db := pgtest.NewPrivate(t, pgtest.Options{})
	path, err := db.Server.WriteFile(t.Context(), "rows.csv", []byte(strings.Repeat("1,a rather long line of text\n2,b\n2,b\n", 30_000)))
	if err != nil {
		t.Fatal(err)
	}
	db.Exec(`CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
		CREATE FOREIGN TABLE f (x int, word text) SERVER files OPTIONS (format 'csv', filename ` + quoted(path) + ")")
	pghisto(t, db.DSN, "analyze", "f", "--apply", "--growth", "0")
	wantWithin(t, db, 1.02, "SELECT FROM f", "SELECT FROM f WHERE x = 2")
}

func TestUnreachableShardIsExplained(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Loopback("shard")
	db.Exec("ALTER SERVER shard OPTIONS (SET dbname 'absent'); CREATE FOREIGN TABLE f (x int) SERVER shard")
	try(t, db.DSN, "analyze", "f").wantFailure(t, 1, `"absent" does not exist`, "user mapping")
}
