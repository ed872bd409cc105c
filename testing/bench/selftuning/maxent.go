package selftuning

import (
	"cmp"
	"math"
	"slices"

	"github.com/pghisto/pghisto/feedback/learn"
	"github.com/pghisto/pghisto/histogram"
)

const (
	// scalingSweeps is the passes of iterative scaling after each round of dropping.
	scalingSweeps = 50
	// dropShare is the part of the remaining queries that a round drops.
	dropShare = 0.1
	// emptyRows stands for a count of zero, whose multiplier would be infinite.
	emptyRows = 0.5
)

// constraint is a query, and the log of the factor that it contributes to the points in it.
type constraint struct {
	from, to         int
	rows, multiplier float64
}

// MaxEntropy learns one column as ISOMER does. Buckets end where queries do, and
// hold the distribution of greatest entropy that meets all counts. While there are
// too many buckets, the queries with the smallest multipliers are dropped.
func (t *Table) MaxEntropy(queries []learn.Observation, buckets int) learn.Estimator {
	var kept []constraint
	for _, o := range queries {
		from, to := ends(o.Box[0])
		kept = append(kept, constraint{from: from, to: to, rows: max(o.Rows, emptyRows)})
	}
	for {
		density := t.scale(kept)
		if t.bucketsOf(kept) <= buckets {
			return func(box []histogram.Filter) float64 {
				from, to := ends(box[0])
				return sum(density[from:to])
			}
		}
		slices.SortStableFunc(kept, func(a, b constraint) int { return cmp.Compare(math.Abs(b.multiplier), math.Abs(a.multiplier)) })
		kept = kept[:len(kept)-max(int(dropShare*float64(len(kept))), 1)]
	}
}

func (t *Table) bucketsOf(constraints []constraint) int {
	edges := map[int]bool{0: true, t.Side: true}
	for _, c := range constraints {
		edges[c.from], edges[c.to] = true, true
	}
	return len(edges) - 1
}

// scale sets the multipliers, and returns the rows at each point.
func (t *Table) scale(constraints []constraint) []float64 {
	rows := float64(t.Rows)
	density := slices.Repeat([]float64{rows / float64(t.Side)}, t.Side)
	multiply := func(part []float64, factor float64) {
		for i := range part {
			part[i] *= factor
		}
	}
	for i := range constraints {
		constraints[i].multiplier = 0
	}
	for range scalingSweeps {
		multiply(density, rows/sum(density))
		for i, c := range constraints {
			factor := c.rows / sum(density[c.from:c.to])
			if c.rows == emptyRows && factor > 1 {
				continue
			}
			multiply(density[c.from:c.to], factor)
			constraints[i].multiplier += math.Log(factor)
		}
	}
	return density
}

func sum(xs []float64) (total float64) {
	for _, x := range xs {
		total += x
	}
	return total
}
