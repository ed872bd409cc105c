package store

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/pgsource"
)

// followExpressions brings up to date the applied expressions whose functions, operators
// or types have been renamed. The server has kept those in their statistics objects.
func followExpressions(ctx context.Context, tx *pgsource.Tx) error {
	// What can be renamed is named with its schema.
	entries, err := list(ctx, tx, `id IN (SELECT named FROM `+absentColumns+`,
		LATERAL (SELECT id FROM pghisto.targets WHERE strpos(terms::text, '.') > 0 AND pghisto.may_write(id)) t (named))`)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if e.Broken == "" {
			continue
		}
		now, found, err := asObjectHasIt(ctx, tx, e)
		if err == nil && found {
			_, err = tx.Exec(ctx, `UPDATE pghisto.targets SET terms = $2 FROM pg_class c
				WHERE id = $1 AND c.oid = rel AND pg_has_role(relowner, 'USAGE') AND `+TargetID(now)+" IS NULL", e.ID, now.Terms())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// asObjectHasIt returns e's subject with the expressions of its statistics object, if nothing but their names differs.
func asObjectHasIt(ctx context.Context, tx *pgsource.Tx, e Entry) (now pgsource.Subject, found bool, err error) {
	rows, _ := tx.Query(ctx, "SELECT unnest(pg_get_statisticsobjdef_expressions(oid)) FROM pghisto.joint_objects($1)", e.ID)
	printed, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return now, false, err
	}
	now.Table = e.Subject.Table
	now.Columns = slices.DeleteFunc(slices.Clone(e.Subject.Columns), func(c pgsource.Column) bool { return c.Expression != "" })
	for _, text := range printed {
		c, err := tx.StoredExpression(ctx, now.Table, text)
		if errors.As(err, new(*pgsource.ExpressionError)) {
			return now, false, nil
		} else if err != nil {
			return now, false, err
		}
		now.Columns = append(now.Columns, c)
	}
	sameType := func(a, b pgsource.Column) bool { return a.BaseType == b.BaseType && a.Collation == b.Collation }
	return now, slices.EqualFunc(now.Columns, e.Subject.Columns, sameType) && slices.IsSortedFunc(now.Columns, pgsource.CompareColumns) &&
		slices.Equal(now.Inputs().ColumnNames(), e.Subject.Inputs().ColumnNames()), nil
}
