package manage

import (
	"context"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// Reversion is the undoing of one install.
type Reversion struct {
	Subject pgsource.Subject
	export.Change
}

// RevertOptions say how to undo installs.
type RevertOptions struct {
	// Force puts the saved statistics back even over newer ones from ANALYZE.
	Force bool
	// DryRun only plans.
	DryRun bool
}

// Revert undoes what is installed for the targets, all in one transaction. It returns the reversions of each target.
func (s *Session) Revert(ctx context.Context, targets []pgsource.Target, o RevertOptions) ([][]Reversion, error) {
	reversions := make([][]Reversion, len(targets))
	work := func(tx *pgsource.Tx, i int) error {
		list := func() ([]export.Entry, error) { return Entries(ctx, tx, targets[i]) }
		var err error
		reversions[i], err = revert(ctx, tx, list, o)
		return err
	}
	if !o.DryRun {
		return reversions, s.changing(ctx, targets, work)
	}
	return reversions, s.Conn.Read(ctx, func(tx *pgsource.Tx) (err error) {
		for i := 0; i < len(targets) && err == nil; i++ {
			err = work(tx, i)
		}
		return err
	})
}

// revert lists the entries twice: what ANALYZE did counts only once the tables are locked.
func revert(ctx context.Context, tx *pgsource.Tx, list func() ([]export.Entry, error), o RevertOptions) ([]Reversion, error) {
	applied := func() ([]export.Entry, error) {
		entries, err := list()
		return slices.DeleteFunc(entries, func(e export.Entry) bool { return e.Applied == nil || len(e.Subject.Columns) == 0 }), err
	}
	entries, err := applied()
	if err == nil && !o.DryRun {
		if err = lockForRevert(ctx, tx, entries); err == nil {
			entries, err = applied()
		}
	}
	if err != nil {
		return nil, err
	}
	var reversions []Reversion
	for _, e := range entries {
		change, err := export.PlanRevert(ctx, tx, e, o.Force)
		if err == nil && !o.DryRun {
			err = change.Run(ctx, tx)
		}
		if err != nil {
			return nil, fmt.Errorf("reverting %s: %w", e.Subject, err)
		}
		reversions = append(reversions, Reversion{e.Subject, change})
	}
	return reversions, nil
}

// lockForRevert locks parents before their partitions, as DDL does.
func lockForRevert(ctx context.Context, tx *pgsource.Tx, entries []export.Entry) error {
	for _, e := range slices.Backward(entries) {
		if err := export.CheckApply(ctx, tx, e.Subject.Table, e.Applied.PinnedFrom != nil); err != nil {
			return err
		}
		if len(e.Subject.Columns) > 1 {
			if err := export.CheckApplyJoint(ctx, tx, e.Subject.Table); err != nil {
				return err
			}
		}
		if _, err := export.Lock(ctx, tx, pgsource.Subject{Table: e.Subject.Table}); err != nil {
			return err
		}
	}
	return nil
}
