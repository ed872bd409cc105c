package manage

import (
	"context"
	"slices"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// State is how a histogram stands with the planner.
type State string

// The states.
const (
	StateStored      State = "stored"      // never applied, or reverted
	StateApplied     State = "applied"     // the planner has it, until the next ANALYZE
	StatePinned      State = "pinned"      // the planner has it, and ANALYZE leaves it alone
	StateOverwritten State = "overwritten" // it was applied, and the planner no longer has it
	StateOrphaned    State = "orphaned"    // its table or column is gone, or has another type
)

const (
	// DefaultStaleShare and staleRows are autovacuum's default thresholds for ANALYZE.
	DefaultStaleShare = 0.1
	staleRows         = 50
)

// Status is how one entry stands.
type Status struct {
	export.Entry
	State State
	// Changed is the rows inserted, updated or deleted since the table was read.
	Changed int64
	Stale   bool
}

// NeedsAttention reports whether the histogram is not what it is meant to be.
func (s Status) NeedsAttention() bool {
	return s.Stale || s.State == StateOverwritten || s.State == StateOrphaned
}

// changedSince allows for the server's counters having been reset.
func changedSince(now, then int64) int64 {
	if now < then {
		return now
	}
	return now - then
}

func isStale(changed int64, rows, share float64) bool { return float64(changed) > staleRows+share*rows }

// Status returns how the targets stand, or everything that the role may see if
// there are none. A histogram is stale once that share of its rows has changed.
func (s *Session) Status(ctx context.Context, targets []pgsource.Target, staleShare float64) (statuses []Status, err error) {
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		entries, err := entriesOfAll(ctx, tx, targets)
		if err != nil {
			return err
		}
		tables := make([]pgsource.Table, len(entries))
		for i, e := range entries {
			tables[i] = e.Subject.Table
		}
		changes, err := tx.Changes(ctx, tables...)
		if err != nil {
			return err
		}
		standby, err := export.IsStandby(ctx, tx)
		if err != nil {
			return err
		} else if standby {
			s.Note("a standby does not count changed rows, so only the primary can tell what is stale")
		}
		for _, e := range entries {
			status := Status{Entry: e, State: stateOf(e)}
			if e.Intact && !standby {
				status.Changed = changedSince(changes[e.Subject.Table.OID].Of(e.Subject.Table), e.Latest.Changes)
				status.Stale = isStale(status.Changed, e.Latest.Rows, staleShare)
			}
			statuses = append(statuses, status)
		}
		return nil
	})
	return statuses, err
}

func entriesOfAll(ctx context.Context, tx *pgsource.Tx, targets []pgsource.Target) ([]export.Entry, error) {
	if len(targets) == 0 {
		return export.List(ctx, tx)
	}
	var all []export.Entry
	seen := map[int64]bool{}
	for _, target := range targets {
		entries, err := Entries(ctx, tx, target)
		if err != nil {
			return nil, err
		}
		all = append(all, slices.DeleteFunc(entries, func(e export.Entry) (repeated bool) {
			repeated, seen[e.ID] = seen[e.ID], true
			return repeated
		})...)
	}
	return all, nil
}

func stateOf(e export.Entry) State {
	switch {
	case !e.Intact:
		return StateOrphaned
	case e.Applied == nil:
		return StateStored
	case !e.Applied.Current:
		return StateOverwritten
	case len(e.Subject.Columns) > 1 || e.Subject.Columns[0].StatisticsTarget == 0:
		return StatePinned
	}
	return StateApplied
}

// History is the kept versions of one subject's histogram, newest first.
type History struct {
	Subject  pgsource.Subject
	Versions []export.Version
}

// History returns the histories of the targets, without those of their partitions.
func (s *Session) History(ctx context.Context, targets []pgsource.Target) (histories []History, err error) {
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		for _, target := range targets {
			entries, err := storedEntries(ctx, tx, target)
			if err != nil {
				return err
			}
			for _, e := range slices.DeleteFunc(entries, func(e export.Entry) bool { return !sameTable(e.Subject.Table, target.Table) }) {
				versions, err := export.History(ctx, tx, e)
				if err != nil {
					return err
				}
				histories = append(histories, History{e.Subject, versions})
			}
		}
		return nil
	})
	return histories, err
}
