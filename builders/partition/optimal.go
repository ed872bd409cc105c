package partition

import (
	"context"
	"math"
	"slices"
)

// block is how many boundaries are ruled out by one comparison: enough to make
// that test cheap, and few enough for it to succeed often.
const block = 32

// Optimal returns the partition into at most the given number of buckets with
// the least total error, and that error. The cost need not be well-behaved.
//
// This is the dynamic program of Jagadish et al. It evaluates each of the n²/2
// buckets once, whatever the number of buckets, and then takes at most
// O(n²·buckets) additions and O(n·buckets) space. It prunes every block of
// boundaries whose cheapest start plus cheapest last bucket cannot beat the
// best so far. It fails only when ctx ends.
func Optimal(ctx context.Context, c Cost, buckets int) (Ends, float64, error) {
	n := c.Len()
	buckets = min(max(buckets, 1), n)
	switch {
	case n == 0:
		return nil, 0, nil
	case buckets == 1:
		return Ends{n}, c.Error(0, n), nil
	case buckets == n && Singles(n).Total(c) == 0:
		return Singles(n), 0, nil
	}
	levels := make([]level, buckets)
	for k := range levels {
		levels[k] = level{best: newRow(n + 1), start: make([]int32, n+1)}
	}
	last := newRow(n)
	for to := 1; to <= n; to++ {
		if err := ctx.Err(); err != nil {
			return nil, 0, err
		}
		last.sweep(c, to)
		levels[0].best.set(to, last.values[0])
		for k := 1; k < buckets; k++ {
			least, from := cheapest(levels[k-1].best, last, to, int(levels[k].start[to-1]))
			levels[k].best.set(to, least)
			levels[k].start[to] = int32(from)
		}
	}
	var ends Ends
	for k, to := buckets-1, n; to > 0; k, to = k-1, int(levels[k].start[to]) {
		ends = append(ends, to)
	}
	slices.Reverse(ends)
	return ends, levels[buckets-1].best.values[n], nil
}

// level holds, for one number of buckets and each prefix of the items, the
// least error and where its last bucket starts.
type level struct {
	best  row
	start []int32
}

// row is a list of errors with the least of each block.
type row struct{ values, least []float64 }

func newRow(n int) row { return row{make([]float64, n), make([]float64, n/block+1)} }

// set takes the values in order.
func (r row) set(i int, value float64) {
	r.values[i] = value
	if i%block == 0 || value < r.least[i/block] {
		r.least[i/block] = value
	}
}

// sweep fills r with the errors of the buckets that end at to.
func (r row) sweep(c Cost, to int) {
	if s, ok := c.(Sweeper); ok {
		s.Sweep(r.values[:to])
	} else {
		for from := range to {
			r.values[from] = c.Error(from, to)
		}
	}
	for lo := 0; lo < to; lo += block {
		least := math.Inf(1)
		for _, e := range r.values[lo:min(lo+block, to)] {
			if e < least {
				least = e
			}
		}
		r.least[lo/block] = least
	}
}

// cheapest minimizes head[from] + tail[from] over from < to, beginning with a guess.
func cheapest(head, tail row, to, guess int) (least float64, from int) {
	least, from = head.values[guess]+tail.values[guess], guess
	for b := (to - 1) / block; b >= 0; b-- {
		if head.least[b]+tail.least[b] >= least {
			continue
		}
		lo, hi := b*block, min((b+1)*block, to)
		tails := tail.values[lo:hi]
		for i, h := range head.values[lo:hi] {
			if sum := h + tails[i]; sum < least {
				least, from = sum, lo+i
			}
		}
	}
	return least, from
}
