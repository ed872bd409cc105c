package builders

import (
	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
)

// series is a column as the papers see it: a sequence of weighted items. An item
// is an entry of the distribution or, with a height of 0, a stretch of zeros.
type series struct {
	d                *histogram.Distribution
	heights, weights []float64
	// entries[i] is the number of entries among the first i items. Nil means all are.
	entries []int32
}

// valueSeries has an item for each entry, with the frequency of its values.
func valueSeries(d *histogram.Distribution) series {
	s := series{d: d, heights: d.Counts, weights: d.Spread}
	if d.Spread != nil {
		s.heights = make([]float64, len(d.Counts))
		for i := range s.heights {
			s.heights[i] = d.Frequency(i)
		}
	}
	return s
}

// gridSeries spells out the zeros between the values of a discrete kind.
func gridSeries(d *histogram.Distribution) series {
	step, indexes := gridStep(d), make([]uint64, len(d.Values))
	for i, v := range d.Values {
		indexes[i] = (uint64(v.Int) - uint64(d.Values[0].Int)) / step
	}
	s := series{d: d}
	if s.heights, s.weights = merging.Runs(indexes, d.Counts, indexes[len(indexes)-1]); s.weights == nil {
		return s
	}
	s.entries = make([]int32, len(s.heights)+1)
	for i, height := range s.heights {
		s.entries[i+1] = s.entries[i]
		if height > 0 {
			s.entries[i+1]++
		}
	}
	return s
}

// gridStep returns the greatest common divisor of the gaps in a discrete kind:
// a minute, for timestamps that are all whole minutes.
func gridStep(d *histogram.Distribution) (step uint64) {
	for i := 1; i < len(d.Values) && step != 1; i++ {
		for gap := uint64(d.Values[i].Int) - uint64(d.Values[i-1].Int); gap != 0; {
			step, gap = gap, step%gap
		}
	}
	return max(step, 1)
}

// positions returns the values as origin + at[i], in steps of the grid, or of the
// mean gap if there is no grid. Kinds without distances have their ranks, from 1.
func positions(d *histogram.Distribution) (at []float64, origin float64) {
	n := len(d.Values)
	at = make([]float64, n)
	if !d.Kind.Measured() {
		for i := range at {
			at[i] = float64(i)
		}
		return at, 1
	}
	unit := d.Kind.Distance(d.Values[0], d.Values[n-1]) / float64(n)
	if d.Kind.Discrete() {
		unit = float64(gridStep(d))
	} else if unit == 0 {
		unit = 1
	}
	// Measuring from the middle keeps a far sentinel from rounding the rest.
	middle := d.Values[n/2]
	for i, v := range d.Values {
		at[i] = d.Kind.Distance(middle, v) / unit
	}
	if !d.Kind.Summable() {
		// The zero of a calendar means nothing, so such values count from their least.
		return at, 1 - at[0]
	}
	return at, d.Kind.Distance(histogram.Value{}, middle) / unit
}

func (s series) entry(item int) int {
	if s.entries == nil {
		return item
	}
	return int(s.entries[item])
}

// cost returns the cost that the options ask for.
func (s series) cost(o Options) partition.Cost {
	switch {
	case o.degree() > 0:
		return partition.NewPolynomial(s.heights, s.weights, o.degree())
	case o.Cost == costChiSquared:
		return partition.NewChiSquared(s.heights, s.weights)
	case o.Cost == costAbsolute:
		return partition.NewAbsolute(s.heights, s.weights)
	default:
		return partition.NewSquared(s.heights, s.weights)
	}
}

// size returns the number of buckets that a partition gives: a piece of only zeros needs none.
func (s series) size(ends partition.Ends) (buckets int) {
	for from, to := range ends.All() {
		if s.entry(from) < s.entry(to) {
			buckets++
		}
	}
	return buckets
}

// histogram returns a bucket with exact counts for each piece that has entries,
// shaped by the cost's polynomial if it has one.
func (s series) histogram(ends partition.Ends, c partition.Cost) *histogram.Histogram {
	h := &histogram.Histogram{}
	polynomial, shaped := c.(*partition.Polynomial)
	for from, to := range ends.All() {
		if s.entry(from) == s.entry(to) {
			continue
		}
		b := s.d.Bucket(s.entry(from), s.entry(to))
		if shaped {
			b.Shape = shape(s.trim(polynomial.Fit(from, to), from, to))
		}
		h.Buckets = append(h.Buckets, b)
	}
	return h
}

// trim returns the part of a piece's curve that lies between its first and last entry.
func (s series) trim(c partition.Curve, from, to int) partition.Curve {
	if s.entries == nil || to-from == 1 {
		return c
	}
	steps := -1.0
	lo := 0.0
	hi := 1.0
	for _, length := range s.weights[from:to] {
		steps += length
	}
	if s.heights[from] == 0 {
		lo += s.weights[from] / steps
	}
	if s.heights[to-1] == 0 {
		hi -= s.weights[to-1] / steps
	}
	return c.Between(lo, hi)
}

// shape returns the coefficients up to the last that counts, or nil for a flat curve.
func shape(c partition.Curve) []float64 {
	for degree := len(c) - 1; degree > 0; degree-- {
		if c[degree] != 0 {
			return c[:degree+1]
		}
	}
	return nil
}
