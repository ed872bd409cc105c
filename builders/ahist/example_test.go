package ahist_test

import (
	"context"
	"fmt"

	"github.com/pghisto/pghisto/builders/ahist"
	"github.com/pghisto/pghisto/builders/partition"
)

// The paper's Example 1. The least error is 119.5.
func ExampleNewSmall() {
	ctx := context.Background()
	stream, _ := ahist.NewSmall(&partition.Squared{}, 2, 0.99)
	for _, v := range []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 19} {
		_ = stream.Add(ctx, v, 1)
	}
	buckets, sse, _ := stream.Histogram(ctx)
	fmt.Printf("%v %.3f\n", ahist.Ends(buckets), sse)
	// Output: [8 17] 121.556
}

// Two lines, found by their corner.
func ExampleApproximate() {
	cost := partition.NewPolynomial([]float64{1, 2, 3, 4, 5, 40, 30, 20, 10}, nil, 1)
	fmt.Println(ahist.Approximate(context.Background(), cost, 2, 0.1))
	// Output: [5 9] 0 <nil>
}

func ExampleWindow() {
	window, _ := ahist.NewWindow(&partition.Squared{}, 5, 2, 0.1)
	for _, v := range []float64{99, 7, 42, 3, 3, 3, 8, 8} {
		_ = window.Add(v, 1)
	}
	buckets, _, _ := window.Histogram(context.Background())
	for _, b := range buckets {
		fmt.Println("up to", b.End, "at", b.Fit[0])
	}
	// Output:
	// up to 3 at 3
	// up to 5 at 8
}
