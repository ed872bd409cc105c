package export

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/internal/planner/mcvlist"
	"github.com/pghisto/pghisto/pgsource"
)

// restoreJointVersion is the first server version with pg_restore_extended_stats.
const restoreJointVersion = 19

// jointIsCurrent is SQL that says whether the planner still has what a row i of
// pghisto.installs, for the row t of pghisto.targets, installed.
const jointIsCurrent = "pghisto.joint_is_current(t, i.digest)"

// CheckApplyJoint returns why the role may not give t a statistics object and
// fill it, with the grant that it lacks. It comes on top of [CheckApply].
func CheckApplyJoint(ctx context.Context, tx *pgsource.Tx, t pgsource.Table) error {
	r, err := readRights(ctx, tx, t)
	switch {
	case err != nil || r.superuser:
		return err
	case tx.Version < restoreJointVersion:
		return fmt.Errorf("before PostgreSQL %d only a superuser can install a histogram of several columns: connect as one, or ALTER ROLE %s SUPERUSER; from %[1]d on, owning the table is enough",
			restoreJointVersion, r.role)
	case !r.owns:
		return fmt.Errorf("only the owner of %s may give it a statistics object: connect as %s, or GRANT %[2]s TO %[3]s", t, r.owner, r.role)
	}
	var creates bool
	if err := tx.QueryRow(ctx, "SELECT has_schema_privilege($1::text, 'CREATE')", t.Schema).Scan(&creates); err != nil || creates {
		return err
	}
	return fmt.Errorf("%s may not create a statistics object beside %s: GRANT CREATE ON SCHEMA %s TO %[1]s", r.role, t, pgsource.Identifier(t.Schema))
}

// PlanInstallJoint compiles a stored histogram of several columns, and returns
// the change that puts it in a statistics object of pghisto's own. It writes
// nothing. The change is empty if the histogram has no rows.
func PlanInstallJoint(ctx context.Context, tx *pgsource.Tx, s *Stored, o InstallOptions) (Change, error) {
	if s.Rows() == 0 {
		return Change{}, nil
	}
	change, err := beginChange(ctx, tx, s.Subject)
	if err != nil {
		return change, err
	}
	id := targetID(s.Subject)
	change.add("SELECT pghisto.begin_install(" + id + ")")
	if s.Table.Inherited {
		change.Summary = "nothing of its own, since scans are estimated from its partitions or children"
	} else if err := planList(ctx, tx, s, o, &change); err != nil {
		return Change{}, err
	}
	change.add(fmt.Sprintf("UPDATE pghisto.installs SET version = %d, max_size = %d, applied_at = now(), digest = pghisto.joint_digest(target) WHERE target = %s",
		s.Version, o.MaxSize, id))
	return change, nil
}

func planList(ctx context.Context, tx *pgsource.Tx, s *Stored, o InstallOptions, change *Change) error {
	list, err := CompileJoint(ctx, tx, s, o.MaxSize)
	if err != nil {
		return err
	}
	w := listWriter{subject: s.Subject, list: list}
	if err := w.checkValues(ctx, tx); err != nil {
		return err
	}
	change.Summary = fmt.Sprintf("a list of %d points in the statistics object %s", len(list.Items), w.name())
	change.add(DropJoint(s.Subject))
	change.add(w.statements(tx.Version)...)
	if change.Notes, err = JointRivals(ctx, tx, s.Subject); err != nil {
		return err
	}
	change.Notes = append(change.Notes, "ANALYZE leaves the list alone, so it knows nothing of values that arrive later; pghisto refresh rebuilds it")
	wrong, err := hasWrongSize(ctx, tx, s, o)
	if wrong {
		change.add(resize(tx.Version, s.Table, float32(math.Ceil(s.Rows()))))
		change.Summary += ", and the table's row count"
	}
	return err
}

// CompileJoint fits a list of at most maxItems, or the default for 0, to a
// stored histogram of several columns and to their present statistics. It
// ranks s's text values anew.
func CompileJoint(ctx context.Context, tx *pgsource.Tx, s *Stored, maxItems int) (*mcvlist.List, error) {
	columns := make([]mcvlist.Column, len(s.Columns))
	for i, c := range s.Columns {
		stats, err := tx.Statistics(ctx, pgsource.Subject{Table: s.Table, Columns: s.Columns[i : i+1]})
		if err != nil {
			return nil, err
		}
		columns[i].Restricted = c.Domain
		if columns[i].Collated, err = isCollated(ctx, tx, c); err != nil {
			return nil, err
		}
		if stats != nil {
			if err := tx.Rank(ctx, c, append(s.Values(i), stats.Values()...)); err != nil {
				return nil, err
			}
			columns[i].Selectivity = planner.NewModel(stats, planner.Setting{Rows: s.Rows(), Enum: c.Enum}).Selectivity
		}
	}
	list, err := mcvlist.Compile(ctx, s.Joint, columns, maxItems)
	if err != nil {
		return nil, fmt.Errorf("compiling the histogram of %s: %w", s.Subject, err)
	}
	return list, nil
}

// isCollated reports whether c is text in a language's order rather than in that of its bytes.
func isCollated(ctx context.Context, tx *pgsource.Tx, c pgsource.Column) (collated bool, err error) {
	if c.Collation != "" {
		err = tx.QueryRow(ctx, "SELECT 'a' < 'B'"+c.Collate()).Scan(&collated)
	}
	return collated, err
}

// DropJoint returns the statement that drops pghisto's statistics object for s, if it has one.
func DropJoint(s pgsource.Subject) string {
	return "SELECT pghisto.drop_joint_objects(" + targetID(s) + ")"
}

func planJointRevert(ctx context.Context, tx *pgsource.Tx, e Entry, change *Change) error {
	var exists bool
	err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pghisto.joint_objects($1))", e.ID).Scan(&exists)
	if change.Summary = "it had no statistics object to drop"; exists {
		change.Summary = "dropped its statistics object"
		change.add(fmt.Sprintf("SELECT pghisto.drop_joint_objects(%d)", e.ID))
	}
	return err
}

// JointRivals returns a sentence for each other statistics object with an MCV
// list over two or more of s's columns, since the planner reads only one list
// for a condition. It takes the one that covers the most of its columns, then
// the narrower, then the older.
func JointRivals(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) ([]string, error) {
	var numbers []int16
	for _, c := range s.Columns {
		numbers = append(numbers, c.Number)
	}
	rows, _ := tx.Query(ctx, `
		WITH ours AS (SELECT oid FROM pghisto.joint_objects(`+targetID(s)+`))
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

// checkValues returns an error if a domain rejects one of the list's values.
func (w listWriter) checkValues(ctx context.Context, tx *pgsource.Tx) error {
	if !slices.ContainsFunc(w.subject.Columns, func(c pgsource.Column) bool { return c.Domain || c.Enum }) {
		return nil
	}
	err := tx.Try(ctx, func() error { return tx.Run(ctx, "SELECT count(*) FROM ("+w.items()+") items") })
	if pgsource.IsBadValue(err) {
		return fmt.Errorf("the histogram of %s holds a value that its column's type rejects: %w; run pghisto analyze on it again", w.subject, err)
	}
	return err
}
