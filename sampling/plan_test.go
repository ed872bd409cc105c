package sampling

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/testing/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// readAuto reads a column with the automatic plan for those limits.
func readAuto(t *testing.T, db *pgtest.DB, name string, auto limits) (plan *Plan, last Result) {
	t.Helper()
	conn, err := pgsource.Connect(t.Context(), db.DSN)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.Read(t.Context(), func(tx *pgsource.Tx) error {
		target, err := tx.Resolve(t.Context(), name)
		if err != nil {
			return err
		}
		if plan, err = newPlan(t.Context(), tx, target, Options{Seed: 1}, auto); err != nil {
			return err
		}
		return plan.Read(t.Context(), tx, func(r Result) error {
			last = r
			return nil
		})
	}); err != nil {
		t.Fatal(err)
	}
	return plan, last
}

// The limits are scaled down so that a small table is too large to read in full.
func TestAutoSamplesWhatIsTooLargeAndSaysSo(t *testing.T) {
	db := pgtest.New(t)
	// Rare values of unequal rarity, on which estimates from a row sample fall far short.
	db.Exec(`CREATE TABLE t WITH (autovacuum_enabled = off) AS
		SELECT (CASE WHEN i % 2 = 0 THEN i ELSE -(i / 200) END)::text AS k FROM generate_series(1, 500000) i`)
	distinct := pgtest.Query[float64](db, "SELECT count(DISTINCT k)::float8 FROM t")

	plan, r := readAuto(t, db, "t.k", autoLimits)
	if !r.Exact || !strings.Contains(plan.Describe(), "every row") {
		t.Errorf("a small table is not read in full: %s", plan.Describe())
	}

	plan, r = readAuto(t, db, "t.k", limits{cheapRows: 1000, cheapBytes: 1000, sampleRows: 10_000, scanBytes: 1 << 30})
	if r.Exact || plan.Sampler != pgsource.Bernoulli || !strings.Contains(plan.Describe(), "may be missed") {
		t.Errorf("a large table is not sampled by row: %s", plan.Describe())
	}
	wantNear(t, "rows read", r.RowsRead, 10_000, 0.2)
	wantNear(t, "rows", r.Distribution.Rows(), 500_000, 0.05)
	wantNear(t, "distinct values", r.Distribution.Distinct(0, len(r.Distribution.Values)), distinct, 0.1)

	plan, _ = readAuto(t, db, "t.k", limits{cheapRows: 1000, cheapBytes: 1000, sampleRows: 10_000, scanBytes: 1000})
	if plan.Sampler != pgsource.System || !strings.Contains(plan.Describe(), "far too low") {
		t.Errorf("a huge table is not sampled by page: %s", plan.Describe())
	}
}
