package merging

import (
	"context"

	"github.com/pghisto/pghisto/builders/partition"
)

// Level is one partition of a hierarchy.
type Level struct {
	Ends partition.Ends
	// Error is its total error on the input. For a sample, that is the paper's
	// estimate of the error on the distribution sampled.
	Error float64
}

// Hierarchy is Algorithm 2. Each round merges the better half of the pairs, and
// so leaves three quarters of the pieces, for O(n) evaluations in all. For every
// k, the largest level with at most 8k pieces has at most 4 times the error of
// the best partition into k.
//
// It returns the levels that have at most maxPieces, finest first. The paper
// stops below eight pieces; here the same rounds go on down to one.
func Hierarchy(ctx context.Context, c partition.Cost, maxPieces int) ([]Level, error) {
	var levels []Level
	for m := (merger{cost: c, pieces: c.Len()}); ; {
		if m.pieces <= max(maxPieces, 1) {
			ends := m.partition()
			levels = append(levels, Level{Ends: ends, Error: ends.Total(c)})
		}
		if m.pieces <= 1 {
			return levels, nil
		}
		if err := m.round(ctx, 2, m.pieces/4); err != nil {
			return nil, err
		}
	}
}
