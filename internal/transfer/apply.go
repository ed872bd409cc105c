package transfer

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/pghisto/pghisto/internal/install"
	"github.com/pghisto/pghisto/internal/statfile"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// apply installs what was stored, on tables of the source's size.
func (m *importer) apply(ctx context.Context, t *install.Transaction) error {
	resized, err := m.enlarge(ctx, t.Tx)
	if err != nil {
		return err
	}
	installed := map[uint32]bool{}
	for _, a := range m.arrivals {
		if err := install.CheckHasStatistics(a.Subject.Table); err != nil {
			m.notef("%s: stored only: %v", a.Subject, err)
			continue
		}
		stored, err := store.Load(ctx, t.Tx, a.Subject, a.Version)
		if err != nil {
			return err
		}
		o := *m.Apply
		o.RowCount = install.CountOutdated
		if a.inUse != nil {
			// It was judged where the data is, and the aim is to plan as there.
			o.Force, o.MaxSize = true, cmp.Or(o.MaxSize, a.inUse.MaxSize)
		}
		if a.Outcome, err = t.InstallWith(ctx, stored, o); err != nil {
			return err
		}
		installed[stored.Table.OID] = installed[stored.Table.OID] || a.Outcome.Refusal == "" && !stored.Table.Inherited
	}
	return m.settle(ctx, t.Tx, resized, installed)
}

// settle takes back the sizes of tables on which nothing was installed, and tells of the others.
func (m *importer) settle(ctx context.Context, tx *pgsource.Tx, resized []resizing, installed map[uint32]bool) error {
	const mostTold = 5 // thousands of partitions can have the same to say
	var set int
	for _, r := range resized {
		switch {
		case !installed[r.Table.OID]:
			if err := r.Settle(ctx, tx); err != nil {
				return err
			}
		case r.fellShort():
			m.notef("%s: it has no pages, so the planner cannot take it to have %.0f rows: give it a row and import again", r.Table, r.Rows)
		default:
			if set++; set <= mostTold {
				m.notef("%s: the planner now takes it to have %.0f rows, not %.0f, until the next VACUUM or ANALYZE", r.Table, r.is, r.was)
			}
		}
	}
	if set > mostTold {
		m.notef("the row counts of %d more tables were set likewise", set-mostTold)
	}
	return nil
}

// resizing is a table whose size differed from the file's.
type resizing struct {
	*statfile.SourceSize
	// was and is are the planner's row count before and after.
	was, is float64
}

func (r resizing) fellShort() bool {
	const alike = 1.1 // Sizes within this factor make the same plans.
	return r.is*alike < r.Rows
}

func (m *importer) enlarge(ctx context.Context, tx *pgsource.Tx) (resized []resizing, err error) {
	if m.KeepSize {
		return nil, nil
	}
	for _, oid := range slices.Sorted(maps.Keys(m.sizes)) {
		r := resizing{SourceSize: m.sizes[oid]}
		if r.was, r.is, err = r.Enlarge(ctx, tx); err != nil {
			return nil, fmt.Errorf("setting the row count of %s: %w", r.Table, err)
		}
		if r.is != r.was || r.fellShort() {
			resized = append(resized, r)
		}
	}
	return resized, nil
}
