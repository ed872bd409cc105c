package builders

import (
	"cmp"
	"context"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
)

func firstMerge(ctx context.Context, j *job) (*histogram.Histogram, error) {
	if j.Method == defaultMethod && j.Buckets == 0 {
		j.size = 12000
	}
	p := merging.Within(j.size, cmp.Or(j.Delta, defaultDelta), cmp.Or(j.Gamma, defaultGamma))
	ends, err := merging.Merge(ctx, partition.NewSquared(j.column.Counts, nil), p)
	return flatBuckets(j.column, ends), err
}

func firstOptimal(ctx context.Context, j *job) (*histogram.Histogram, error) {
	if n := len(j.column.Values); n > 20000 {
		return nil, &TooSlowError{Method: j.Method, Values: n, Buckets: j.size, Limit: 20000, Faster: "ahist-l"}
	}
	ends, _, err := partition.Optimal(ctx, partition.NewSquared(j.column.Counts, nil), j.size)
	return flatBuckets(j.column, ends), err
}

func flatBuckets(d *histogram.Distribution, ends partition.Ends) *histogram.Histogram {
	h := &histogram.Histogram{}
	for from, to := range ends.All() {
		h.Buckets = append(h.Buckets, d.Bucket(from, to))
	}
	return h
}
