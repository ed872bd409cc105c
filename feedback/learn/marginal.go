package learn

import (
	"cmp"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

const (
	// marginalBuckets is how finely a column of a group is cut. The planner's list can have points only at the cuts.
	marginalBuckets = 400
	// namedValues bounds the values that equalities add to a column of a group.
	namedValues = 200
)

// marginalOf returns a column's prior in the detail that a group needs. The
// observations are of that column alone, so their counts are lower bounds.
func marginalOf(c Column, observations []Observation) *histogram.Histogram {
	h := *c.Prior
	h.Heavy, h.Buckets = slices.Clone(h.Heavy), nil
	most := (c.Prior.Rows() - c.Prior.Nulls) / marginalBuckets
	for _, b := range c.Prior.Buckets {
		h.Buckets = append(h.Buckets, divide(h.Kind, b, most)...)
	}
	var named []histogram.Point
	for _, o := range observations {
		if f := o.Box[0]; len(f.Ranges) == 1 && !f.Null && h.Kind.IsPoint(f.Ranges[0]) && o.Rows > 0 {
			named = append(named, histogram.Point{Value: f.Ranges[0].Lo.Value, Rows: o.Rows / c.stretch()})
		}
	}
	slices.SortStableFunc(named, func(a, b histogram.Point) int { return cmp.Compare(b.Rows, a.Rows) })
	for _, p := range named {
		if len(h.Heavy) < len(c.Prior.Heavy)+namedValues {
			holdAtLeast(&h, p)
		}
	}
	return &h
}

// divide cuts a bucket into parts of about the given rows, as far as it has values for them.
func divide(k histogram.Kind, b histogram.Bucket, rows float64) (parts []histogram.Bucket) {
	count := math.Floor(min(b.Rows/rows, b.Distinct/2))
	if !k.Measured() || !(count >= 2) {
		return []histogram.Bucket{b}
	}
	rest := b
	var taken float64
	for i := 1.0; i < count; i++ {
		end := k.Interpolate(b.Lo, b.Hi, i/count)
		next := k.Beside(end, b.Hi)
		if k.Compare(end, rest.Lo) < 0 || k.Compare(next, end) <= 0 {
			continue
		}
		share := max(k.Share(b, histogram.Range{Hi: histogram.End{Value: end, Edge: histogram.Inclusive}})-taken, 0)
		parts = append(parts, histogram.Bucket{Lo: rest.Lo, Hi: end, Rows: share * b.Rows, Distinct: max(share*b.Distinct, 1)})
		taken += share
		left := max(1-taken, 0)
		rest = histogram.Bucket{Lo: next, Hi: b.Hi, Rows: left * b.Rows, Distinct: max(left*b.Distinct, 1)}
	}
	return append(parts, rest)
}

// holdAtLeast makes p's value a heavy one, with no fewer rows than p has.
func holdAtLeast(h *histogram.Histogram, p histogram.Point) {
	at, found := slices.BinarySearchFunc(h.Heavy, p.Value, func(q histogram.Point, v histogram.Value) int { return h.Kind.Compare(q.Value, v) })
	if found {
		h.Heavy[at].Rows = max(h.Heavy[at].Rows, p.Rows)
		return
	}
	for i := range h.Buckets {
		b := &h.Buckets[i]
		if share := h.Kind.Share(*b, histogram.Equal(p.Value)); share > 0 {
			p.Rows = max(p.Rows, share*b.Rows)
			b.Rows -= share * b.Rows
			b.Distinct = max(b.Distinct-1, 1)
		}
	}
	h.Heavy = slices.Insert(h.Heavy, at, p)
}
