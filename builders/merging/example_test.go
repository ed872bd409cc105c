package merging_test

import (
	"context"
	"fmt"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
)

// Eight nonzeros in a domain of a trillion.
func ExampleMerge() {
	const far = 1e12
	indexes := []uint64{0, 1, 2, 3, far - 4, far - 3, far - 2, far - 1}
	heights, lengths := merging.Runs(indexes, []float64{9, 9, 9, 9, 4, 4, 4, 4}, far-1)
	cost := partition.NewSquared(heights, lengths)
	ends, err := merging.Merge(context.Background(), cost, merging.Params{K: 2, Delta: 1000, Gamma: 1})
	fmt.Println(len(ends), "pieces with the error", ends.Total(cost), err)
	// Output: 5 pieces with the error 0 <nil>
}

func ExampleHierarchy() {
	cost := partition.NewSquared([]float64{1, 1, 1, 1, 5, 5, 9, 9}, nil)
	levels, _ := merging.Hierarchy(context.Background(), cost, 4)
	for _, level := range levels {
		fmt.Printf("%v %.1f\n", level.Ends, level.Error)
	}
	// Output:
	// [2 4 6 8] 0.0
	// [4 6 8] 0.0
	// [6 8] 21.3
	// [8] 88.0
}

func ExampleDualWithin() {
	cost := partition.NewSquared([]float64{1, 2, 1, 2, 50, 51, 9, 9}, nil)
	ends, _ := merging.DualWithin(context.Background(), cost, 2)
	fmt.Println(ends, ends.Total(cost))
	// Output: [4 6 8] 1.5
}
