package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/builders/sketch"
	"github.com/pghisto/pghisto/testing/pgtest"
)

func TestWatchFollowsEveryKindOfChangeWithOneScan(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		w := newWatched(t, db, "t.v", watchTable)
		w.start()
		w.change("INSERT INTO t VALUES (-1, 9223372036854775807), (-2, -9223372036854775808), (-3, NULL)",
			"UPDATE t SET v = CASE WHEN v IS NULL THEN 5 WHEN v < 10 THEN NULL ELSE v * 1000003 END WHERE id BETWEEN 1 AND 500",
			"UPDATE t SET note = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 500) i) WHERE id = 50",
			"UPDATE t SET v = 1, id = -50 WHERE id = 50",
			"DELETE FROM t WHERE id % 3 = 0",
			"BEGIN; DELETE FROM t; ROLLBACK",
			"BEGIN; INSERT INTO t VALUES (-4, 4); SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; COMMIT",
			"INSERT INTO t VALUES (1, 1), (-5, 5) ON CONFLICT (id) DO UPDATE SET v = 77")
		w.change("ALTER TABLE t DROP COLUMN note, ADD COLUMN extra int DEFAULT 3", "ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO t",
			"VACUUM FULL t", "UPDATE t SET v = v / 2 WHERE id < 100")
		w.change("BEGIN; INSERT INTO t VALUES (-6, 6); TRUNCATE t; INSERT INTO t VALUES (1, 1); COMMIT")
		w.change("INSERT INTO t SELECT i, i * i FROM generate_series(2::bigint, 60000) i")
		w.stop()
		w.Exec("DELETE FROM t WHERE id % 2 = 0")
		w.catchUp()
		w.wantScans(1)
		if rows := w.stored("t.v").Rows(); rows < 29_990 || rows > 30_010 {
			t.Errorf("the histogram has %v rows, want 30000", rows)
		}
	})
}

func TestWatchTakesEveryTypeThatHasASketch(t *testing.T) {
	t.Parallel()
	db := pgtest.NewWith(t, pgtest.DatabaseOptions{Encoding: "WIN1252"})
	db.Exec("SET client_encoding = UTF8; CREATE DOMAIN price AS numeric(8, 2)")
	for typ, values := range map[string]string{
		"smallint":    "-32768,0,32767",
		"real":        "NaN,-Infinity,0,1.5",
		"float8":      "Infinity,1e308,-1e-300",
		"numeric":     "NaN,0.001,-123456789.5",
		"price":       "1.50,999999.99",
		"date":        "infinity,0044-03-15 BC,2024-02-29",
		"time":        "00:00,24:00",
		"timestamp":   "-infinity,2024-01-01 01:02:03.000004",
		"timestamptz": "infinity,1999-12-31 23:59:59+05",
		"interval":    "1 year,-3 days 4 hours",
		"bool":        "t,f",
	} {
		// The other column holds a byte that has no counterpart in UTF-8.
		insert := fmt.Sprintf(`INSERT INTO t SELECT convert_from('\x81', 'WIN1252'), v::%s FROM unnest(string_to_array('%s', ',') || NULL::text) v`, typ, values)
		w := newWatched(t, db, `t."größe"`, fmt.Sprintf(`CREATE TABLE t (other text, "größe" %s); ALTER TABLE t REPLICA IDENTITY FULL; %s`, typ, insert))
		w.options.SketchBytes = sketch.MinBytes
		w.catchUp()
		w.Exec("DELETE FROM t;" + insert + ";" + insert)
		w.catchUp()
		w.wantScans(1)
		if h := w.stored(w.target); len(h.Heavy) != strings.Count(values, ",")+1 || h.Nulls != 2 || h.Heavy[0].Rows != 2 {
			t.Errorf("%s: %+v", typ, h)
		}
		w.check(w.dropAll())
		w.Exec("DROP TABLE t")
	}
}

func TestWatchNeedsNoFullIdentityForAKeyColumn(t *testing.T) {
	t.Parallel()
	w := newWatched(t, pgtest.New(t), "t.b", `
		CREATE TABLE t (a int, b int, c int, PRIMARY KEY (a, b));
		INSERT INTO t SELECT i, i % 10, 0 FROM generate_series(1, 100) i`)
	w.catchUp()
	w.Exec("UPDATE t SET c = 1; UPDATE t SET a = -a WHERE a < 20; UPDATE t SET b = 99 WHERE a > 80; DELETE FROM t WHERE b = 3")
	w.catchUp()
	w.wantScans(1)
}

func TestWatchSeesDefaultsThatWereNeverWritten(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		w := newWatched(t, db, "t.added", watchTable+"ALTER TABLE t ADD COLUMN added int DEFAULT 42")
		w.catchUp()
		w.Exec("UPDATE t SET added = 1 WHERE id < 10; UPDATE t SET v = 0 WHERE id < 20; DELETE FROM t WHERE id < 30")
		w.catchUp()
	})
}

const watchPartitions = `
	CREATE TABLE p (k int, v int) PARTITION BY LIST (k);
	CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
	CREATE TABLE p2 (gone int, v int, k int) PARTITION BY RANGE (v);
	ALTER TABLE p2 DROP COLUMN gone;
	CREATE TABLE p2a PARTITION OF p2 DEFAULT;
	ALTER TABLE p ATTACH PARTITION p2 FOR VALUES IN (2);
	ALTER TABLE p1 REPLICA IDENTITY FULL;
	ALTER TABLE p2a REPLICA IDENTITY FULL;
	INSERT INTO p SELECT 1 + i % 2, i FROM generate_series(1, 1000) i;`

func TestWatchFollowsPartitionsAsTheyComeAndGo(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		w := newWatched(t, db, "p.v", watchPartitions)
		w.start()
		w.change("UPDATE p SET k = 3 - k, v = -v WHERE v < 300", "DELETE FROM p WHERE v > 900")
		w.change("TRUNCATE p1", "INSERT INTO p1 VALUES (1, 1)")
		w.wantScans(1)

		// A new partition has no identity, and its updates must work all the same.
		w.Exec("CREATE TABLE p3 PARTITION OF p FOR VALUES IN (3); INSERT INTO p SELECT 3, generate_series(1, 50); UPDATE p SET v = v + 1")
		w.until("it names the remedy", func() bool { return strings.Contains(w.said(), "ALTER TABLE public.p3 REPLICA IDENTITY FULL") })
		w.Exec("DELETE FROM p3 WHERE v < 10")
		w.change("ALTER TABLE p3 REPLICA IDENTITY FULL", "UPDATE p SET v = v + 1")
		w.change("CREATE TABLE p4 AS SELECT 4 AS k, generate_series(1, 70) AS v; ALTER TABLE p4 REPLICA IDENTITY FULL",
			"ALTER TABLE p ATTACH PARTITION p4 FOR VALUES IN (4)", "DELETE FROM p WHERE v % 7 = 0")
		w.wantScans(3)
		w.change("ALTER TABLE p DETACH PARTITION p3", "DROP TABLE p1", "INSERT INTO p VALUES (2, NULL)")
		w.stop()
		w.catchUp()
		w.wantScans(3)
		if strings.Contains(w.said(), "new scan") {
			t.Errorf("it scanned more than the new partitions:\n%s", w.said())
		}
		if published := pgtest.Column[string](db, "SELECT tablename::text FROM pg_publication_tables ORDER BY 1"); fmt.Sprint(published) != "[p2a p4]" {
			t.Errorf("the publication has %v", published)
		}
		for _, table := range []string{"p", "p2", "p2a", "p4"} {
			if got, want := w.stored(table+".v").Rows(), pgtest.Query[float64](db, "SELECT count(*)::float8 FROM "+table); got != want {
				t.Errorf("the histogram of %s has %v rows, want %v", table, got, want)
			}
		}
	})
}

func TestWatchFollowsInheritanceAndAnEmptyParent(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	w := newWatched(t, db, "t.v", watchTable+`
		CREATE TABLE child () INHERITS (t); ALTER TABLE child REPLICA IDENTITY FULL; INSERT INTO child VALUES (1, 1), (2, 2);
		CREATE TABLE p (v int) PARTITION BY RANGE (v)`)
	w.catchUp()
	w.Exec("UPDATE t SET v = 500 WHERE id = 1")
	w.catchUp()

	w.target = "p.v"
	w.catchUp()
	w.Exec("CREATE TABLE p1 PARTITION OF p DEFAULT; ALTER TABLE p1 REPLICA IDENTITY FULL; INSERT INTO p VALUES (1)")
	w.catchUp()
}

func TestWatchScansAgainAfterWhatTheLogDoesNotShow(t *testing.T) {
	t.Parallel()
	w := newWatched(t, pgtest.New(t), "t.v", watchTable)
	w.catchUp()
	name := w.list()[0].Name
	for i, event := range []string{
		"ALTER TABLE t ALTER v TYPE bigint USING v * 2",
		"ALTER TABLE t REPLICA IDENTITY DEFAULT; UPDATE t SET v = 3 WHERE id < 50; ALTER TABLE t REPLICA IDENTITY FULL",
		"ALTER TABLE t RENAME v TO w; UPDATE t SET w = 4 WHERE id < 50; ALTER TABLE t RENAME w TO v",
		"ALTER TABLE t REPLICA IDENTITY NOTHING; UPDATE t SET v = 5 WHERE id < 50; ALTER TABLE t REPLICA IDENTITY FULL",
		"DROP PUBLICATION " + name + "; DELETE FROM t WHERE id = 1",
		"SELECT pg_drop_replication_slot('" + name + "'); DELETE FROM t WHERE id = 2",
		"DELETE FROM t WHERE id = 3; COMMIT; SELECT pg_replication_slot_advance('" + name + "', pg_current_wal_lsn())",
		"UPDATE pghisto.sketches SET sketch = substr(sketch, 1, 100)",
	} {
		w.until("the slot is free", func() bool { return !w.list()[0].Active })
		w.Exec(event)
		w.catchUp()
		w.wantScans(i + 2)
	}
}

func TestWatchStopsWhenItsColumnChangesTypeOrGoes(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for event, message := range map[string]string{
		"ALTER TABLE t ALTER v TYPE numeric; INSERT INTO t VALUES (0, 0.5)": "type changed from bigint to numeric",
		"ALTER TABLE t ALTER v TYPE text":                                   "type changed from bigint to text",
		"ALTER TABLE t DROP COLUMN v":                                       "the column was dropped",
		"DROP TABLE t":                                                      "the table was dropped",
		"ALTER TABLE t REPLICA IDENTITY DEFAULT":                            "ALTER TABLE public.t REPLICA IDENTITY FULL",
	} {
		w := newWatched(t, db, "t.v", "DROP TABLE IF EXISTS t;"+watchTable)
		w.start()
		w.Exec(event)
		w.refused(w.wait(), message, "dropped its slot")
		w.wantNothingLeft()
	}
	for _, typ := range []string{"float8", "text"} {
		w := newWatched(t, db, "t.v", "DROP TABLE IF EXISTS t;"+watchTable)
		w.catchUp()
		w.Exec("ALTER TABLE t ALTER v TYPE " + typ)
		w.refused(w.once(), "type changed from bigint")
		w.wantNothingLeft()
	}
}
