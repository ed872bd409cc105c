package pgsource

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/pghisto/pghisto/internal/confine"
)

// explainBatch keeps a round trip's text and answer to a few hundred kilobytes.
const explainBatch = 256

// PlannedRows returns the planner's estimate of the rows of each query. None is
// run, but planning runs functions that a table's owner chose, here with this
// role's rights. For a table of another role, use [Tx.PlannedRowsOf].
func (tx *Tx) PlannedRows(ctx context.Context, queries []string) ([]float64, error) {
	return tx.plannedRows(ctx, queries, func(batch []string) (plans [][]byte, err error) {
		const explain = "EXPLAIN (FORMAT JSON) "
		results, err := tx.Conn().PgConn().Exec(ctx, explain+strings.Join(batch, ";"+explain)).ReadAll()
		if err != nil {
			return nil, err
		}
		for _, result := range results {
			plans = append(plans, result.Rows[0][0])
		}
		return plans, nil
	})
}

// PlannedRowsOf returns the planner's estimate for "SELECT FROM t" followed by
// each of the clauses, such as a WHERE with a [Subject.QualifiedPredicate].
// Like a scan, it runs no less trusted role's code with this role's rights.
func (tx *Tx) PlannedRowsOf(ctx context.Context, t Table, clauses []string) ([]float64, error) {
	return tx.plannedRows(ctx, clauses, func(batch []string) ([][]byte, error) {
		return confine.Explain(ctx, tx, t.confined(), t.From(), func(from string) []string {
			queries := make([]string, len(batch))
			for i, clause := range batch {
				queries[i] = "SELECT FROM " + from + " " + clause
			}
			return queries
		})
	})
}

// TableRows returns how many rows the planner takes t to have.
func (tx *Tx) TableRows(ctx context.Context, t Table) (float64, error) {
	rows, err := tx.PlannedRowsOf(ctx, t, []string{""})
	if err != nil {
		return 0, err
	}
	return rows[0], nil
}

func (tx *Tx) plannedRows(ctx context.Context, queries []string, explain func(batch []string) ([][]byte, error)) ([]float64, error) {
	estimates := make([]float64, 0, len(queries))
	err := tx.Try(ctx, func() error {
		// A parallel plan rounds its estimate per worker.
		if err := tx.Run(ctx, "SET LOCAL max_parallel_workers_per_gather = 0"); err != nil {
			return err
		}
		for batch := range slices.Chunk(queries, explainBatch) {
			plans, err := explain(batch)
			if err != nil {
				return err
			}
			for _, plan := range plans {
				rows, err := strconv.ParseFloat(topOfPlan(plan, "Plan Rows"), 64)
				if err != nil {
					return errors.New("the server's plan has no row estimate")
				}
				estimates = append(estimates, rows)
			}
		}
		return nil
	})
	return estimates, err
}

// topOfPlan returns the first value of a key in a plan in JSON. No name can pose as the key, because its quotes would be escaped.
func topOfPlan(plan []byte, key string) string {
	_, rest, _ := bytes.Cut(plan, []byte(` "`+key+`": `))
	value, _, _ := bytes.Cut(rest, []byte(","))
	return string(value)
}
