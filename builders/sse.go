package builders

import (
	"sort"

	"github.com/pghisto/pghisto/histogram"
)

// SSE returns the sum, over the distinct values of d, of the squared difference
// between the rows that hold the value and the rows that h estimates for it. A
// sampled entry counts once for each value that it stands for. Values that do
// not occur do not count.
func SSE(d *histogram.Distribution, h *histogram.Histogram) (sse float64) {
	// seek returns the first entry from the given one on that compares to v as at least order.
	seek := func(from int, v histogram.Value, order int) int {
		return from + sort.Search(len(d.Values)-from, func(i int) bool { return d.Kind.Compare(d.Values[from+i], v) >= order })
	}
	heavy := h.Heavy
	nextHeavy := func(from int) int {
		if len(heavy) == 0 {
			return len(d.Values)
		}
		return seek(from, heavy[0].Value, 0)
	}
	i, heavyAt := 0, nextHeavy(0)
	// advance adds the errors of the entries up to the given one, which b covers.
	advance := func(to int, b histogram.Bucket) {
		flat := b.Rows / max(b.Distinct, 1)
		for ; i < to; i++ {
			estimate := flat
			if len(b.Shape) > 0 {
				estimate = b.Rows * d.Kind.Share(b, histogram.Equal(d.Values[i]))
			}
			for ; heavyAt == i; heavyAt = nextHeavy(i) {
				if d.Kind.Compare(heavy[0].Value, d.Values[i]) == 0 {
					estimate = heavy[0].Rows
				}
				heavy = heavy[1:]
			}
			miss := estimate - d.Frequency(i)
			sse += miss * miss * d.Distinct(i, i+1)
		}
	}
	gap := histogram.Bucket{Rows: h.Unseen}
	for _, b := range h.Buckets {
		advance(seek(i, b.Lo, 0), gap)
		advance(seek(i, b.Hi, 1), b)
	}
	advance(len(d.Values), gap)
	return sse
}
