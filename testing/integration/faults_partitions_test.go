package integration

import (
	"fmt"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// All partitions are read, locked and stored. One in twenty holds rows and gets
// statistics, which takes the most time and no further locks.
func TestFiveThousandPartitionsFitTheDefaultLockTable(t *testing.T) {
	t.Parallel()
	// The server takes minutes to add this many to one parent.
	const parents, each = 50, 100
	db := pgtest.NewPrivate(t, pgtest.Options{Settings: map[string]string{"autovacuum": "off"}})
	db.Exec("CREATE TABLE t (k int, a int) PARTITION BY RANGE (k)")
	for parent := range parents {
		script := fmt.Sprintf("CREATE TABLE t_%d PARTITION OF t FOR VALUES FROM (%d) TO (%d) PARTITION BY LIST (k);", parent, parent*each, (parent+1)*each)
		for k := parent * each; k < (parent+1)*each; k++ {
			script += fmt.Sprintf("CREATE TABLE leaf_%d PARTITION OF t_%d FOR VALUES IN (%[1]d);", k, parent)
		}
		db.Exec(script)
	}
	db.Exec(fmt.Sprintf("INSERT INTO t SELECT k, g / 90 FROM generate_series(0, %d, 20) k, generate_series(1, 100) g", parents*each-1))
	publishCounts(db)
	original := plannerState(db)

	wantPhrases(t, pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin").stdout, "25,000 rows", "5,050 more histograms")
	wantWithin(t, db, 1.02, "SELECT FROM leaf_4980 WHERE a = 0", "SELECT FROM leaf_20 WHERE a = 1")
	states := map[string]int{}
	for _, s := range jsonLines[standing](t, pghisto(t, db.DSN, "status", "--format", "json").stdout) {
		states[s.State]++
	}
	if states["pinned"] != 250+parents+1 || states["stored"] != 4750 {
		t.Errorf("the states are %v", states)
	}
	wantPhrases(t, pghisto(t, db.DSN, "revert", "t.a").stdout, "reverted 301 histograms", "public.t.a: reverted")
	if plannerState(db) != original {
		t.Error("revert did not put back what was there")
	}
}
