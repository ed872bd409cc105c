package sketch

import (
	"context"
	"fmt"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
)

const (
	// candidateEnds is the boundaries that the dynamic program chooses among. Its
	// time grows with their square, and past this the error no longer fell.
	candidateEnds = 600
	// endsPerBucket leaves it a choice when there are many buckets.
	endsPerBucket = 4
	// maxCandidateEnds keeps it to about a second. With more, merging alone decides.
	maxCandidateEnds = 4000
)

// Histogram returns the histogram of at most the given number of buckets that
// is nearest to the robust one, and so about as near to the array as any. It
// fails for fewer than one bucket, and when ctx ends.
func (e *Estimate) Histogram(ctx context.Context, buckets int, norm Norm) (Steps, error) {
	if buckets < 1 {
		return nil, fmt.Errorf("a histogram needs at least one bucket, not %d", buckets)
	}
	robust := e.Robust(norm)
	if len(robust) <= buckets {
		return robust, nil
	}
	values, weights := make([]float64, len(robust)), make([]float64, len(robust))
	for i, s := range robust {
		values[i], weights[i] = s.Value, s.length()
	}
	var cost partition.Cost = partition.NewSquared(values, weights)
	if norm == L1 {
		cost = partition.NewAbsolute(values, weights)
	}
	ends, err := cut(ctx, cost, buckets)
	if err != nil {
		return nil, err
	}
	var steps Steps
	for from, to := range ends.All() {
		steps = append(steps, Step{robust[from].Lo, robust[to-1].Hi, robust[from:to].best(norm)})
	}
	return steps, nil
}

// cut thins the boundaries by merging, and chooses among the rest by the dynamic program.
func cut(ctx context.Context, cost partition.Cost, buckets int) (partition.Ends, error) {
	candidates := max(candidateEnds, endsPerBucket*buckets)
	if candidates > maxCandidateEnds {
		candidates = buckets
	}
	groups, err := merging.Merge(ctx, cost, merging.Within(candidates, spareAll, 1))
	if err != nil {
		return nil, err
	}
	ends, _, err := partition.Optimal(ctx, partition.Grouped(cost, groups), buckets)
	return groups.Expand(ends), err
}
