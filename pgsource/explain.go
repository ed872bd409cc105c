package pgsource

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
)

// explainBatch keeps a round trip's text and answer to a few hundred kilobytes.
const explainBatch = 256

// PlannedRows returns the planner's estimate of the rows of each query. None is run.
func (tx *Tx) PlannedRows(ctx context.Context, queries []string) ([]float64, error) {
	estimates := make([]float64, 0, len(queries))
	err := tx.Try(ctx, func() error {
		// A parallel plan rounds its estimate per worker.
		if err := tx.Run(ctx, "SET LOCAL max_parallel_workers_per_gather = 0"); err != nil {
			return err
		}
		for batch := range slices.Chunk(queries, explainBatch) {
			const explain = "EXPLAIN (FORMAT JSON) "
			results, err := tx.Conn().PgConn().Exec(ctx, explain+strings.Join(batch, ";"+explain)).ReadAll()
			if err != nil {
				return err
			}
			for _, result := range results {
				rows, err := topPlanRows(result.Rows[0][0])
				if err != nil {
					return err
				}
				estimates = append(estimates, rows)
			}
		}
		return nil
	})
	return estimates, err
}

// topPlanRows finds the first estimate. No name can pose as the key, because its quotes would be escaped.
func topPlanRows(plan []byte) (float64, error) {
	_, rest, _ := bytes.Cut(plan, []byte(` "Plan Rows": `))
	number, _, found := bytes.Cut(rest, []byte(","))
	if !found {
		return 0, errors.New("the server's plan has no row estimate")
	}
	return strconv.ParseFloat(string(number), 64)
}
