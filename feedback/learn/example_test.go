package learn_test

import (
	"fmt"
	"log"

	"github.com/pghisto/pghisto/feedback/learn"
	"github.com/pghisto/pghisto/histogram"
)

func ExampleRefine() {
	between := func(lo, hi int64) histogram.Filter {
		return histogram.In(histogram.Between(histogram.Value{Int: lo}, histogram.Value{Int: hi}))
	}
	// The keys ran to 1,000 when this was made. Since then a query has found 300 from 901 on.
	prior := &histogram.Histogram{Kind: histogram.Integer, Buckets: []histogram.Bucket{
		{Lo: histogram.Value{Int: 1}, Hi: histogram.Value{Int: 1000}, Rows: 1000, Distinct: 1000},
	}}
	seen := []learn.Observation{{Box: []histogram.Filter{between(901, 1_000_000)}, Rows: 300}}

	h, err := learn.Refine(learn.Column{Prior: prior}, seen, 0)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0f old, %.0f new\n", h.Count(between(1, 500)), h.Count(between(1001, 1100)))
	// Output: 500 old, 100 new
}
