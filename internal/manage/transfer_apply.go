package manage

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/pghisto/pghisto/export"
)

// apply installs what was stored, on tables of the source's size.
func (m *importer) apply(ctx context.Context) error {
	// DDL locks a parent before its partitions, and another order could deadlock with it.
	for _, a := range m.arrivals {
		if a.Root && a.Subject.Table.Inherited {
			if _, err := export.Lock(ctx, m.tx, a.Subject); err != nil {
				return err
			}
		}
	}
	resized, err := m.enlarge(ctx)
	if err != nil {
		return err
	}
	installed := map[uint32]bool{}
	for _, a := range m.arrivals {
		if err := export.CheckHasStatistics(a.Subject.Table); err != nil {
			m.notef("%s: stored only: %v", a.Subject, err)
			continue
		}
		stored, err := export.Load(ctx, m.tx, a.Subject, a.Version)
		if err != nil {
			return err
		}
		o := *m.Apply
		if o.Many = len(m.arrivals) > fewInstalls; a.inUse != nil {
			// It was judged where the data is, and the aim is to plan as there.
			o.Force, o.MaxSize = true, cmp.Or(o.MaxSize, a.inUse.MaxSize)
		}
		if a.Outcome, err = Install(ctx, m.tx, stored, o); err != nil {
			return err
		}
		installed[stored.Table.OID] = installed[stored.Table.OID] || a.Outcome.Refusal == "" && !stored.Table.Inherited
	}
	for _, r := range resized {
		if installed[r.Table.OID] {
			m.notes = append(m.notes, r.note)
		} else if err := r.Settle(ctx, m.tx); err != nil {
			return err
		}
	}
	return nil
}

// resizing is a table whose size differed from the file's.
type resizing struct {
	*export.SourceSize
	note string
}

func (m *importer) enlarge(ctx context.Context) (resized []resizing, err error) {
	if m.KeepSize {
		return nil, nil
	}
	// Sizes within this factor are alike for the planner.
	const alike = 1.1
	for _, oid := range slices.Sorted(maps.Keys(m.sizes)) {
		z := m.sizes[oid]
		was, is, err := z.Enlarge(ctx, m.tx)
		switch {
		case err != nil:
			return nil, fmt.Errorf("setting the row count of %s: %w", z.Table, err)
		case is*alike < z.Rows:
			resized = append(resized, resizing{z, fmt.Sprintf(
				"%s: it has no pages, so the planner cannot take it to have %.0f rows: insert a row and import again", z.Table, z.Rows)})
		case is != was:
			resized = append(resized, resizing{z, fmt.Sprintf(
				"%s: the planner now takes it to have %.0f rows, not %.0f, until the next VACUUM or ANALYZE", z.Table, is, was)})
		}
	}
	return resized, nil
}
