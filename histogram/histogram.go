package histogram

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Histogram summarizes one column. Every row is in exactly one place: Nulls,
// Wide, a Heavy value, or a bucket. Buckets ascend and do not overlap, and what
// lies between them is empty. Heavy values ascend too, and may lie within a
// bucket's ends without counting towards it. NaN and infinities have no
// distance to other values, so they are always heavy.
//
// The rows 1, 2, 3, 3, 3, 3, 4, NULL could be one NULL, the heavy value
// {3, 4 rows} and the bucket {1 to 4, 3 rows, 3 distinct}.
type Histogram struct {
	Kind    Kind
	Buckets []Bucket
	Heavy   []Point
	Nulls   float64
	// Wide is the rows whose values were too long to keep. Each counts as
	// distinct, and only a range with no ends selects them.
	Wide float64
	// Unseen is the rows expected for one value that is in no bucket: 0 unless
	// the histogram comes from a sample.
	Unseen float64
}

// Point is a value with its own count.
type Point struct {
	Value Value
	Rows  float64
}

// Bucket takes its Rows to lie on Distinct values, evenly spaced from Lo to Hi
// with both ends included.
type Bucket struct {
	Lo, Hi   Value
	Rows     float64
	Distinct float64
	// Shape is a polynomial, lowest power first, to which the frequencies are
	// proportional as its argument goes from 0 at Lo to 1 at Hi. Empty means flat.
	Shape []float64
}

// MaxDegree is the highest degree of a bucket's shape.
const MaxDegree = 5

// Size returns the number of buckets, each heavy value counting as one.
func (h *Histogram) Size() int { return len(h.Buckets) + len(h.Heavy) }

// Rows returns the number of rows, NULLs included.
func (h *Histogram) Rows() float64 {
	rows := h.Nulls + h.Wide
	for _, b := range h.Buckets {
		rows += b.Rows
	}
	for _, p := range h.Heavy {
		rows += p.Rows
	}
	return rows
}

// NullFraction returns the share of rows that are NULL, 0 if there are no rows.
func (h *Histogram) NullFraction() float64 {
	if h.Nulls == 0 {
		return 0
	}
	return h.Nulls / h.Rows()
}

// Distinct returns the number of distinct non-NULL values.
func (h *Histogram) Distinct() float64 {
	distinct := float64(len(h.Heavy)) + h.Wide
	for _, b := range h.Buckets {
		distinct += b.Distinct
	}
	return distinct
}

// Values returns pointers to all of h's values, so that they can be ranked.
func (h *Histogram) Values() []*Value {
	values := make([]*Value, 0, 2*len(h.Buckets)+len(h.Heavy))
	for i := range h.Buckets {
		values = append(values, &h.Buckets[i].Lo, &h.Buckets[i].Hi)
	}
	for i := range h.Heavy {
		values = append(values, &h.Heavy[i].Value)
	}
	return values
}

// Validate returns the first way in which h breaks the invariants of its type.
func (h *Histogram) Validate() error {
	if !isCount(h.Nulls) || !isCount(h.Wide) || !isCount(h.Unseen) {
		return errors.New("the counts of NULLs, wide and unseen values must be finite and not negative")
	}
	for i, b := range h.Buckets {
		if err := h.Kind.validateBucket(b); err != nil {
			return fmt.Errorf("bucket %d: %w", i+1, err)
		}
		if i > 0 && h.Kind.Compare(h.Buckets[i-1].Hi, b.Lo) >= 0 {
			return fmt.Errorf("bucket %d does not start after the end of bucket %d", i+1, i)
		}
	}
	for i, p := range h.Heavy {
		if !isCount(p.Rows) {
			return fmt.Errorf("heavy value %d has %v rows", i+1, p.Rows)
		}
		if i > 0 && h.Kind.Compare(h.Heavy[i-1].Value, p.Value) >= 0 {
			return fmt.Errorf("heavy value %d is not above heavy value %d", i+1, i)
		}
	}
	if !isCount(h.Rows()) {
		return errors.New("the counts are too large to add up")
	}
	return nil
}

func (k Kind) validateBucket(b Bucket) error {
	switch {
	case !k.Finite(b.Lo) || !k.Finite(b.Hi):
		return errors.New("an end is NaN or infinite")
	case k.Compare(b.Lo, b.Hi) > 0:
		return errors.New("it ends before it starts")
	case !isCount(b.Rows) || !isCount(b.Distinct):
		return fmt.Errorf("it has %v rows and %v distinct values", b.Rows, b.Distinct)
	case len(b.Shape) > MaxDegree+1:
		return fmt.Errorf("its shape has a degree above %d", MaxDegree)
	case slices.ContainsFunc(b.Shape, func(c float64) bool { return !isCount(math.Abs(c)) }):
		return errors.New("its shape has a coefficient that is not finite")
	}
	return nil
}
