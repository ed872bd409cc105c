package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/pgsource"
)

// Entries returns what pghisto has for a target, on its table and that table's
// descendants. A whole table includes its groups. Parents come last.
func Entries(ctx context.Context, tx *pgsource.Tx, target pgsource.Target) ([]Entry, error) {
	tree, err := tx.Tree(ctx, target.Table)
	if err != nil {
		return nil, err
	}
	entries, err := List(ctx, tx, tree.Tables()...)
	if target.Whole {
		return entries, err
	}
	subjects := target.Subjects()
	return slices.DeleteFunc(entries, func(e Entry) bool {
		return !slices.ContainsFunc(subjects, func(s pgsource.Subject) bool { return SameColumns(s, e.Subject) })
	}), err
}

// SameColumns compares by name, since partitions may order their columns differently.
func SameColumns(a, b pgsource.Subject) bool {
	return slices.Equal(slices.Sorted(slices.Values(a.ColumnNames())), slices.Sorted(slices.Values(b.ColumnNames())))
}

// SameTable tells a table with its children from its own rows.
func SameTable(a, b pgsource.Table) bool { return a.OID == b.OID && a.Inherited == b.Inherited }

// StoredEntries is [Entries] for those with a usable histogram. It fails if there is none.
func StoredEntries(ctx context.Context, tx *pgsource.Tx, target pgsource.Target) ([]Entry, error) {
	entries, err := Entries(ctx, tx, target)
	entries = slices.DeleteFunc(entries, func(e Entry) bool { return !e.Intact || e.Latest.Version == 0 })
	if err != nil || len(entries) > 0 {
		return entries, err
	}
	if !target.Whole {
		// Load knows best why not.
		if _, err := Load(ctx, tx, target.Subjects()[0], 0); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w for %s, or this role may not read it: run pghisto analyze on it first", ErrNotStored, target.Table)
}

// Subjects returns the subjects of a target that have a histogram, on its table alone.
func Subjects(ctx context.Context, tx *pgsource.Tx, target pgsource.Target) ([]pgsource.Subject, error) {
	if !target.Whole {
		return target.Subjects(), nil
	}
	entries, err := StoredEntries(ctx, tx, target)
	var subjects []pgsource.Subject
	for _, e := range entries {
		if SameTable(e.Subject.Table, target.Table) {
			subjects = append(subjects, e.Subject)
		}
	}
	if err == nil && len(subjects) == 0 {
		err = fmt.Errorf("%w for %s itself, only for its partitions: run pghisto analyze on it", ErrNotStored, target.Table)
	}
	return subjects, err
}

// EntriesOfAll returns the [Entries] of the targets, each once, or all that the role may see if there are no targets.
func EntriesOfAll(ctx context.Context, tx *pgsource.Tx, targets []pgsource.Target) ([]Entry, error) {
	if len(targets) == 0 {
		return List(ctx, tx)
	}
	var all []Entry
	seen := map[int64]bool{}
	for _, target := range targets {
		entries, err := Entries(ctx, tx, target)
		if err != nil {
			return nil, err
		}
		all = append(all, slices.DeleteFunc(entries, func(e Entry) (repeated bool) {
			repeated, seen[e.ID] = seen[e.ID], true
			return repeated
		})...)
	}
	return all, nil
}

// EachVersion loads the histograms of a target one at a time: the latest for
// version 0, or else that version, with the partitions' from the same run.
func EachVersion(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, version int, visit func(*Stored) error) error {
	entries, err := StoredEntries(ctx, tx, target)
	if err != nil {
		return err
	}
	for _, e := range entries {
		own := version
		if version != 0 && !SameTable(e.Subject.Table, target.Table) {
			if own, err = matchingVersion(ctx, tx, e, entries, target.Table, version); err != nil {
				return err
			} else if own == 0 {
				continue
			}
		}
		stored, err := Load(ctx, tx, e.Subject, own)
		if err == nil {
			err = visit(stored)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// matchingVersion returns the version of a partition's entry that was made with that version of root's, or 0.
func matchingVersion(ctx context.Context, tx *pgsource.Tx, e Entry, entries []Entry, root pgsource.Table, version int) (int, error) {
	i := slices.IndexFunc(entries, func(r Entry) bool {
		return SameTable(r.Subject.Table, root) && SameColumns(r.Subject, e.Subject)
	})
	if i < 0 {
		return version, nil
	}
	roots, err := History(ctx, tx, entries[i])
	if err != nil {
		return 0, err
	}
	owns, err := History(ctx, tx, e)
	for _, r := range roots {
		for _, own := range owns {
			if r.Version == version && own.CreatedAt.Equal(r.CreatedAt) {
				return own.Version, nil
			}
		}
	}
	return 0, err
}

// Key identifies a subject by its name, and tells a parent's own rows from the whole.
func Key(s pgsource.Subject) string { return fmt.Sprint(s, s.Table.Inherited) }
