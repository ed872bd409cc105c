package pgsource

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/histogram"
)

// Rank gives each Text value its rank in the order of c's type and collation.
// Values that the server holds equal get the same rank. Other kinds need none.
func (tx *Tx) Rank(ctx context.Context, c Column, values []*histogram.Value) error {
	if c.Kind != histogram.Text || len(values) == 0 {
		return nil
	}
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = v.Text
	}
	rows, _ := tx.Query(ctx, fmt.Sprintf(
		"SELECT i, dense_rank() OVER (ORDER BY v::%s%s) FROM unnest($1::text[]) WITH ORDINALITY u (v, i)",
		c.BaseType, c.Collate()), texts)
	var position, rank int64
	if _, err := pgx.ForEachRow(rows, []any{&position, &rank}, func() error {
		values[position-1].Int = rank
		return nil
	}); err != nil {
		return fmt.Errorf("ordering values of %s: %w", c, err)
	}
	return nil
}

// Cast has the server read texts as values of c's type, so that any spelling
// works that would in a query. Text values come back unranked. A text that the
// type refuses gives an error for which [IsBadValue] holds, and the transaction
// stays usable.
func (tx *Tx) Cast(ctx context.Context, c Column, texts []string) ([]histogram.Value, error) {
	values := make([]histogram.Value, 0, len(texts))
	err := tx.Try(ctx, func() error {
		rows, _ := tx.Query(ctx, fmt.Sprintf("SELECT v::%s FROM unnest($1::text[]) WITH ORDINALITY u (v, i) ORDER BY i", c.BaseType),
			pgx.QueryResultFormats{pgx.BinaryFormatCode}, texts)
		defer rows.Close()
		for rows.Next() {
			v, err := Decode(c.Kind, rows.RawValues()[0])
			if err != nil {
				return err
			}
			values = append(values, v)
		}
		return rows.Err()
	})
	return values, err
}
