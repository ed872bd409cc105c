package ahist

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/pghisto/pghisto/builders/partition"
)

// Bucket is one bucket of a stream's histogram.
type Bucket struct {
	// End is the number of items up to the bucket's end.
	End int
	// Fit stands in for its values.
	Fit partition.Curve
}

// Ends returns where the buckets end.
func Ends(buckets []Bucket) partition.Ends {
	ends := make(partition.Ends, len(buckets))
	for i, b := range buckets {
		ends[i] = b.End
	}
	return ends
}

func validate(buckets int, precision float64) error {
	if buckets >= 1 && precision > 0 && !math.IsInf(precision, 1) {
		return nil
	}
	return fmt.Errorf("a histogram needs at least 1 bucket and a precision above 0, not %d and %v", buckets, precision)
}

// settled is the share of the error that a coarse pass must leave for the
// optimum to be known within a factor of four.
const settled = 0.75

// Approximate is AHIST-L-Δ. It returns a partition and its error, which is at
// most 1 + epsilon times the least. It evaluates O(B³(log n + ε⁻²) log n) buckets.
//
// Coarse passes bracket the least error, and a fine pass then keeps errors a
// fixed amount apart. The paper doubles its guess upwards from the least error
// that integers can have; this comes down from the error of one bucket, which
// also serves real values.
func Approximate(ctx context.Context, c partition.Cost, buckets int, epsilon float64) (partition.Ends, float64, error) {
	if err := validate(buckets, epsilon); err != nil || c.Len() == 0 {
		return nil, 0, err
	}
	if buckets >= c.Len() {
		singles := partition.Singles(c.Len())
		return singles, singles.Total(c), nil
	}
	ends, upper := partition.Ends{c.Len()}, c.Error(0, c.Len())
	if math.IsNaN(upper) || math.IsInf(upper, 0) {
		return nil, 0, errors.New("the values are not finite, or too large for their error to be")
	}
	// pass finds an error within margin of the least, unless upper already is.
	pass := func(margin float64) error {
		found, e, err := solve(ctx, listBuilder{cost: c, ratio: 1, rise: margin / float64(buckets), cutoff: upper}, buckets)
		if e < upper {
			ends, upper = found, e
		}
		return err
	}
	for upper > 0 {
		before := upper
		if err := pass(before / 2); err != nil {
			return nil, 0, err
		}
		if upper >= settled*before {
			// This is the paper's z = εΔ/2B, with the lower bound just proved as Δ.
			err := pass(epsilon * (upper - before/2) / 2)
			return ends, upper, err
		}
	}
	return ends, upper, nil
}

// solve is SUB-AHIST-L-Δ. Its error is infinite if no histogram is below the cutoff.
func solve(ctx context.Context, c listBuilder, buckets int) (partition.Ends, float64, error) {
	c.link = func(previous *chain, _, to int) *chain { return &chain{end: to, previous: previous} }
	below := emptyList()
	// Only two lists are in use at a time.
	most := int(min(c.cutoff/c.rise+1, float64(c.cost.Len())))
	room := [2][]step{make([]step, 0, most), make([]step, 0, most)}
	for k := range buckets - 1 {
		s := &intervalList{steps: room[k%2]}
		if err := c.extend(ctx, s, below); err != nil || len(s.steps) == 0 {
			return nil, math.Inf(1), err
		}
		below = s
	}
	histogram, e := c.finish(below)
	return Ends(histogram), e, nil
}
