package pgsource

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/confine"
)

// TableKind is a value of pg_class.relkind.
type TableKind string

// The kinds of relation that have rows to read.
const (
	PlainTable       TableKind = "r"
	PartitionedTable TableKind = "p"
	ForeignTable     TableKind = "f"
	MaterializedView TableKind = "m"
	View             TableKind = "v"
)

// Table is a relation as the catalog describes it.
type Table struct {
	OID          uint32
	Schema, Name string
	Kind         TableKind
	// Inherited means the table together with its partitions or children.
	Inherited bool
	// Columns are all its columns, supported or not, in their order.
	Columns []Column
}

// Column is a column as the catalog describes it.
type Column struct {
	Name   string
	Number int16
	// Type is the declared type. BaseType is what lies under any domains,
	// without modifiers. Both are SQL.
	Type, BaseType string
	Domain, Enum   bool
	// Collation is SQL, or "" for a type that has none.
	Collation string
	// Supported says whether there is a Kind for its type.
	Supported bool
	Kind      histogram.Kind
	// Indexed says that a btree index leads with it, from which the planner
	// reads the live minimum and maximum.
	Indexed bool
	// StatisticsTarget is as in SET STATISTICS: -1 for the default.
	StatisticsTarget int
}

// Subject is what one histogram describes: a column, or a group of columns in the table's order.
type Subject struct {
	Table   Table
	Columns []Column
}

// SQL returns the quoted, qualified name.
func (t Table) SQL() string { return Identifier(t.Schema) + "." + Identifier(t.Name) }

// From returns the FROM item for the rows that t stands for.
func (t Table) From() string {
	if t.Inherited {
		return t.SQL()
	}
	return "ONLY " + t.SQL()
}

func (t Table) confined() confine.Table { return confine.Table{OID: t.OID, Inherited: t.Inherited} }

// String returns the name as a target spells it.
func (t Table) String() string { return display(t.Schema) + "." + display(t.Name) }

// String returns the name as a target spells it.
func (c Column) String() string { return display(c.Name) }

// String returns the target that names s.
func (s Subject) String() string {
	if len(s.Columns) == 1 {
		return s.Table.String() + "." + s.Columns[0].String()
	}
	return s.Table.String() + ".(" + joinColumns(s.Columns, ",", Column.String) + ")"
}

// ColumnNames returns the names of s's columns, unquoted.
func (s Subject) ColumnNames() []string {
	names := make([]string, len(s.Columns))
	for i, c := range s.Columns {
		names[i] = c.Name
	}
	return names
}

// ColumnsSQL returns the quoted names of s's columns, with commas.
func (s Subject) ColumnsSQL() string {
	return joinColumns(s.Columns, ", ", func(c Column) string { return Identifier(c.Name) })
}

func joinColumns(columns []Column, separator string, spell func(Column) string) string {
	words := make([]string, len(columns))
	for i, c := range columns {
		words[i] = spell(c)
	}
	return strings.Join(words, separator)
}

// Column returns the supported column of that name.
func (t Table) Column(name string) (Column, error) {
	i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name })
	if i < 0 {
		return Column{}, fmt.Errorf("column %s of %s %w; its columns are %s", display(name), t, ErrNotFound, joinColumns(t.Columns, ", ", Column.String))
	}
	if c := t.Columns[i]; !c.Supported {
		return c, fmt.Errorf("%s.%s has the unsupported type %s: choose a column of numbers, dates, times, intervals, text, uuids, booleans or enums", t, c, c.Type)
	}
	return t.Columns[i], nil
}

// Subject returns the subject for the named columns, in the order given.
func (t Table) Subject(names ...string) (Subject, error) {
	s := Subject{Table: t, Columns: make([]Column, len(names))}
	for i, name := range names {
		var err error
		if s.Columns[i], err = t.Column(name); err != nil {
			return Subject{}, err
		}
	}
	return s, nil
}

var kindsByType = map[uint32]histogram.Kind{
	pgtype.Int2OID: histogram.Integer, pgtype.Int4OID: histogram.Integer, pgtype.Int8OID: histogram.Integer,
	pgtype.Float4OID: histogram.Real, pgtype.Float8OID: histogram.Double, pgtype.NumericOID: histogram.Numeric,
	pgtype.DateOID: histogram.Date, pgtype.TimeOID: histogram.Time, pgtype.IntervalOID: histogram.Interval,
	pgtype.TimestampOID: histogram.Timestamp, pgtype.TimestamptzOID: histogram.TimestampTZ,
	pgtype.BoolOID: histogram.Bool, pgtype.UUIDOID: histogram.UUID,
	pgtype.TextOID: histogram.Text, pgtype.VarcharOID: histogram.Text, pgtype.BPCharOID: histogram.Text,
}

// Tables describes the relations with those OIDs. One that does not exist is left out.
func (tx *Tx) Tables(ctx context.Context, oids ...uint32) (map[uint32]Table, error) {
	tables := make(map[uint32]Table, len(oids))
	rows, _ := tx.Query(ctx, `
		SELECT c.oid, n.nspname, c.relname, c.relkind::text,
			c.relkind = 'p' OR EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = ANY ($1)`, oids)
	var t Table
	if _, err := pgx.ForEachRow(rows, []any{&t.OID, &t.Schema, &t.Name, &t.Kind, &t.Inherited}, func() error {
		tables[t.OID] = t
		return nil
	}); err != nil {
		return nil, err
	}
	return tables, tx.addColumns(ctx, tables, oids)
}

func (tx *Tx) addColumns(ctx context.Context, tables map[uint32]Table, oids []uint32) error {
	rows, _ := tx.Query(ctx, `
		WITH RECURSIVE bases (declared, base) AS (
			SELECT DISTINCT atttypid, atttypid FROM pg_attribute WHERE attrelid = ANY ($1)
			UNION SELECT declared, typbasetype FROM bases JOIN pg_type ON oid = base AND typtype = 'd')
		SELECT attrelid, attname, attnum, format_type(atttypid, atttypmod), format_type(base, -1), base <> atttypid,
			CASE WHEN attcollation = 0 THEN '' ELSE attcollation::regcollation::text END,
			base, t.typtype = 'e', coalesce(attstattarget, -1),
			EXISTS (SELECT FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_am am ON am.oid = x.relam
				WHERE indrelid = attrelid AND indkey[0] = attnum AND indpred IS NULL AND indisvalid AND amname = 'btree')
		FROM pg_attribute JOIN bases ON declared = atttypid JOIN pg_type t ON t.oid = base AND t.typtype <> 'd'
		WHERE attrelid = ANY ($1) AND attnum > 0 AND NOT attisdropped ORDER BY attrelid, attnum`, oids)
	var (
		c         Column
		oid, base uint32
	)
	_, err := pgx.ForEachRow(rows, []any{
		&oid, &c.Name, &c.Number, &c.Type, &c.BaseType, &c.Domain, &c.Collation, &base, &c.Enum, &c.StatisticsTarget, &c.Indexed,
	}, func() error {
		if c.Kind, c.Supported = kindsByType[base]; c.Enum {
			c.Kind, c.Supported = histogram.Text, true
		}
		if t, known := tables[oid]; known {
			t.Columns = append(t.Columns, c)
			tables[oid] = t
		}
		return nil
	})
	return err
}

// Reread returns s as the catalog has it now. It fails if s has been renamed,
// dropped or given another type.
func (tx *Tx) Reread(ctx context.Context, s Subject) (Subject, error) {
	tables, err := tx.Tables(ctx, s.Table.OID)
	if err != nil {
		return s, err
	}
	table := tables[s.Table.OID]
	table.Inherited = s.Table.Inherited
	now, err := table.Subject(s.ColumnNames()...)
	same := func(a, b Column) bool { return a.Number == b.Number && a.Type == b.Type && a.Collation == b.Collation }
	if err != nil || table.SQL() != s.Table.SQL() || !slices.EqualFunc(now.Columns, s.Columns, same) {
		return s, fmt.Errorf("%s was renamed, dropped or altered meanwhile, and nothing was changed: run the command again", s)
	}
	return now, nil
}
