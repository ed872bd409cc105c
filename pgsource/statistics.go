package pgsource

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/pgstats"
)

// StatsRow returns the FROM and WHERE clauses that select the row of pg_stats for a subject of one column.
func (s Subject) StatsRow() string {
	return fmt.Sprintf("FROM pg_stats WHERE schemaname = %s AND tablename = %s AND attname = %s AND inherited = %t",
		Literal(s.Table.Schema), Literal(s.Table.Name), Literal(s.Columns[0].Name), s.Table.Inherited)
}

// Statistics returns what the planner has for a subject of one column, ranked:
// nil if it has nothing, or nothing that the role may see.
func (tx *Tx) Statistics(ctx context.Context, s Subject) (*pgstats.Statistics, error) {
	c := s.Columns[0]
	stats := &pgstats.Statistics{Kind: c.Kind}
	var mcvs, bounds []string
	err := tx.QueryRow(ctx, "SELECT null_frac, n_distinct, most_common_freqs, most_common_vals::text::text[], histogram_bounds::text::text[] "+s.StatsRow()).
		Scan(&stats.NullFrac, &stats.Distinct, &stats.Freqs, &mcvs, &bounds)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	var values []histogram.Value
	if err == nil {
		values, err = tx.Cast(ctx, c, append(mcvs, bounds...))
	}
	if err != nil {
		return nil, fmt.Errorf("reading the statistics of %s: %w", s, err)
	}
	stats.MCVs, stats.Bounds = values[:len(mcvs):len(mcvs)], values[len(mcvs):]
	return stats, tx.Rank(ctx, c, stats.Values())
}

// TableRows returns how many rows the planner takes t to have.
func (tx *Tx) TableRows(ctx context.Context, t Table) (float64, error) {
	rows, err := tx.PlannedRows(ctx, []string{"SELECT FROM " + t.From()})
	if err != nil {
		return 0, err
	}
	return rows[0], nil
}
