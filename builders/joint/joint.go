package joint

import (
	"fmt"

	"github.com/pghisto/pghisto/histogram"
)

// DefaultCells is as many cells as a PostgreSQL statistics object has room for.
const DefaultCells = 10_000

// Build returns a histogram of at most the given number of cells. It has fewer
// if fewer hold every combination of values exactly. Cells that are neighbours
// in the result are near each other.
func Build(sample *histogram.JointSample, cells int) (*histogram.Joint, error) {
	if err := sample.Validate(); err != nil {
		return nil, err
	}
	if cells < 1 {
		return nil, fmt.Errorf("a histogram needs at least one cell, not %d", cells)
	}
	parts := partition(sample, cells)
	if len(parts) > cells {
		return nil, fmt.Errorf("the rows have NULLs in %d combinations, and each needs a cell of its own: allow at least that many, not %d", len(parts), cells)
	}
	j := &histogram.Joint{Cells: make([]histogram.Cell, len(parts))}
	scale := sample.Scale()
	for i, p := range parts {
		j.Cells[i] = histogram.Cell{Spans: make([]histogram.Span, len(sample.Columns)), Rows: float64(p.rows()) * scale}
	}
	for c, d := range sample.Columns {
		j.Kinds, j.Marginals = append(j.Kinds, d.Kind), append(j.Marginals, marginal(d))
		distinct := make([]float64, len(d.Values)+1)
		for i := range d.Values {
			distinct[i+1] = distinct[i] + d.Distinct(i, i+1)
		}
		for i, p := range parts {
			span := histogram.Span{Null: true}
			if lo, hi := p.lo[c], p.hi[c]; lo > 0 {
				span = histogram.Span{Lo: d.Values[lo-1], Hi: d.Values[hi-1], Distinct: distinct[hi] - distinct[lo-1]}
			}
			j.Cells[i].Spans[c] = span
		}
	}
	return j, nil
}
