package manage

import (
	"context"
	"slices"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/pgstats"
	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/internal/report"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

// mostPredictedLists bounds the time to report on a group, since each partition's list takes up to seconds to compile.
const mostPredictedLists = 50

// selectivity gives the share of a table's rows that the planner expects in a box.
type selectivity func(box []histogram.Filter) float64

// modelPlanner returns what EXPLAIN would say of a section's queries in the state
// that the database is not in: without the histograms if they are applied, and else with them.
func modelPlanner(ctx context.Context, tx *pgsource.Tx, s *report.Section, tree *pgsource.Tree, leaves []reportedTable) ([]float64, error) {
	var isKey bool
	if err := tx.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM pg_partitioned_table JOIN pg_attribute ON attrelid = partrelid AND attnum = ANY (partattrs)
			WHERE partrelid = ANY ($1) AND attname = ANY ($2))`, pgsource.OIDs(tree.Tables()), s.Subject.ColumnNames()).Scan(&isKey); err != nil {
		return nil, err
	}
	estimates := make([]float64, len(s.Queries))
	for _, leaf := range leaves {
		rows, err := tx.TableRows(ctx, leaf.Table)
		if err != nil {
			return nil, err
		}
		leaf.Probes = inOrderOf(leaf.Subject, s.Subject, s.Queries)
		var model selectivity
		if s.Applied || leaf.Rows() == 0 {
			model, err = leaf.without(ctx, tx, rows)
		} else {
			model, err = leaf.with(ctx, tx, rows)
		}
		if err != nil {
			return nil, err
		}
		for i, q := range leaf.Probes {
			// By the partition key, one that holds no match is taken to be pruned.
			if !isKey || leaf.Count(q.Box) > 0 {
				estimates[i] += pgstats.ClampRows(model(q.Box) * rows)
			}
		}
	}
	for i := range estimates {
		estimates[i] = pgstats.ClampRows(estimates[i])
	}
	return estimates, nil
}

// inOrderOf returns queries on the columns of from with their filters as to orders those columns.
func inOrderOf(to, from pgsource.Subject, queries []workload.Probe) []workload.Probe {
	arranged := make([]workload.Probe, len(queries))
	for _, c := range to.Columns {
		place := slices.Index(from.ColumnNames(), c.Name)
		for i, q := range queries {
			arranged[i].Box = append(arranged[i].Box, q.Box[place])
		}
	}
	return arranged
}

// with models the planner once t's histogram is applied.
func (t reportedTable) with(ctx context.Context, tx *pgsource.Tx, rows float64) (selectivity, error) {
	if err := t.Rank(ctx, tx); err != nil {
		return nil, err
	}
	if t.Joint != nil {
		list, err := export.CompileJoint(ctx, tx, t.Stored, 0)
		return list.Estimate, err
	}
	c := t.Columns[0]
	model, err := t.columnModel(ctx, tx, 0, planner.Compile(t.Histogram, planner.Options{Indexed: c.Indexed, Enum: c.Enum}), rows)
	return func(box []histogram.Filter) float64 { return model(box[0]) }, err
}

// without models the planner as it is when t's histogram is not applied.
func (t reportedTable) without(ctx context.Context, tx *pgsource.Tx, rows float64) (selectivity, error) {
	models := make([]func(histogram.Filter) float64, len(t.Columns))
	for i := range t.Columns {
		var stats *pgstats.Statistics
		var err error
		if t.Joint == nil && isInUse(t.entry) {
			stats, err = replacedStatistics(ctx, tx, t.entry)
		} else {
			stats, err = tx.Statistics(ctx, pgsource.Subject{Table: t.Table, Columns: t.Columns[i : i+1]})
		}
		if err == nil {
			models[i], err = t.columnModel(ctx, tx, i, stats, rows)
		}
		if err != nil {
			return nil, err
		}
	}
	return func(box []histogram.Filter) float64 {
		share := 1.0
		for i, f := range box {
			share *= models[i](f)
		}
		return share
	}, nil
}

// columnModel ranks statistics, which may be nil, with t's values, and returns the planner's selectivity under them.
func (t reportedTable) columnModel(ctx context.Context, tx *pgsource.Tx, column int, stats *pgstats.Statistics, rows float64) (func(histogram.Filter) float64, error) {
	c, values := t.Columns[column], t.Values(column)
	if stats == nil {
		return func(f histogram.Filter) float64 { return blindSelectivity(c.Kind, f, rows) }, tx.Rank(ctx, c, values)
	}
	setting := planner.Setting{Rows: rows, Enum: c.Enum}
	if c.Indexed && t.ends != nil {
		setting.Live, values = t.ends, append(values, &t.ends[0], &t.ends[1])
	}
	if err := tx.Rank(ctx, c, append(values, stats.Values()...)); err != nil {
		return nil, err
	}
	return planner.NewModel(stats, setting).Selectivity, nil
}

// blindSelectivity is the planner's guess for a column without statistics.
func blindSelectivity(kind histogram.Kind, f histogram.Filter, rows float64) (share float64) {
	const nulls, oneSided, twoSided = 0.005, 1.0 / 3, 0.005
	distinct := new(pgstats.Statistics).DistinctValues(rows)
	if kind == histogram.Bool {
		distinct = 2
	}
	if f.Null {
		share = nulls
	}
	for _, r := range f.Ranges {
		switch lo, hi := r.Lo.Edge != histogram.Unbounded, r.Hi.Edge != histogram.Unbounded; {
		case kind.IsPoint(r):
			share += 1 / distinct
		case lo && hi:
			share += twoSided
		case lo || hi:
			share += oneSided
		default:
			share += 1 - nulls
		}
	}
	return min(share, 1)
}

// replacedStatistics returns what the planner had before a column's histogram was applied, unranked, or nil.
func replacedStatistics(ctx context.Context, tx *pgsource.Tx, e export.Entry) (*pgstats.Statistics, error) {
	c := e.Subject.Columns[0]
	stats := &pgstats.Statistics{Kind: c.Kind}
	var had bool
	var mcvs, bounds []string
	if err := tx.QueryRow(ctx, `
		SELECT s.null_frac IS NOT NULL, coalesce(s.null_frac, 0), coalesce(s.n_distinct, 0),
			s.most_common_freqs::real[], s.most_common_vals::text[], s.histogram_bounds::text[]
		FROM pghisto.installs, LATERAL (SELECT (saved).*) s WHERE target = $1`, e.ID,
	).Scan(&had, &stats.NullFrac, &stats.Distinct, &stats.Freqs, &mcvs, &bounds); err != nil || !had {
		return nil, err
	}
	values, err := tx.Cast(ctx, c, append(mcvs, bounds...))
	if pgsource.IsBadValue(err) {
		return nil, nil // A label was renamed since, so revert would leave no statistics either.
	} else if err != nil {
		return nil, err
	}
	stats.MCVs, stats.Bounds = values[:len(mcvs):len(mcvs)], values[len(mcvs):]
	return stats, nil
}
