package report

import (
	"context"
	"slices"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/install"
	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

// mostPredictedLists bounds the time to report on a group, since each partition's list takes up to seconds to compile.
const mostPredictedLists = 50

// selectivity gives the share of a table's rows that the planner expects in a box.
type selectivity func(box []histogram.Filter) float64

// modelPlanner returns what EXPLAIN would say of a section's queries in the state
// that the database is not in: without the histograms if they are applied, and else with them.
func modelPlanner(ctx context.Context, tx *pgsource.Tx, s *Section, tree *pgsource.Tree, leaves []reportedTable) ([]float64, error) {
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
				estimates[i] += planner.ClampRows(model(q.Box) * rows)
			}
		}
	}
	for i := range estimates {
		estimates[i] = planner.ClampRows(estimates[i])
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
	for i := range t.Columns {
		if err := t.rankWith(ctx, tx, i, nil); err != nil {
			return nil, err
		}
	}
	statistic, err := install.Compile(ctx, tx, t.Stored, nil)
	if err != nil {
		return nil, err
	}
	return statistic.Selectivity(rows, t.ends), nil
}

// without models the planner as it is when t's histogram is not applied.
func (t reportedTable) without(ctx context.Context, tx *pgsource.Tx, rows float64) (selectivity, error) {
	baseline, err := install.KindOfEntry(t.entry).Baseline(ctx, tx, t.entry)
	if err != nil {
		return nil, err
	}
	models := make([]func(histogram.Filter) float64, len(t.Columns))
	for i, stats := range baseline {
		if models[i], err = t.columnModel(ctx, tx, i, stats, rows); err != nil {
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

// rankWith has the server order t's values of one column, its ends, and more.
func (t reportedTable) rankWith(ctx context.Context, tx *pgsource.Tx, column int, more []*histogram.Value) error {
	values := append(t.Values(column), more...)
	for i := range t.ends {
		values = append(values, &t.ends[i])
	}
	return tx.Rank(ctx, t.Columns[column], values)
}

// columnModel returns the planner's selectivity for one column under statistics, which may be nil.
func (t reportedTable) columnModel(ctx context.Context, tx *pgsource.Tx, column int, stats *planner.Statistics, rows float64) (func(histogram.Filter) float64, error) {
	c := t.Columns[column]
	if stats == nil {
		return func(f histogram.Filter) float64 { return blindSelectivity(c.Kind, f, rows) }, t.rankWith(ctx, tx, column, nil)
	}
	if err := t.rankWith(ctx, tx, column, stats.Values()); err != nil {
		return nil, err
	}
	return install.ColumnModel(c, stats, rows, t.ends).Selectivity, nil
}

// blindSelectivity is the planner's guess for a column without statistics.
func blindSelectivity(kind histogram.Kind, f histogram.Filter, rows float64) (share float64) {
	const nulls, oneSided, twoSided = 0.005, 1.0 / 3, 0.005
	distinct := new(planner.Statistics).DistinctValues(rows)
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
