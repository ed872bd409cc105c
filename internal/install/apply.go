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

var errRehearsed = errors.New("the rehearsal is over")

// rehearsalWait is how long a dry run waits for a lock, before it goes by the plan alone.
const rehearsalWait = 200 * time.Millisecond

// Rehearse does all that [Apply] does, and rolls it back. If this role or this
// server cannot, it plans the same changes without measuring them.
func Rehearse(ctx context.Context, conn *pgsource.Conn, targets []pgsource.Target, version int, o Options) (run DryRun, err error) {
	o.Yield = true
	usual := conn.LockTimeout
	conn.LockTimeout = min(usual, rehearsalWait)
	err = Commit(ctx, conn, Scope{Install: targets, Options: o}, func(t *Transaction) error {
		t.rehearsal = true
		outcomes, changes, err := t.apply(ctx, targets, version)
		if err != nil {
			return err
		}
		run.Changes = changes
		run.Refused = slices.DeleteFunc(slices.Concat(outcomes...), func(o *Outcome) bool { return o.Refusal == "" })
		return errRehearsed
	})
	conn.LockTimeout = usual
	if errors.Is(err, errRehearsed) {
		return run, nil
	}
	run = DryRun{Unchecked: err}
	err = conn.Inspect(ctx, func(tx *pgsource.Tx) error {
		run.Changes, err = planAll(ctx, tx, targets, version, o)
		return err
	})
	return run, err
}

func planAll(ctx context.Context, tx *pgsource.Tx, targets []pgsource.Target, version int, o Options) (changes []Change, err error) {
	var planner Planner
	for _, target := range TargetsInTurn(targets) {
		if err := CheckHasStatistics(target.Table); err != nil {
			return nil, err
		}
		err := store.EachVersion(ctx, tx, target, version, func(s *store.Stored) error {
			plan, err := planner.Plan(ctx, tx, s, o)
			if len(plan.Statements) > 0 {
				changes = append(changes, plan.Change)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return changes, nil
}
