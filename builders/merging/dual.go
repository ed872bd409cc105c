package merging

import (
	"context"
	"math"

	"github.com/pghisto/pghisto/builders/internal/gallop"
	"github.com/pghisto/pghisto/builders/partition"
)

// Dual is the paper's baseline, the greedy algorithm of Jagadish et al.: each
// bucket grows for as long as its error stays within a threshold. It searches
// for the least threshold that needs at most the given number of pieces. With 3k
// pieces, the error is at most 3 times that of the best partition into k.
func Dual(ctx context.Context, c partition.Cost, pieces int) (partition.Ends, error) {
	pieces = max(pieces, 1)
	_, enough := bisect(ctx, c, func(threshold float64) bool { return greedy(ctx, c, threshold, pieces) != nil })
	return greedy(ctx, c, enough, pieces), ctx.Err()
}

// DualWithin is [Dual] for a bound on the total error instead of on the pieces.
// The bound must not be negative, and single items must have no error.
func DualWithin(ctx context.Context, c partition.Cost, maxError float64) (partition.Ends, error) {
	if n := c.Len(); n > 0 && c.Error(0, n) <= maxError {
		return partition.Ends{n}, nil
	}
	within, _ := bisect(ctx, c, func(threshold float64) bool { return greedy(ctx, c, threshold, c.Len()).Total(c) > maxError })
	return greedy(ctx, c, within, c.Len()), ctx.Err()
}

// thresholdBits is how many of a float's 52 bits of fraction the search leaves
// open: it ends within a millionth of the threshold.
const thresholdBits = 32

// bisect narrows down the threshold from which a condition holds. It takes the
// error of a single bucket to meet it.
func bisect(ctx context.Context, c partition.Cost, holds func(float64) bool) (below, above float64) {
	if c.Len() == 0 || holds(0) {
		return 0, 0
	}
	// Floats that are not negative are ordered like their bits, so this bisects the exponent first.
	lo, hi := uint64(0), math.Float64bits(c.Error(0, c.Len()))
	for hi-lo > 1<<thresholdBits && ctx.Err() == nil {
		if middle := lo + (hi-lo)/2; holds(math.Float64frombits(middle)) {
			hi = middle
		} else {
			lo = middle
		}
	}
	return math.Float64frombits(lo), math.Float64frombits(hi)
}

// greedy returns nil if it needs more than limit pieces, or if ctx ends.
func greedy(ctx context.Context, c partition.Cost, threshold float64, limit int) (ends partition.Ends) {
	for from, n := 0, c.Len(); from < n; from = ends[len(ends)-1] {
		if len(ends) == limit || len(ends)%checkEvery == 0 && ctx.Err() != nil {
			return nil
		}
		ends = append(ends, gallop.Last(from+1, n, func(to int) bool { return c.Error(from, to) <= threshold }))
	}
	return ends
}
