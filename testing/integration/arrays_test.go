package integration

import (
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func TestElementsOfArraysAreAppliedAndReverted(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		owner, dsn := leastPrivileged(db, 18)
		owner.Exec(`CREATE TYPE colour AS ENUM ('red', 'green', 'blue');
			CREATE TABLE t (keys bigint[], tags varchar(9)[] COLLATE "en-x-icu", colours colour[], hosts inet[], none int[]) WITH (autovacuum_enabled = off);
			INSERT INTO t SELECT ARRAY[[i, -i], [NULL, i]],
				CASE WHEN i % 4 > 0 THEN ARRAY['a', 'a', CASE WHEN i % 100 = 1 THEN 'B' WHEN i % 10 = 3 THEN 'b "c"' ELSE 'Z' || i END] END,
				CASE WHEN i % 150 = 0 THEN '{green,blue}' ELSE '{red}' END::colour[], ARRAY['10.0.0.0'::inet + i % 2 * i], '{}'
			FROM generate_series(1, 6000) i;
			SET default_statistics_target = 1; ANALYZE t (keys, tags, hosts, none)`)
		original := plannerState(db)
		queries := []string{
			"SELECT FROM t WHERE keys && '{77,-78,79,80,81,82}'", "SELECT FROM t WHERE keys @> '{9999}'",
			"SELECT FROM t WHERE tags @> '{a}'", "SELECT FROM t WHERE tags && '{B}'", `SELECT FROM t WHERE tags @> ARRAY['b "c"']::varchar[]`,
			"SELECT FROM t WHERE tags IS NULL", "SELECT FROM t WHERE 'blue' = ANY (colours)", "SELECT FROM t WHERE '10.0.0.0' = ANY (hosts)",
		}
		analyzeAndApply(t, dsn, []string{"t.keys", "t.tags", "t.colours", "t.hosts", "t.none"}, "--growth", "0", "--pin")
		wantWithin(t, db, 1.02, queries...)
		wantPhrases(t, try(t, dsn, "status").stdout, "pinned")
		pghisto(t, dsn, "revert", "t")
		wantUnchanged(t, original, plannerState(db))

		pghisto(t, dsn, "apply", "t.tags")
		owner.Exec("UPDATE t SET tags = '{new}' WHERE keys[1][1] % 20 = 0")
		owner.Exec("VACUUM FULL t")
		pghisto(t, dsn, "refresh")
		wantWithin(t, db, 1.02, "SELECT FROM t WHERE tags @> '{new}'")
		try(t, dsn, "analyze", "t.(tags,keys)").wantFailure(t, 1, "analyze it alone")
		try(t, dsn, "estimate", "t", "--where", "tags = 'a'").wantFailure(t, 1, "holds arrays")
	})
}
