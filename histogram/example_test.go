package histogram_test

import (
	"fmt"

	"github.com/pghisto/pghisto/histogram"
)

func ExampleHistogram_Count() {
	value := func(n int64) histogram.Value { return histogram.Value{Int: n} }
	h := histogram.Histogram{
		Kind:    histogram.Integer,
		Buckets: []histogram.Bucket{{Lo: value(1), Hi: value(100), Rows: 1000, Distinct: 100}},
		Heavy:   []histogram.Point{{Value: value(999), Rows: 500}},
		Nulls:   20,
	}
	low := histogram.In(histogram.Between(value(1), value(10)))
	mean, _ := h.Avg(low)
	fmt.Printf("%.0f rows, mean %.1f\n", h.Count(low), mean)
	fmt.Println(h.Count(histogram.Filter{Ranges: []histogram.Range{histogram.Equal(value(999))}, Null: true}))
	// Output:
	// 100 rows, mean 5.5
	// 520
}
