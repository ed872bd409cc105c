package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/pgsource"
)

// termsRow is what pghisto.targets has of a target with an expression.
type termsRow struct {
	ID                int64
	Quoted, Terms     []string
	Types, Collations []uint32
}

// addExpressions gives each entry that has expressions those for its columns, in
// place of the columns that they read. If one can no longer be used, the entry is not intact.
// A read-only transaction cannot tell, and leaves that to whoever evaluates it.
func addExpressions(ctx context.Context, tx *pgsource.Tx, entries []Entry) error {
	places := map[int64]int{}
	var ids []int64
	for i, e := range entries {
		if len(e.Subject.Columns) > 0 {
			places[e.ID] = i
			ids = append(ids, e.ID)
		}
	}
	var writable bool
	rows, _ := tx.Query(ctx, `
		SELECT found.*, NOT current_setting('transaction_read_only')::bool FROM `+absentColumns+`, LATERAL (
			SELECT id, ARRAY(SELECT quote_ident(col) FROM unnest((pghisto.describe(rel, pghisto.locate(t))).attnames) col),
				ARRAY(SELECT coalesce(term, '') FROM unnest(terms) term), ARRAY(SELECT coalesce(type::oid, 0) FROM unnest(term_types) type),
				ARRAY(SELECT coalesce((SELECT min(oid) FROM pg_collation WHERE oid::regcollation::text = name), 0) FROM unnest(term_collations) name)
			FROM pghisto.targets t WHERE id = ANY ($1) AND terms IS NOT NULL) found`, ids)
	found, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (r termsRow, err error) {
		return r, row.Scan(&r.ID, &r.Quoted, &r.Terms, &r.Types, &r.Collations, &writable)
	})
	if err != nil {
		return err
	}
	reader := termsReader{tx: tx, checks: writable, builtIn: map[string]pgsource.Subject{}}
	for _, r := range found {
		if err := reader.read(ctx, r, &entries[places[r.ID]]); err != nil {
			return err
		}
	}
	return nil
}

type termsReader struct {
	tx     *pgsource.Tx
	checks bool
	// builtIn has the subjects that need no second check, so that thousands of partitions take one.
	builtIn map[string]pgsource.Subject
}

func (r termsReader) read(ctx context.Context, row termsRow, e *Entry) (err error) {
	inputs := e.Subject
	key := fmt.Sprintf("%q %v %v %q", row.Terms, row.Types, row.Collations, declarations(inputs))
	if known, found := r.builtIn[key]; found && e.Intact {
		e.Subject, err = known.On(inputs.Table)
		e.Label = e.Subject.String()
		return err
	}
	if len(row.Terms) == 0 || len(row.Types) != len(row.Terms) || len(row.Collations) != len(row.Terms) || len(row.Quoted) != len(inputs.Columns) {
		e.damage("its expressions do not match their types")
		return nil
	}
	terms := make([]pgsource.Term, len(row.Terms))
	for i, template := range row.Terms {
		terms[i] = pgsource.Term{Template: template, Type: row.Types[i], Collation: row.Collations[i]}
	}
	e.Subject, err = r.tx.FromTerms(ctx, inputs, row.Quoted, terms)
	if err != nil && !errors.As(err, new(*pgsource.ExpressionError)) {
		return err
	}
	if err != nil || !e.Subject.HasExpression() || !slices.Equal(e.Subject.Terms(), row.Terms) {
		e.damage("its expressions do not match its columns")
		return nil //nolint:nilerr // A damaged entry fails alone.
	}
	e.Label = e.Subject.String()
	if !e.Intact || !r.checks {
		return nil
	}
	checked, err := r.tx.Checked(ctx, e.Subject)
	if unusable, found := errors.AsType[*pgsource.ExpressionError](err); found {
		e.Intact = false
		e.Broken = unusable.Cause.Error()
		return nil
	} else if pgsource.IsDenied(err) {
		return nil
	} else if err != nil {
		return err
	}
	e.Subject = checked
	if !slices.ContainsFunc(checked.Columns, pgsource.Column.CallsCode) {
		r.builtIn[key] = checked
	}
	return nil
}

func declarations(s pgsource.Subject) (all []string) {
	for _, c := range s.Columns {
		all = append(all, c.Name, c.Type, c.Collation)
	}
	return all
}

// damage leaves e without columns, so that nothing acts on those that its expressions would read.
func (e *Entry) damage(reason string) {
	e.Subject.Columns = nil
	e.Intact = false
	e.Latest = Version{}
	e.Damage = reason
}
