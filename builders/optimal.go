package builders

import (
	"cmp"
	"context"

	"github.com/pghisto/pghisto/builders/ahist"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
)

// solver partitions the items of a cost.
type solver func(ctx context.Context, c partition.Cost, buckets int) (partition.Ends, float64, error)

// solve runs a slow solver on the series, coarsened if the job says so.
func (j *job) solve(ctx context.Context, s series, solver solver) (*histogram.Histogram, error) {
	if len(s.heights) <= j.size {
		return flatBuckets(s.d, partition.Singles(len(s.heights))), nil
	}
	groups, err := j.groups(ctx)
	if err != nil {
		return nil, err
	}
	c := s.cost(j.Options)
	if groups == nil {
		ends, _, err := solver(ctx, c, j.size)
		return s.histogram(ends, c), err
	}
	ends, _, err := solver(ctx, partition.Grouped(c, groups), j.size)
	return s.histogram(groups.Expand(ends), c), err
}

func buildOptimal(ctx context.Context, j *job) (*histogram.Histogram, error) {
	if err := j.afford(j.optimalWork(j.sweepNanos()), "ahist-l"); err != nil {
		return nil, err
	}
	return j.solve(ctx, valueSeries(j.column), partition.Optimal)
}

func buildApproximate(ctx context.Context, j *job) (*histogram.Histogram, error) {
	if err := j.afford(j.approximateWork, "merge"); err != nil {
		return nil, err
	}
	return j.solve(ctx, valueSeries(j.column), func(ctx context.Context, c partition.Cost, buckets int) (partition.Ends, float64, error) {
		return ahist.Approximate(ctx, c, buckets, j.epsilon())
	})
}

// growing returns an empty cost of the kind that the options ask for.
func (o Options) growing() partition.Growing {
	switch {
	case o.degree() > 0:
		return partition.NewPolynomial(nil, nil, o.degree())
	case o.Cost == costChiSquared:
		return &partition.ChiSquared{}
	default:
		return &partition.Squared{}
	}
}

func buildSmall(ctx context.Context, j *job) (*histogram.Histogram, error) {
	delta := cmp.Or(j.Delta, ahist.Step(j.size, j.epsilon()))
	return j.stream(ctx, j.smallWork, methodBlocked, func() (*ahist.Stream, error) { return ahist.NewSmall(j.growing(), j.size, delta) })
}

// blockItems is the block of AHIST-B. The paper finds that its length hardly
// matters; at this one, a block is no larger than the interval lists.
const blockItems = 1 << 15

func buildBlocked(ctx context.Context, j *job) (*histogram.Histogram, error) {
	return j.stream(ctx, j.blockedWork, "merge", func() (*ahist.Stream, error) { return ahist.NewBlocked(j.growing(), j.size, j.epsilon(), blockItems) })
}

func (j *job) stream(ctx context.Context, cost work, faster string, start func() (*ahist.Stream, error)) (*histogram.Histogram, error) {
	d := j.column
	if len(d.Values) <= j.size {
		return flatBuckets(d, partition.Singles(len(d.Values))), nil
	}
	if err := j.afford(cost, faster); err != nil {
		return nil, err
	}
	stream, err := start()
	for i := 0; i < len(d.Values) && err == nil; i++ {
		err = stream.Add(ctx, d.Frequency(i), d.Distinct(i, i+1))
	}
	if err != nil {
		return nil, err
	}
	buckets, _, err := stream.Histogram(ctx)
	return &histogram.Histogram{Buckets: fittedBuckets(d, buckets)}, err
}

// buildWindow slides the window over the values in order. Those that it has
// passed share one bucket, so that the histogram still holds every row.
func buildWindow(ctx context.Context, j *job) (*histogram.Histogram, error) {
	d, h := j.column, &histogram.Histogram{}
	passed := len(d.Values) - min(cmp.Or(j.Window, len(d.Values)), len(d.Values))
	if j.size == 1 {
		passed = 0
	} else if passed > 0 {
		h.Buckets, j.size = []histogram.Bucket{d.Bucket(0, passed)}, j.size-1
		j.notef("The %d values below the window share one bucket.", passed)
	}
	j.column = slice(d, passed, len(d.Values))
	if err := j.afford(j.approximateWork, "merge"); err != nil {
		return nil, err
	}
	window, err := ahist.NewWindow(j.growing(), len(j.column.Values), j.size, j.epsilon())
	for i := 0; i < len(d.Values) && err == nil; i++ {
		err = window.Add(d.Frequency(i), d.Distinct(i, i+1))
	}
	if err != nil {
		return nil, err
	}
	buckets, _, err := window.Histogram(ctx)
	h.Buckets = append(h.Buckets, fittedBuckets(j.column, buckets)...)
	return h, err
}

func fittedBuckets(d *histogram.Distribution, fitted []ahist.Bucket) []histogram.Bucket {
	buckets := flatBuckets(d, ahist.Ends(fitted)).Buckets
	for i, b := range fitted {
		buckets[i].Shape = shape(b.Fit)
	}
	return buckets
}

func flatBuckets(d *histogram.Distribution, ends partition.Ends) *histogram.Histogram {
	return series{d: d}.histogram(ends, nil)
}
