package builders_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/histogram"
)

func ExampleBuild() {
	values := []histogram.Value{{Int: 1}, {Int: 2}, {Int: 3}, {Int: 4}, {Int: 5}}
	d, err := histogram.NewDistribution(histogram.Integer, values, []float64{20, 20, 900, 20, 20})
	if err != nil {
		log.Fatal(err)
	}
	result, err := builders.Build(context.Background(), d, builders.Options{Buckets: 2})
	if err != nil {
		log.Fatal(err)
	}
	h := result.Histogram
	fmt.Println(len(h.Buckets), "bucket and the heavy value", h.Heavy[0].Value.Int)
	fmt.Println(h.Count(histogram.In(histogram.Equal(values[3]))), "rows hold 4")
	// Output:
	// 1 bucket and the heavy value 3
	// 20 rows hold 4
}
