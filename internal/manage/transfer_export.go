package manage

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// Export writes the histograms of the targets, or all that the role may read if
// there are none, as of one moment. Of each it takes the version that the planner
// has, unless there is none or latest is set. It returns how many it wrote.
func (s *Session) Export(ctx context.Context, targets []pgsource.Target, latest bool, w export.FileWriter) (count int, err error) {
	var older int
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		entries, err := s.exportable(ctx, tx, targets)
		if err != nil {
			return err
		}
		for _, e := range entries {
			version := e.Latest.Version
			if isInUse(e) && !latest && e.Applied.Version != version {
				version, older = e.Applied.Version, older+1
			}
			item, err := loadItem(ctx, tx, e, version)
			if err == nil {
				err = w.Add(ctx, tx, item)
			}
			if err != nil {
				return err
			}
		}
		count = len(entries)
		return nil
	})
	if err != nil {
		return 0, err
	}
	if older > 0 {
		s.notef("for %d of them the planner has an older version than the latest, and that is the one exported; --latest takes the latest", older)
	}
	return count, w.Close()
}

// isInUse reports whether the planner has one of e's versions.
func isInUse(e export.Entry) bool { return e.Intact && e.Applied != nil && e.Applied.Current }

// exportable returns entries in the order to install them in: a group is fitted to its columns' statistics.
func (s *Session) exportable(ctx context.Context, tx *pgsource.Tx, targets []pgsource.Target) ([]export.Entry, error) {
	for _, target := range targets {
		if _, err := storedEntries(ctx, tx, target); err != nil {
			return nil, err
		}
	}
	entries, err := entriesOfAll(ctx, tx, targets)
	entries = slices.DeleteFunc(entries, func(e export.Entry) bool {
		if !e.Intact {
			s.notef("%s: left out, since its column is gone or has another type", e.Label)
		}
		return !e.Intact || e.Latest.Version == 0
	})
	if err == nil && len(entries) == 0 {
		err = fmt.Errorf("%w in this database that this role may read: run pghisto analyze first", export.ErrNotStored)
	}
	slices.SortStableFunc(entries, func(a, b export.Entry) int { return cmp.Compare(len(a.Subject.Columns), len(b.Subject.Columns)) })
	return entries, err
}

func loadItem(ctx context.Context, tx *pgsource.Tx, e export.Entry, version int) (item export.Item, err error) {
	if item.Stored, err = export.Load(ctx, tx, e.Subject, version); err != nil || !isInUse(e) || e.Applied.Version != version {
		return item, err
	}
	item.InUse = &export.Use{Pinned: stateOf(e) == StatePinned, MaxSize: e.Applied.MaxSize}
	// Planning for a foreign table may ask its server.
	if t := e.Subject.Table; !t.Inherited && t.Kind != pgsource.ForeignTable {
		item.InUse.TableRows, err = tx.TableRows(ctx, t)
	}
	return item, err
}
