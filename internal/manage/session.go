// Package manage carries out the commands that span reading, building and writing.
package manage

import (
	"context"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// Session is the connections that a command works through, and its way to the user.
type Session struct {
	Conn *pgsource.Conn
	// Reader is where tables are scanned: a replica, or Conn.
	Reader *pgsource.Conn
	// Note tells the user something on the way.
	Note func(text string)
	// Progress starts a display of rows read, out of a total that is negative if unknown.
	Progress func(label string, total float64) (add func(rows int), done func())
}

func (s *Session) notef(format string, args ...any) { s.Note(fmt.Sprintf(format, args...)) }

// Resolve looks all names up before any work starts, so that a wrong one changes nothing.
func (s *Session) Resolve(ctx context.Context, names []string) (targets []pgsource.Target, err error) {
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		for _, name := range names {
			target, err := tx.Resolve(ctx, name)
			if err != nil {
				return err
			}
			targets = append(targets, target)
		}
		return nil
	})
	return targets, err
}

// Entries returns what pghisto has for a target, on its table and that table's
// descendants. A whole table includes its groups. Parents come last.
func Entries(ctx context.Context, tx *pgsource.Tx, target pgsource.Target) ([]export.Entry, error) {
	tree, err := tx.Tree(ctx, target.Table)
	if err != nil {
		return nil, err
	}
	entries, err := export.List(ctx, tx, tree.Tables()...)
	if target.Whole {
		return entries, err
	}
	subjects := target.Subjects()
	return slices.DeleteFunc(entries, func(e export.Entry) bool {
		return !slices.ContainsFunc(subjects, func(s pgsource.Subject) bool { return sameColumns(s, e.Subject) })
	}), err
}

// sameColumns compares by name, since partitions may order their columns differently.
func sameColumns(a, b pgsource.Subject) bool {
	return slices.Equal(slices.Sorted(slices.Values(a.ColumnNames())), slices.Sorted(slices.Values(b.ColumnNames())))
}

func sameTable(a, b pgsource.Table) bool { return a.OID == b.OID && a.Inherited == b.Inherited }

// storedEntries is [Entries] for those with a usable histogram. It fails if there is none.
func storedEntries(ctx context.Context, tx *pgsource.Tx, target pgsource.Target) ([]export.Entry, error) {
	entries, err := Entries(ctx, tx, target)
	entries = slices.DeleteFunc(entries, func(e export.Entry) bool { return !e.Intact || e.Latest.Version == 0 })
	if err != nil || len(entries) > 0 {
		return entries, err
	}
	if !target.Whole {
		// Load knows best why not.
		if _, err := export.Load(ctx, tx, target.Subjects()[0], 0); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w for %s, or this role may not read it: run pghisto analyze on it first", export.ErrNotStored, target.Table)
}

// Subjects returns the subjects of a target that have a histogram, on its table alone.
func Subjects(ctx context.Context, tx *pgsource.Tx, target pgsource.Target) ([]pgsource.Subject, error) {
	if !target.Whole {
		return target.Subjects(), nil
	}
	entries, err := storedEntries(ctx, tx, target)
	var subjects []pgsource.Subject
	for _, e := range entries {
		if sameTable(e.Subject.Table, target.Table) {
			subjects = append(subjects, e.Subject)
		}
	}
	if err == nil && len(subjects) == 0 {
		err = fmt.Errorf("%w for %s itself, only for its partitions: run pghisto analyze on it", export.ErrNotStored, target.Table)
	}
	return subjects, err
}

// Load returns a version of the histograms of the targets, the latest for 0.
func (s *Session) Load(ctx context.Context, targets []pgsource.Target, version int) (all []*export.Stored, err error) {
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		for _, target := range targets {
			subjects, err := Subjects(ctx, tx, target)
			if err != nil {
				return err
			}
			for _, subject := range subjects {
				stored, err := export.Load(ctx, tx, subject, version)
				if err != nil {
					return err
				}
				all = append(all, stored)
			}
		}
		return nil
	})
	return all, err
}

// Writing runs work in a transaction in which the schema exists and no other pghisto writes about t.
func (s *Session) Writing(ctx context.Context, t pgsource.Table, work func(*pgsource.Tx) error) error {
	return s.Conn.Write(ctx, func(tx *pgsource.Tx) error {
		if _, err := s.EnsureSchema(ctx, tx); err != nil {
			return err
		}
		if err := export.Serialize(ctx, tx, t); err != nil {
			return err
		}
		return work(tx)
	})
}
