package manage

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
)

// ImportOptions say what to do with the histograms of a file.
type ImportOptions struct {
	// Apply is nil to leave the planner alone.
	Apply *ApplyOptions
	// SkipMissing passes over histograms of tables and columns that are not here.
	SkipMissing bool
	// KeepSize leaves the planner's row counts as they are.
	KeepSize bool
}

// Imported is what came of an import.
type Imported struct {
	// Families has the analyses of each table together with those of its partitions.
	Families [][]Analysis
	Notes    []string
}

// arrival is a histogram of a file with its place in this database.
type arrival struct {
	record export.FileRecord
	// root is the OID of the highest of its table's ancestors that the file has, or of the table itself.
	root  uint32
	inUse *export.Use
	Analysis
}

type importer struct {
	ImportOptions
	tx       *pgsource.Tx
	arrivals []*arrival
	tables   map[uint32]pgsource.Table
	sizes    map[uint32]*export.SourceSize
	notes    []string
}

func (m *importer) notef(format string, args ...any) {
	m.notes = append(m.notes, fmt.Sprintf(format, args...))
}

// Import stores the histograms of a file under the same names here, and applies
// them if asked to, all in one transaction.
func (s *Session) Import(ctx context.Context, records []export.FileRecord, o ImportOptions) (Imported, error) {
	m := &importer{ImportOptions: o, tables: map[uint32]pgsource.Table{}, sizes: map[uint32]*export.SourceSize{}}
	if err := s.Conn.Write(ctx, func(tx *pgsource.Tx) error {
		m.tx = tx
		if err := export.CheckWritable(ctx, tx); err != nil {
			return err
		}
		if err := m.match(ctx, records); err != nil {
			return err
		}
		if err := m.arrange(ctx); err != nil {
			return err
		}
		if err := m.prepare(ctx); err != nil {
			return err
		}
		if err := m.store(ctx); err != nil || o.Apply == nil {
			return err
		}
		return m.apply(ctx)
	}); err != nil {
		return Imported{}, err
	}
	imported, places := Imported{Notes: m.notes}, map[uint32]int{}
	for _, a := range m.arrivals {
		if _, known := places[a.root]; !known {
			places[a.root], imported.Families = len(places), append(imported.Families, nil)
		}
		imported.Families[places[a.root]] = append(imported.Families[places[a.root]], a.Analysis)
	}
	return imported, nil
}

func (m *importer) match(ctx context.Context, records []export.FileRecord) error {
	hasOwn := map[string]bool{}
	for _, r := range records {
		hasOwn[r.String()] = hasOwn[r.String()] || !r.Table.Inherited
	}
	for _, r := range records {
		subject, err := m.find(ctx, r, hasOwn[r.String()])
		switch missing := errors.Is(err, pgsource.ErrNotFound); {
		case missing && m.SkipMissing:
			m.notef("%s: skipped, since it is not here", r)
		case missing:
			return fmt.Errorf("nothing was imported (--skip-missing imports the rest): %w", err)
		case err != nil:
			return err
		default:
			m.arrivals, m.tables[subject.Table.OID] = append(m.arrivals, &arrival{record: r, Analysis: Analysis{Subject: subject}}), subject.Table
		}
	}
	if len(m.arrivals) == 0 {
		return errors.New("none of the file's histograms is of a column in this database: check --dsn")
	}
	return nil
}

// find returns a record's subject here. hasOwn says that the file has a histogram of those columns without the table's children.
func (m *importer) find(ctx context.Context, r export.FileRecord, hasOwn bool) (pgsource.Subject, error) {
	table, err := m.tx.FindTable(ctx, r.Table.Schema, r.Table.Name)
	if err != nil {
		return pgsource.Subject{}, err
	}
	switch {
	case table.Kind == pgsource.PartitionedTable && !r.Table.Inherited:
		m.notef("%s: it is partitioned only here, and scans are estimated from the partitions, of which the file has nothing", r)
	case r.Table.Inherited && !table.Inherited && hasOwn:
		return pgsource.Subject{}, fmt.Errorf("a child of %s %w", table, pgsource.ErrNotFound)
	default:
		// A table that is not partitioned here takes the histogram of the whole.
		table.Inherited = table.Inherited && r.Table.Inherited
	}
	subject, err := table.Subject(r.ColumnNames()...)
	slices.SortFunc(subject.Columns, func(a, b pgsource.Column) int { return cmp.Compare(a.Number, b.Number) })
	return subject, err
}

// prepare checks the rights, installs the schema and keeps other pghistos out.
func (m *importer) prepare(ctx context.Context) error {
	if _, err := export.EnsureSchema(ctx, m.tx); err != nil {
		return err
	}
	for _, oid := range slices.Sorted(maps.Keys(m.tables)) {
		t := m.tables[oid]
		err := export.CheckStore(ctx, m.tx, t)
		if err == nil && m.Apply != nil && t.Kind != pgsource.View {
			err = export.CheckApply(ctx, m.tx, t, m.Apply.Pin)
		}
		if err != nil {
			return err
		}
	}
	return export.Serialize(ctx, m.tx, slices.Collect(maps.Values(m.tables))...)
}

// arrange finds each histogram's root, and puts them in the order to install them in.
func (m *importer) arrange(ctx context.Context) error {
	oids := slices.Sorted(maps.Keys(m.tables))
	parents := map[uint32]uint32{}
	var child, parent uint32
	rows, _ := m.tx.Query(ctx, "SELECT inhrelid, inhparent FROM pg_inherits WHERE inhparent = ANY ($1)", oids)
	if _, err := pgx.ForEachRow(rows, []any{&child, &parent}, func() error { parents[child] = parent; return nil }); err != nil {
		return err
	}
	withChildren := map[uint32]bool{}
	for _, a := range m.arrivals {
		withChildren[a.Subject.Table.OID] = withChildren[a.Subject.Table.OID] || a.Subject.Table.Inherited
	}
	for _, a := range m.arrivals {
		for a.root = a.Subject.Table.OID; parents[a.root] != 0; {
			a.root = parents[a.root]
		}
		a.Root = a.root == a.Subject.Table.OID && a.Subject.Table.Inherited == withChildren[a.root]
	}
	// Groups are fitted to their columns' statistics, and a parent follows its children.
	turn := func(a *arrival) int {
		if a.Root {
			return 2*len(a.Subject.Columns) + 1
		}
		return 2 * len(a.Subject.Columns)
	}
	slices.SortStableFunc(m.arrivals, func(a, b *arrival) int { return turn(a) - turn(b) })
	return nil
}

func (m *importer) store(ctx context.Context) error {
	tables := slices.Collect(maps.Values(m.tables))
	changes, err := m.tx.Changes(ctx, tables...)
	if err != nil {
		return err
	}
	entries, err := export.List(ctx, m.tx, tables...)
	if err != nil {
		return err
	}
	latest := map[string]export.Version{}
	for _, e := range slices.DeleteFunc(entries, func(e export.Entry) bool { return !e.Intact }) {
		latest[subjectName(e.Subject)] = e.Latest
	}
	for _, a := range m.arrivals {
		item, reordered, err := a.record.Bind(ctx, m.tx, a.Subject)
		if err == nil {
			err = checkRecipe(item.Stored)
		}
		if err != nil {
			return fmt.Errorf("nothing was imported: %w", err)
		}
		for _, c := range reordered {
			m.notef("%s: %s sorts in another order here, so its values were ranked anew; counts of single values hold, and ranges are approximate", a.Subject, c)
		}
		// It goes stale by what changes here from now on.
		item.Changes = changes[item.Table.OID].Of(item.Table)
		if v := latest[subjectName(a.Subject)]; v.CreatedAt.Equal(item.CreatedAt) && v.Method == item.Method && v.Buckets == item.Size() {
			item.Version = v.Version // The same file again adds nothing to the history.
		} else if err := export.Save(ctx, m.tx, item.Stored); err != nil {
			return err
		}
		root := a.Root
		a.Analysis, a.inUse = Describe(item.Stored), item.InUse
		if a.Root = root; !item.Table.Inherited {
			m.sizes[item.Table.OID] = cmp.Or(m.sizes[item.Table.OID], &export.SourceSize{})
			m.sizes[item.Table.OID].Add(item)
		}
	}
	return nil
}

// checkRecipe holds a recipe to what the command line allows, since refresh will follow it.
func checkRecipe(s *export.Stored) error {
	var r Recipe
	if unread := json.Unmarshal(s.Options, &r); unread == nil && r.Command == analyzeCommand {
		_, err := sampling.ParseSize(r.Sample)
		if !slices.Contains([]pgsource.Sampler{"", pgsource.Bernoulli, pgsource.System}, r.Sampler) {
			err = fmt.Errorf("there is no sampler %q", r.Sampler)
		}
		if err = cmp.Or(err, r.Build.Validate()); err != nil {
			return fmt.Errorf("the options of %s are not ones that this release can follow: %w", s.Subject, err)
		}
	}
	return nil
}
