package sketch

import (
	"context"
	"math"
	"math/bits"
	"slices"
	"sort"

	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
)

// Build returns a histogram of d with at most the given number of buckets. It
// sketches d and takes the boundaries from [Estimate.Histogram] under L2; each
// bucket then gets its exact ends and counts. NaN and infinities become heavy.
func Build(ctx context.Context, d *histogram.Distribution, buckets int, seed uint64) (*histogram.Histogram, error) {
	return build(ctx, d, buckets, seed, nearestUnder(ctx, L2))
}

// BuildL1 is like [Build], with the boundaries under L1.
func BuildL1(ctx context.Context, d *histogram.Distribution, buckets int, seed uint64) (*histogram.Histogram, error) {
	return build(ctx, d, buckets, seed, nearestUnder(ctx, L1))
}

func nearestUnder(ctx context.Context, norm Norm) chooser {
	return func(e *Estimate, positions []uint64, size int) (Steps, error) {
		// The domain's padding up to a power of two is no part of the column, and must not cost a bucket.
		last := positions[len(positions)-1]
		e.means, e.medians = e.means.within(0, last), e.medians.within(0, last)
		return e.Histogram(ctx, size, norm)
	}
}

// BuildWavelet is like [Build], with the boundaries of the largest wavelet
// terms: as many as fit into the buckets.
func BuildWavelet(ctx context.Context, d *histogram.Distribution, buckets int, seed uint64) (*histogram.Histogram, error) {
	return build(ctx, d, buckets, seed, func(e *Estimate, positions []uint64, size int) (Steps, error) {
		all := e.Wavelet(math.MaxInt)
		largest := func(terms int) Steps { return Wavelet{all.Bits, all.Terms[:terms]}.Steps() }
		return largest(sort.Search(len(all.Terms), func(i int) bool { return len(occupied(largest(i+1), positions)) > size })), ctx.Err()
	})
}

// chooser returns steps of which at most size hold one of the positions.
type chooser func(e *Estimate, positions []uint64, size int) (Steps, error)

func build(ctx context.Context, d *histogram.Distribution, buckets int, seed uint64, choose chooser) (*histogram.Histogram, error) {
	h := &histogram.Histogram{Kind: d.Kind, Nulls: d.Nulls, Unseen: d.Unseen}
	first, finite := 0, 0
	for i, v := range d.Values {
		if !d.Kind.Finite(v) {
			h.Heavy = append(h.Heavy, histogram.Point{Value: v, Rows: d.Counts[i]})
			continue
		}
		if finite == 0 {
			first = i
		}
		finite++
	}
	if buckets < len(h.Heavy)+min(finite, 1) {
		return nil, errTooFewBuckets(len(h.Heavy))
	} else if finite == 0 {
		return h, nil
	}
	positions := place(d.Kind, d.Values[first:first+finite])
	s, err := sketchOf(ctx, positions, d.Counts[first:first+finite], seed)
	if err != nil {
		return nil, err
	}
	steps, err := choose(s.decode(true), positions, buckets-len(h.Heavy))
	if err != nil {
		return nil, err
	}
	for from, to := range occupied(steps, positions).All() {
		h.Buckets = append(h.Buckets, d.Bucket(first+from, first+to))
	}
	return h, nil
}

// occupied returns the partition of the positions among the steps that have any.
func occupied(steps Steps, positions []uint64) (ends partition.Ends) {
	for _, s := range steps {
		if to := sort.Search(len(positions), func(i int) bool { return positions[i] > s.Hi }); to > ends.Start(len(ends)) {
			ends = append(ends, to)
		}
	}
	return ends
}

// widestGap is the positions that one gap may take. Any more would be just as
// empty, and this keeps the sum of the gaps exact in a float.
const widestGap = 1 << 20

// place gives ascending values their positions, on a grid as fine as the median
// gap between neighbours. On a finer one, nearly all positions would be empty,
// and least squares would spend every bucket on single values. Kinds without
// distances get their ranks.
func place(kind histogram.Kind, values []histogram.Value) []uint64 {
	gaps := make([]float64, len(values))
	for i := 1; i < len(values); i++ {
		gaps[i] = 1
		if kind.Measured() {
			gaps[i] = kind.Distance(values[i-1], values[i])
		}
	}
	unit := max(slices.Sorted(slices.Values(gaps))[len(gaps)/2], math.SmallestNonzeroFloat64)
	positions := make([]uint64, len(values))
	var at float64
	for i, gap := range gaps {
		at += min(gap/unit, widestGap)
		positions[i] = uint64(math.Round(at))
	}
	return positions
}

// scaledTotal is what counts are scaled to when they are not whole, as in a
// sample: large enough for rounding not to matter, and far from overflow.
const scaledTotal = 1 << 40

func sketchOf(ctx context.Context, positions []uint64, counts []float64, seed uint64) (*Sketch, error) {
	s, err := New(Options{Bits: max(bits.Len64(positions[len(positions)-1]), 1), Seed: seed})
	if err != nil {
		return nil, err
	}
	total, whole := 0.0, true
	for _, count := range counts {
		total, whole = total+count, whole && count == math.Round(count)
	}
	batch := make([]change, 0, batchSize)
	for i, count := range counts {
		if !whole || total > scaledTotal {
			count = math.Ceil(count / total * scaledTotal)
		}
		batch = append(batch, change{positions[i], int64(count)})
		if len(batch) < batchSize && i < len(counts)-1 {
			continue
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		s.apply(batch)
		batch = batch[:0]
	}
	return s, nil
}
