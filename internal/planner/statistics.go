// Package planner holds a column's statistics in the form that PostgreSQL keeps them.
package planner

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Statistics is a column's row of pg_statistic: most common values (MCVs), and
// the bounds of bins that share the other non-NULL rows equally.
type Statistics struct {
	Kind     histogram.Kind
	NullFrac float32
	// Distinct is a count or, if negative, minus a share of the table's rows.
	Distinct float32
	// MCVs start with the most frequent, at which the planner caps its estimate
	// for a parameter. It caps that for an unlisted value at the last one.
	MCVs   []histogram.Value
	Freqs  []float32
	Bounds []histogram.Value
}

// Bins returns the number of bins.
func (s *Statistics) Bins() int { return max(len(s.Bounds)-1, 0) }

// Values returns pointers to all of s's values, so that they can be ranked.
func (s *Statistics) Values() []*histogram.Value {
	values := make([]*histogram.Value, 0, len(s.MCVs)+len(s.Bounds))
	for _, list := range [][]histogram.Value{s.MCVs, s.Bounds} {
		for i := range list {
			values = append(values, &list[i])
		}
	}
	return values
}

// ClampRows rounds an estimate as EXPLAIN shows it.
func ClampRows(rows float64) float64 { return max(math.RoundToEven(rows), 1) }

// DistinctValues returns the distinct count in a table of that many rows.
func (s *Statistics) DistinctValues(rows float64) float64 {
	// unknownDistinct is the planner's DEFAULT_NUM_DISTINCT.
	const unknownDistinct = 200
	switch {
	case s.Distinct > 0:
		return ClampRows(float64(s.Distinct))
	case s.Distinct < 0:
		return ClampRows(-float64(s.Distinct) * rows)
	}
	return ClampRows(min(rows, unknownDistinct))
}

// Rest returns the share of rows that are neither NULL nor an MCV.
func (s *Statistics) Rest() float64 {
	rest := 1 - float64(s.NullFrac)
	for _, f := range s.Freqs {
		rest -= float64(f)
	}
	return rest
}

// Unlisted returns the mean frequency of the values that are not MCVs, in a table of that many rows.
func (s *Statistics) Unlisted(rows float64) float64 {
	return max(s.Rest(), 0) / max(s.DistinctValues(rows)-float64(len(s.MCVs)), 1)
}

// LiftCap keeps rare MCVs from capping the estimate of unlisted values. The
// MCVs must be in order of falling frequency. It moves to the end the last one
// that is at least as frequent as an unlisted value, or else the second.
func (s *Statistics) LiftCap(rows float64) {
	unlisted := float32(s.Unlisted(rows))
	rare := slices.IndexFunc(s.Freqs, func(f float32) bool { return f < unlisted })
	if rare < 0 || len(s.Freqs) < 2 {
		return
	}
	typical := max(rare-1, 1)
	s.MCVs = slices.Concat(s.MCVs[:typical], s.MCVs[typical+1:], s.MCVs[typical:typical+1])
	s.Freqs = slices.Concat(s.Freqs[:typical], s.Freqs[typical+1:], s.Freqs[typical:typical+1])
}

// LeaveRemainder sees to it that a value which is not listed can have the typical
// rows, in a table of that many. If the MCVs leave fewer, they all give up a share,
// and what is left counts as one value.
func (s *Statistics) LeaveRemainder(rows, typical float64) {
	rest := max(s.Rest(), 0)
	listed := 1 - float64(s.NullFrac) - rest
	lacking := min(typical/rows-rest, listed/2)
	if lacking <= 0 || typical <= 1 {
		return
	}
	order := make([]int, len(s.MCVs))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(s.Freqs[j], s.Freqs[i]) })
	mcvs, freqs := slices.Clone(s.MCVs), slices.Clone(s.Freqs)
	for place, i := range order {
		s.MCVs[place] = mcvs[i]
		s.Freqs[place] = freqs[i] * float32(1-lacking/listed)
	}
	s.Distinct = float32(len(s.MCVs) + 1)
	s.LiftCap(rows)
}

// roundingSlack is more than single-precision frequencies can be off in their sum.
const roundingSlack = 1e-6

// Validate returns the first way in which s would mislead the planner. The server checks none of this.
func (s *Statistics) Validate() error {
	distinctMCVs := slices.CompactFunc(slices.SortedFunc(slices.Values(s.MCVs), s.Kind.Compare),
		func(a, b histogram.Value) bool { return s.Kind.Compare(a, b) == 0 })
	switch {
	case !(s.NullFrac >= 0 && s.NullFrac <= 1) || !(s.Distinct >= -1):
		return fmt.Errorf("the NULL fraction %v or the distinct count %v is out of range", s.NullFrac, s.Distinct)
	case len(s.MCVs) != len(s.Freqs) || len(distinctMCVs) != len(s.MCVs):
		return errors.New("the common values are not distinct, or lack frequencies")
	case !(s.Rest() >= -roundingSlack):
		return errors.New("the frequencies add up to more than 1")
	case len(s.Bounds) == 1 || !slices.IsSortedFunc(s.Bounds, s.Kind.Compare):
		return errors.New("the bounds are not two or more in ascending order")
	}
	for _, f := range s.Freqs {
		if f < 0 || f > s.Freqs[0] {
			return errors.New("a frequency is negative, or above the first")
		}
	}
	return nil
}

// Histogram returns what s says of a table of that many rows. The bins are
// given equal shares of the distinct values, as the planner supposes.
func (s *Statistics) Histogram(rows float64) *histogram.Histogram {
	k := s.Kind
	h := &histogram.Histogram{Kind: k, Nulls: float64(s.NullFrac) * rows}
	for i, v := range s.MCVs {
		h.Heavy = append(h.Heavy, histogram.Point{Value: v, Rows: float64(s.Freqs[i]) * rows})
	}
	slices.SortFunc(h.Heavy, func(a, b histogram.Point) int { return k.Compare(a.Value, b.Value) })
	rest, distinct := max(s.Rest(), 0)*rows, max(s.DistinctValues(rows)-float64(len(s.MCVs)), 1)
	bounds := slices.DeleteFunc(slices.Clone(s.Bounds), func(v histogram.Value) bool { return !k.Finite(v) })
	h.Unseen = rest / distinct
	if len(bounds) < 2 {
		// Nothing says where these rows are.
		h.Wide = rest
		return h
	}
	bins := float64(len(bounds) - 1)
	for i, hi := range bounds[1:] {
		lo := bounds[i]
		if i > 0 {
			// The bucket before ends at lo.
			lo = k.Beside(lo, hi)
			if k.Compare(lo, bounds[i]) == 0 {
				lo = hi
			}
		}
		if last := len(h.Buckets) - 1; last >= 0 && k.Compare(lo, h.Buckets[last].Hi) <= 0 {
			h.Buckets[last].Hi = hi
			h.Buckets[last].Rows += rest / bins
			h.Buckets[last].Distinct += distinct / bins
			continue
		}
		h.Buckets = append(h.Buckets, histogram.Bucket{Lo: lo, Hi: hi, Rows: rest / bins, Distinct: distinct / bins})
	}
	return h
}
