package integration

import (
	"errors"
	"testing"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
	"github.com/pghisto/pghisto/testing/pgtest"
)

// readColumn does what the documentation of package export says.
func readColumn(t *testing.T, conn *pgsource.Conn, name string, o builders.Options) (s *export.Stored, target pgsource.Target) {
	ctx := t.Context()
	err := conn.Inspect(ctx, func(tx *pgsource.Tx) (err error) {
		if target, err = tx.Resolve(ctx, name); err != nil {
			return err
		}
		plan, err := sampling.NewPlan(ctx, tx, target, sampling.Options{})
		if err != nil {
			return err
		}
		changes, err := tx.Changes(ctx, target.Table)
		if err != nil {
			return err
		}
		return plan.Read(ctx, tx, func(r sampling.Result) error {
			built, err := builders.Build(ctx, r.Distribution, o)
			if err == nil {
				s = &export.Stored{Subject: r.Subject, Method: built.Method, Histogram: built.Histogram, Probes: export.Probes(r.Distribution)}
				s.Changes = changes[target.Table.OID].Of(target.Table)
			}
			return err
		})
	})
	if err != nil {
		t.Fatal(err)
	}
	return s, target
}

func connectTo(t *testing.T, db *pgtest.DB) *pgsource.Conn {
	conn, err := pgsource.Connect(t.Context(), db.DSN)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn
}

func TestGoProgramsGetTheGuardedApply(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + "; ANALYZE t")
		publishCounts(db)
		original, conn := plannerState(db), connectTo(t, db)
		apply := func(s *export.Stored) string {
			outcomes, err := export.Apply(t.Context(), conn, export.ApplyOptions{Pin: true}, s)
			if err != nil {
				t.Fatal(err)
			}
			return outcomes[0].Refusal
		}
		poor, _ := readColumn(t, conn, "t.x", builders.Options{Method: "equi-width", Buckets: 2})
		wantPhrases(t, apply(poor), "would rise")
		good, target := readColumn(t, conn, "t.x", builders.Options{})
		unjudged := *good
		unjudged.Probes = nil
		wantPhrases(t, apply(&unjudged), "no queries")
		wantUnchanged(t, original, plannerState(db))

		if refusal := apply(good); refusal != "" || good.Version != 3 {
			t.Fatalf("version %d: %s", good.Version, refusal)
		}
		wantWithin(t, db, 1.1, tailQuery)
		wantStandings(t, db.DSN, 0, map[string]string{"public.t.x": "pinned"})
		if _, err := export.Revert(t.Context(), conn, false, target); err != nil {
			t.Fatal(err)
		}
		wantUnchanged(t, original, plannerState(db))
	})
}

//nolint:staticcheck // It is the deprecated functions that must go on working.
func TestStepsOfTheReleasedAPIStillWork(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(longTail + "; ANALYZE t")
		ctx := t.Context()
		original := plannerState(db)
		conn := connectTo(t, db)
		s, _ := readColumn(t, conn, "t.x", builders.Options{})
		check := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		check(conn.Write(ctx, func(tx *pgsource.Tx) error {
			_, err := export.EnsureSchema(ctx, tx)
			check(errors.Join(err, export.Serialize(ctx, tx, s.Table), export.CheckStore(ctx, tx, s.Table), export.CheckApply(ctx, tx, s.Table, true)))
			s.Subject, err = export.Lock(ctx, tx, s.Subject)
			check(errors.Join(err, export.Save(ctx, tx, s)))
			change, err := export.PlanInstall(ctx, tx, s, export.InstallOptions{Pin: true, Fresh: true})
			check(err)
			return change.Run(ctx, tx)
		}))
		wantWithin(t, db, 1.1, tailQuery)
		check(conn.Write(ctx, func(tx *pgsource.Tx) error {
			entries, err := export.List(ctx, tx)
			check(err)
			change, err := export.PlanRevert(ctx, tx, entries[0], false)
			check(err)
			return errors.Join(change.Run(ctx, tx), export.Forget(ctx, tx, entries[0]),
				export.BeginDrop(ctx, tx), export.CheckNothingInstalled(ctx, tx), export.DropSchema(ctx, tx))
		}))
		wantUnchanged(t, original, wholeState(db))
	})
}
