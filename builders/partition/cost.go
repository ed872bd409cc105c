package partition

import (
	"iter"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Cost gives the error of every possible bucket over a sequence of items.
//
// The bounds of the approximate builders hold for a well-behaved cost: one under
// which splitting a bucket never adds to the total error. All in this package are.
type Cost interface {
	// Len returns the number of items.
	Len() int
	// Error returns the error of one bucket over items [from, to), where
	// from < to. It is never negative.
	Error(from, to int) float64
}

// Sweeper is a [Cost] that finds the errors of all buckets with one end faster
// than it finds them one by one.
type Sweeper interface {
	Cost
	// Sweep sets errors[from] to Error(from, len(errors)) for every from.
	Sweep(errors []float64)
}

// Growing is a [Cost] over a stream: it takes items at its end, and forgets the
// boundaries that are no longer needed.
type Growing interface {
	Cost
	// Append adds an item that stands for weight equal values.
	Append(value, weight float64)
	// Retain forgets all boundaries but the given ones, which ascend and end
	// with Len. The items between two of them become one item, and those before
	// the first are dropped.
	Retain(boundaries []int)
	// Fit returns what one bucket over items [from, to) puts in their place.
	Fit(from, to int) Curve
}

// Curve is a polynomial, lowest power first, whose argument goes from 0 at a
// bucket's first value to 1 at its last. A flat bucket has its height in Curve[0].
type Curve [histogram.MaxDegree + 1]float64

// At returns the polynomial's value.
func (c Curve) At(u float64) (y float64) {
	for _, coefficient := range slices.Backward(c[:]) {
		y = y*u + coefficient
	}
	return y
}

// Between returns the curve that does from 0 to 1 what c does from lo to hi.
func (c Curve) Between(lo, hi float64) (part Curve) {
	for _, coefficient := range slices.Backward(c[:]) {
		for k := len(part) - 1; k > 0; k-- {
			part[k] = part[k]*lo + part[k-1]*(hi-lo)
		}
		part[0] = part[0]*lo + coefficient
	}
	return part
}

// Ends is a partition of items into buckets, given by where each bucket ends:
// {2, 5} stands for items [0, 2) and [2, 5).
type Ends []int

// Singles returns the partition with a bucket for each of n items.
func Singles(n int) Ends { return Even(n, n) }

// Even returns the partition of n items into min(buckets, n) buckets of nearly equal length.
func Even(n, buckets int) Ends {
	ends := make(Ends, min(buckets, n))
	for i := range ends {
		ends[i] = i + 1
		if len(ends) < n {
			ends[i] = int(int64(i+1) * int64(n) / int64(len(ends)))
		}
	}
	return ends
}

// All yields the items [from, to) of each bucket.
func (e Ends) All() iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		from := 0
		for _, to := range e {
			if !yield(from, to) {
				return
			}
			from = to
		}
	}
}

// Start returns the first item of the given bucket, or the end of all for len(e).
func (e Ends) Start(bucket int) int {
	if bucket == 0 {
		return 0
	}
	return e[bucket-1]
}

// Total returns the sum of the buckets' errors.
func (e Ends) Total(c Cost) (sum float64) {
	for from, to := range e.All() {
		sum += c.Error(from, to)
	}
	return sum
}

// Expand turns a partition of e's buckets into a partition of its items.
func (e Ends) Expand(coarse Ends) Ends {
	ends := make(Ends, len(coarse))
	for i, end := range coarse {
		ends[i] = e.Start(end)
	}
	return ends
}

// Grouped returns the cost whose items are the buckets of groups. Errors are
// still those of the original items: only the choice of boundaries shrinks.
func Grouped(c Cost, groups Ends) Cost {
	if p, ok := c.(*Polynomial); ok {
		// Joining each group once saves a walk through the tree for every error.
		joined := *p
		joined.Retain(append([]int{0}, groups...))
		return &joined
	}
	return grouped{c, groups}
}

type grouped struct {
	items  Cost
	groups Ends
}

func (g grouped) Len() int { return len(g.groups) }

func (g grouped) Error(from, to int) float64 {
	return g.items.Error(g.groups.Start(from), g.groups.Start(to))
}
