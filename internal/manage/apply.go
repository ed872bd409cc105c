package manage

import (
	"context"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// eachVersion loads the histograms of a target one at a time: the latest for
// version 0, or else that version, with the partitions' from the same run.
func eachVersion(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, version int, visit func(s *export.Stored, of int) error) error {
	entries, err := storedEntries(ctx, tx, target)
	if err != nil {
		return err
	}
	for _, e := range entries {
		own := version
		if version != 0 && !sameTable(e.Subject.Table, target.Table) {
			if own, err = matchingVersion(ctx, tx, e, entries, target.Table, version); err != nil {
				return err
			} else if own == 0 {
				continue
			}
		}
		stored, err := export.Load(ctx, tx, e.Subject, own)
		if err == nil {
			err = visit(stored, len(entries))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// matchingVersion returns the version of a partition's entry that was made with that version of root's, or 0.
func matchingVersion(ctx context.Context, tx *pgsource.Tx, e export.Entry, entries []export.Entry, root pgsource.Table, version int) (int, error) {
	i := slices.IndexFunc(entries, func(r export.Entry) bool {
		return sameTable(r.Subject.Table, root) && sameColumns(r.Subject, e.Subject)
	})
	if i < 0 {
		return version, nil
	}
	roots, err := export.History(ctx, tx, entries[i])
	if err != nil {
		return 0, err
	}
	owns, err := export.History(ctx, tx, e)
	for _, r := range roots {
		for _, own := range owns {
			if r.Version == version && own.CreatedAt.Equal(r.CreatedAt) {
				return own.Version, nil
			}
		}
	}
	return 0, err
}

// groupsLast returns the order in which to install: a group is fitted to its columns' own statistics.
func groupsLast[T any](items []T, isGroup func(T) bool) []T {
	var columns, groups []T
	for _, item := range items {
		if isGroup(item) {
			groups = append(groups, item)
		} else {
			columns = append(columns, item)
		}
	}
	return append(columns, groups...)
}

func isGroup(t pgsource.Target) bool { return t.Group }

// Apply installs stored histograms, all in one transaction. It returns the outcomes for each target, groups last.
func (s *Session) Apply(ctx context.Context, targets []pgsource.Target, version int, o ApplyOptions) ([][]*Outcome, error) {
	targets = groupsLast(targets, isGroup)
	outcomes := make([][]*Outcome, len(targets))
	err := s.changing(ctx, targets, func(tx *pgsource.Tx, i int) error {
		if err := export.CheckApply(ctx, tx, targets[i].Table, o.Pin); err != nil {
			return err
		}
		// DDL locks a parent before its partitions, and the other order could deadlock with it.
		if _, err := export.Lock(ctx, tx, pgsource.Subject{Table: targets[i].Table, Columns: targets[i].Columns}); err != nil {
			return err
		}
		return eachVersion(ctx, tx, targets[i], version, func(stored *export.Stored, of int) error {
			o.Many = of*len(targets) > fewInstalls
			outcome, err := installLater(ctx, tx, stored, o)
			outcomes[i] = append(outcomes[i], outcome)
			return err
		})
	})
	return outcomes, err
}

// changing calls work for each target in one transaction, with other pghistos kept out.
func (s *Session) changing(ctx context.Context, targets []pgsource.Target, work func(tx *pgsource.Tx, i int) error) error {
	return s.Conn.Write(ctx, func(tx *pgsource.Tx) error {
		if err := export.CheckPrimary(ctx, tx); err != nil {
			return err
		}
		tables := make([]pgsource.Table, len(targets))
		for i, t := range targets {
			tables[i] = t.Table
		}
		if err := export.Serialize(ctx, tx, tables...); err != nil {
			return err
		}
		for i := range targets {
			if err := work(tx, i); err != nil {
				return err
			}
		}
		return nil
	})
}

// installLater is [Install] for a histogram from an earlier run, since when the table may have changed.
func installLater(ctx context.Context, tx *pgsource.Tx, s *export.Stored, o ApplyOptions) (*Outcome, error) {
	changed, err := rowsChanged(ctx, tx, s)
	if err != nil {
		return nil, err
	}
	o.Recent = isRecent(s, changed)
	outcome, err := Install(ctx, tx, s, o)
	if err == nil && isStale(changed, s.Rows(), DefaultStaleShare) && s.Changes > 0 {
		outcome.Notes = append(outcome.Notes, fmt.Sprintf("%d rows have changed since this histogram was made, and its errors are measured against the table as it was; pghisto refresh rebuilds it", changed))
	}
	return outcome, err
}

// rowsChanged returns how many rows have changed since s was made. A parent leaves that to its partitions.
func rowsChanged(ctx context.Context, tx *pgsource.Tx, s *export.Stored) (int64, error) {
	if s.Table.Inherited {
		return 0, nil
	}
	changes, err := tx.Changes(ctx, s.Table)
	return changedSince(changes[s.Table.OID].Of(s.Table), s.Changes), err
}

func isRecent(s *export.Stored, changed int64) bool {
	return s.SampleRows > 0 && !isStale(changed, s.Rows(), DefaultStaleShare)
}

// PlanApply returns what [Session.Apply] would run. It only reads.
func (s *Session) PlanApply(ctx context.Context, targets []pgsource.Target, version int, o export.InstallOptions) (changes []export.Change, err error) {
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		for _, target := range groupsLast(targets, isGroup) {
			if err := export.CheckHasStatistics(target.Table); err != nil {
				return err
			}
			err := eachVersion(ctx, tx, target, version, func(stored *export.Stored, _ int) error {
				changed, err := rowsChanged(ctx, tx, stored)
				if err != nil {
					return err
				}
				o.Recent = isRecent(stored, changed)
				change, err := plan(ctx, tx, stored, o)
				if len(change.Statements) > 0 {
					changes = append(changes, change)
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	return changes, err
}
