package install

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// Apply installs a version of the targets' stored histograms, the latest for 0,
// all in one transaction. It returns the outcomes for each target, in the order of installing.
func Apply(ctx context.Context, conn *pgsource.Conn, targets []pgsource.Target, version int, o Options) (outcomes [][]*Outcome, err error) {
	err = Commit(ctx, conn, Scope{Install: targets, Options: o}, func(t *Transaction) error {
		outcomes, _, err = t.apply(ctx, targets, version)
		return err
	})
	return outcomes, err
}

func (t *Transaction) apply(ctx context.Context, targets []pgsource.Target, version int) (outcomes [][]*Outcome, changes []Change, err error) {
	outcomes = make([][]*Outcome, len(targets))
	for i, target := range TargetsInTurn(targets) {
		err := store.EachVersion(ctx, t.Tx, target, version, func(s *store.Stored) error {
			outcome, change, err := t.install(ctx, s, t.scope.Options.For(target))
			outcomes[i] = append(outcomes[i], outcome)
			if t.rehearsal && len(change.Statements) > 0 {
				changes = append(changes, change)
			}
			return err
		})
		if err != nil {
			return nil, nil, err
		}
	}
	return outcomes, changes, nil
}

// DryRun is what [Apply] would do.
type DryRun struct {
	Changes []Change
	// Refused are the histograms that it would leave alone.
	Refused []*Outcome
	// Unchecked, unless nil, is why it could not be tried. Changes then has every histogram.
	Unchecked error
}

var (
	errRehearsed = errors.New("the rehearsal is over")
	errAnalyzes  = errors.New("a dry run does not ANALYZE, since no rollback undoes all of that")
)

// rehearsalWait is how long a dry run waits for a lock, before it goes by the plan alone.
const rehearsalWait = 200 * time.Millisecond

// Rehearse does all that [Apply] does, and rolls it back. If this role or this
// server cannot, or it would take an ANALYZE, it plans the same changes without measuring them.
func Rehearse(ctx context.Context, conn *pgsource.Conn, targets []pgsource.Target, version int, o Options) (run DryRun, err error) {
	if err := o.Validate(); err != nil {
		return run, err
	}
	o.Yield = true
	usual := conn.LockTimeout
	conn.LockTimeout = min(usual, rehearsalWait)
	err = Commit(ctx, conn, Scope{Install: targets, Options: o}, func(t *Transaction) error {
		if o.Via == ViaSettings {
			return errAnalyzes
		}
		t.rehearsal = true
		outcomes, changes, err := t.apply(ctx, targets, version)
		if err != nil {
			return err
		}
		run.Changes = withLockOut(changes, usual)
		run.Refused = slices.DeleteFunc(slices.Concat(outcomes...), func(o *Outcome) bool { return o.Refusal == "" })
		return errRehearsed
	})
	conn.LockTimeout = usual
	if errors.Is(err, errRehearsed) {
		return run, nil
	}
	run = DryRun{Unchecked: err}
	err = conn.Inspect(ctx, func(tx *pgsource.Tx) error {
		return run.planAll(ctx, tx, targets, version, o)
	})
	run.Changes = withLockOut(run.Changes, usual)
	return run, err
}

func (run *DryRun) planAll(ctx context.Context, tx *pgsource.Tx, targets []pgsource.Target, version int, o Options) error {
	var planner Planner
	for _, target := range TargetsInTurn(targets) {
		if err := CheckHasStatistics(target.Table); err != nil {
			return err
		}
		err := store.EachVersion(ctx, tx, target, version, func(s *store.Stored) error { return run.plan(ctx, tx, &planner, s, o) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (run *DryRun) plan(ctx context.Context, tx *pgsource.Tx, planner *Planner, s *store.Stored, o Options) error {
	plan, err := planner.Plan(ctx, tx, s, o)
	if err != nil {
		return err
	}
	if plan.Refusal != "" {
		run.Refused = append(run.Refused, &Outcome{Subject: s.Subject, Version: s.Version, Refusal: plan.Refusal})
		return nil
	}
	earlier, err := appliedEntry(ctx, tx, s.Subject)
	var withdrawal Change
	if err == nil && givesWay(earlier, o.Via) {
		withdrawal, err = planWithdrawal(ctx, tx, earlier, o.Via)
	}
	run.Changes = append(run.Changes, plan.after(withdrawal))
	return err
}

// withLockOut ends the changes as [Transaction.lockOutQueries] does.
func withLockOut(changes []Change, patience time.Duration) []Change {
	var stopped []pgsource.Table
	for _, c := range changes {
		if c.stopsQueries != nil {
			stopped = append(stopped, *c.stopsQueries)
		}
	}
	if len(stopped) == 0 {
		return changes
	}
	return append(changes, Change{Statements: []string{lockOut(stopped, patience)}})
}
