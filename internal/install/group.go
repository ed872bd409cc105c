package install

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/forecast"
	"github.com/pghisto/pghisto/internal/judge"
	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/internal/planner/mcvlist"
	"github.com/pghisto/pghisto/internal/rights"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// restoreJointVersion is the first server version with pg_restore_extended_stats.
const restoreJointVersion = 19

// group is the kind of a list of points in a statistics object of pghisto's own.
type group struct{}

func (group) Takes(s pgsource.Subject) bool { return len(s.Columns) > 1 }

func (group) CheckRights(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject, r rights.OnTable) error {
	t := s.Table
	switch {
	case r.Superuser:
		return nil
	case tx.Version < restoreJointVersion:
		return fmt.Errorf("before PostgreSQL %d only a superuser can install a histogram of several columns: connect as one, or ALTER ROLE %s SUPERUSER; from %[1]d on, owning the table is enough",
			restoreJointVersion, r.Role)
	case !r.Owns:
		return fmt.Errorf("only the owner of %s may give it a statistics object: connect as %s, or GRANT %[2]s TO %[3]s", t, r.Owner, r.Role)
	}
	var creates bool
	if err := tx.QueryRow(ctx, "SELECT has_schema_privilege($1::text, 'CREATE')", t.Schema).Scan(&creates); err != nil {
		return err
	}
	if !creates {
		return fmt.Errorf("%s may not create a statistics object beside %s: GRANT CREATE ON SCHEMA %s TO %[1]s", r.Role, t, pgsource.Identifier(t.Schema))
	}
	return checkDomains(ctx, tx, s, r)
}

func (group) Inspect(ctx context.Context, tx *pgsource.Tx, applied []store.Entry) error {
	for _, e := range applied {
		e.Applied.Pinned = true
	}
	return inspectEach(ctx, tx, applied, `SELECT id, pghisto.joint_is_current(t, digest), ''
		FROM pghisto.targets t JOIN pghisto.installs ON target = id WHERE id = ANY ($1)`)
}

func (group) Baseline(ctx context.Context, tx *pgsource.Tx, e store.Entry) ([]*planner.Statistics, error) {
	return Setting{}.presentStatistics(ctx, tx, e.Subject)
}

// Undo keeps queries out unless force is set: one that is being planned while the object is dropped fails.
func (group) Undo(ctx context.Context, tx *pgsource.Tx, e store.Entry, force bool) (Change, error) {
	var exists bool
	if err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pghisto.joint_objects($1))", e.ID).Scan(&exists); err != nil || !exists {
		return Change{Summary: "it had no statistics object to drop"}, err
	}
	change := Change{Summary: "dropped its statistics object"}
	change.add(fmt.Sprintf("SELECT pghisto.drop_joint_objects(%d)", e.ID))
	if !force {
		change.stopsQueries = &e.Subject.Table
	}
	return change, nil
}

// DropList returns the statement that drops pghisto's statistics object for s, if it has one.
func DropList(s pgsource.Subject) string {
	return "SELECT pghisto.drop_joint_objects(" + store.TargetID(s) + ")"
}

// groupStatistic is a compiled histogram of several columns. A parent has no list.
type groupStatistic struct {
	listWriter
	// expected is the group after that much growth.
	expected forecast.Group
	growth   float64
}

func (group) Compile(ctx context.Context, tx *pgsource.Tx, s *store.Stored, setting Setting) (Statistic, error) {
	if s.Table.Inherited {
		return groupStatistic{listWriter: listWriter{subject: s.Subject}}, nil
	}
	return compileGroup(ctx, tx, s, setting)
}

// CompileList fits a list to the forecast of a histogram of several columns, and
// to their own statistics. It ranks s's text values anew.
func CompileList(ctx context.Context, tx *pgsource.Tx, s *store.Stored, setting Setting) (*mcvlist.List, error) {
	compiled, err := compileGroup(ctx, tx, s, setting)
	return compiled.list, err
}

func compileGroup(ctx context.Context, tx *pgsource.Tx, s *store.Stored, setting Setting) (g groupStatistic, err error) {
	outlook, err := setting.outlookOf(ctx, tx, s)
	if err != nil {
		return g, err
	}
	rises, err := risesOf(ctx, tx, s, outlook)
	if err != nil {
		return g, err
	}
	columns, err := listColumns(ctx, tx, s, setting, rises)
	if err != nil {
		return g, err
	}
	g.subject, g.growth = s.Subject, outlook.Growth
	if g.expected, err = expectedGroup(ctx, tx, s, outlook.Growth, rises); err != nil {
		return g, err
	}
	options := mcvlist.Options{MaxItems: setting.MaxSize, Remainder: g.expected.NewValue}
	if options.Partitions, err = partitionsAlongside(ctx, tx, s.Table); err != nil {
		return g, err
	}
	if g.list, err = mcvlist.CompileWith(ctx, g.expected.Joint, columns, options); err != nil {
		return g, fmt.Errorf("compiling the histogram of %s: %w", s.Subject, err)
	}
	return g, nil
}

// listColumns describes s's columns to the compiler. It ranks the text of s, of
// the rises and of the columns' own statistics together.
func listColumns(ctx context.Context, tx *pgsource.Tx, s *store.Stored, setting Setting, rises []forecast.Rise) ([]mcvlist.Column, error) {
	present, err := setting.presentStatistics(ctx, tx, s.Subject)
	if err != nil {
		return nil, err
	}
	columns := make([]mcvlist.Column, len(s.Columns))
	for i, c := range s.Columns {
		columns[i].Restricted = c.Domain
		if columns[i].Collated, err = isCollated(ctx, tx, c); err != nil {
			return nil, err
		}
		if present[i] == nil {
			continue
		}
		if err := tx.Rank(ctx, c, slices.Concat(s.Values(i), present[i].Values(), valuesOfRise(rises, i))); err != nil {
			return nil, err
		}
		columns[i].Selectivity = ColumnModel(c, present[i], s.Rows(), nil).Selectivity
	}
	return columns, nil
}

// isCollated reports whether c is text in a language's order rather than in that of its bytes.
func isCollated(ctx context.Context, tx *pgsource.Tx, c pgsource.Column) (collated bool, err error) {
	if c.Collation != "" {
		err = tx.QueryRow(ctx, "SELECT 'a' < 'B'"+c.Collate()).Scan(&collated)
	}
	return collated, err
}

func (g groupStatistic) Selectivity(float64, []histogram.Value) func([]histogram.Filter) float64 {
	if g.list == nil {
		return nil
	}
	return g.list.Estimate
}

func (g groupStatistic) Plan(ctx context.Context, tx *pgsource.Tx, _ Options) (plan Plan, err error) {
	plan = Plan{Pinned: true, Digest: "pghisto.joint_digest(target)"}
	if g.list == nil {
		plan.Summary = "nothing of its own, since scans are estimated from its partitions or children"
		return plan, nil
	}
	name := g.name()
	err = tx.QueryRow(ctx, "SELECT coalesce(min(stxname::text), $1) FROM pghisto.joint_objects("+store.TargetID(g.subject)+")", name).Scan(&name)
	if err != nil {
		return plan, err
	}
	plan.Demand, plan.Withdraw = judge.ClearGain, DropList(g.subject)
	plan.Summary = fmt.Sprintf("a list of %d points in the statistics object %s", len(g.list.Items), name)
	plan.add(g.statements(tx.Version)...)
	plan.Notes, err = group{}.Rivals(ctx, tx, g.subject)
	note := "ANALYZE leaves the list alone, and it has no room for new values; pghisto refresh rebuilds it"
	if g.expected.Ascends() || g.expected.NewValue > 0 {
		plan.Room, plan.Ascends = g.room, g.expected.Ascends()
		plan.Summary += roomSummary(g.growth, plan.Ascends)
		note = "ANALYZE leaves the list alone; run pghisto refresh before new rows have used up its room"
	}
	plan.Notes = append(plan.Notes, note)
	return plan, err
}

// Rivals returns a sentence for each other statistics object with an MCV
// list over two or more of s's columns, since the planner reads only one list
// for a condition. It takes the one that covers the most of its columns, then
// the narrower, then the older.
func (group) Rivals(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) ([]string, error) {
	var numbers []int16
	for _, c := range s.Columns {
		numbers = append(numbers, c.Number)
	}
	rows, _ := tx.Query(ctx, `
		WITH ours AS (SELECT oid FROM pghisto.joint_objects(`+store.TargetID(s)+`))
		SELECT format('%s.%I', stxnamespace::regnamespace, stxname), shared, width, coalesce(oid < (SELECT min(oid) FROM ours), true)
		FROM pg_statistic_ext,
			LATERAL (SELECT count(*) FILTER (WHERE k = ANY ($2)), count(*) + (stxexprs IS NOT NULL)::int FROM unnest(stxkeys) k) c (shared, width)
		WHERE stxrelid = $1 AND 'm' = ANY (stxkind) AND shared >= 2 AND oid NOT IN (TABLE ours) ORDER BY 1`, s.Table.OID, numbers)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) {
		var name string
		var shared, width int
		var older bool
		err := row.Scan(&name, &shared, &width, &older)
		effect := "the planner reads it instead for some conditions"
		switch own := len(s.Columns); {
		case shared == own && width == own && older:
			effect = "the planner reads it instead, until you DROP STATISTICS " + name
		case width == own && shared == own:
			effect = "the planner reads whichever of the two is older"
		}
		return fmt.Sprintf("the statistics object %s competes with pghisto's and was left as it is: %s", name, effect), err
	})
}
