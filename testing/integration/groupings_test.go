package integration

import (
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func TestAGroupGivesDistinctCountsOfEverySubset(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		owner, dsn := leastPrivileged(db, 19)
		owner.Exec(`CREATE TABLE t (k int, country text, city int, street int) PARTITION BY HASH (k);
			CREATE TABLE t_0 PARTITION OF t FOR VALUES WITH (MODULUS 1, REMAINDER 0) WITH (autovacuum_enabled = off);
			INSERT INTO t SELECT i, nullif('c' || i % 15, 'c0'), i % 30, i % 120 FROM generate_series(1, 6000) i; ANALYZE t`)
		publishCounts(owner)
		var queries []string
		for _, table := range []string{"t", "t_0"} {
			queries = append(queries, "SELECT FROM "+table+" GROUP BY country, city, street",
				"SELECT DISTINCT city, country FROM "+table, "SELECT FROM "+table+" GROUP BY country, street")
		}
		for _, query := range queries {
			if q := qError(db, query); q < 4 {
				t.Fatalf("%s: ANALYZE is off by only %.2f×, so this shows nothing", query, q)
			}
		}
		analyzeAndApply(t, dsn, []string{"t.(street,country,city)"})
		owner.Exec("ANALYZE t")
		wantWithin(t, db, 1, queries...)
		pghisto(t, dsn, "status")
		pghisto(t, dsn, "revert", "t")
		wantObjects(t, db, 0)
	})
}
