package learn

import (
	"cmp"
	"context"
	"slices"

	"github.com/pghisto/pghisto/builders/partition"
)

// edges returns the places strictly within side at which the sum may change along an axis.
func (s waveletSum) edges(axis int, side interval) []float64 {
	var edges []float64
	for _, w := range s.wavelets {
		for _, at := range [...]float64{w[axis].left.lo, w[axis].left.hi, w[axis].right.hi} {
			if side.lo < at && at < side.hi {
				edges = append(edges, at)
			}
		}
	}
	slices.Sort(edges)
	return slices.Compact(edges)
}

// profile cuts b at the sum's edges along an axis, and returns the slices with their mean densities.
func (s waveletSum) profile(b box, axis int) (cuts []interval, densities []float64) {
	var within waveletSum
	for j, w := range s.wavelets {
		across := s.coefficients[j]
		for i := range b {
			if i != axis {
				across *= w[i].integral(b[i:i+1]) / b[i].width()
			}
		}
		if h := w[axis]; across != 0 && h.left.covered(b[axis:axis+1])+h.right.covered(b[axis:axis+1]) > 0 {
			within.wavelets, within.coefficients = append(within.wavelets, w), append(within.coefficients, across)
		}
	}
	lo := b[axis].lo
	for _, hi := range append(within.edges(axis, b[axis]), b[axis].hi) {
		slice := []interval{{lo, hi}}
		var sum float64
		for j, w := range within.wavelets {
			sum += within.coefficients[j] * w[axis].integral(slice)
		}
		cuts = append(cuts, slice[0])
		densities = append(densities, sum/(hi-lo))
		lo = hi
	}
	return cuts, densities
}

// reduceToRanges returns the V-optimal buckets for a sum over one axis. Its k
// wavelets make at most 3k+1 flat pieces, so the domain's size plays no part.
func (m *Model) reduceToRanges(ctx context.Context, sum waveletSum, buckets int) ([]box, error) {
	roots := m.roots()
	pieces, densities := sum.profile(roots[0], 0)
	widths := make([]float64, len(pieces))
	for i, p := range pieces {
		widths[i] = p.width()
	}
	ends, _, err := partition.Optimal(ctx, partition.NewSquared(densities, widths), buckets)
	if err != nil {
		return nil, err
	}
	var boxes []box
	for from, to := range ends.All() {
		boxes = append(boxes, box{{pieces[from].lo, pieces[to-1].hi}})
	}
	return append(boxes, roots[1:]...), nil
}

// split is the best way to cut a box in two, and the squared error that it removes.
type split struct {
	box      box
	axis     int
	at, gain float64
}

// reduceToBoxes cuts the space into boxes on which the sum is nearly flat. The
// optimal tiling is NP-hard from two dimensions on, so it takes the best cut each time.
func (m *Model) reduceToBoxes(sum waveletSum, buckets int) []box {
	var splits []split
	for _, b := range m.roots() {
		splits = append(splits, sum.bestSplit(b))
	}
	for len(splits) < buckets {
		best := slices.MaxFunc(splits, func(a, b split) int { return cmp.Compare(a.gain, b.gain) })
		if best.gain == 0 {
			break
		}
		i := slices.IndexFunc(splits, func(s split) bool { return s.gain == best.gain })
		low, high := slices.Clone(best.box), slices.Clone(best.box)
		low[best.axis].hi, high[best.axis].lo = best.at, best.at
		splits = slices.Replace(splits, i, i+1, sum.bestSplit(low), sum.bestSplit(high))
	}
	boxes := make([]box, len(splits))
	for i, s := range splits {
		boxes[i] = s.box
	}
	return boxes
}

func (s waveletSum) bestSplit(b box) split {
	best, volume := split{box: b}, 1.0
	for _, side := range b {
		volume *= side.width()
	}
	for axis, side := range b {
		cuts, densities := s.profile(b, axis)
		var all, below float64
		for i, c := range cuts {
			all += densities[i] * c.width()
		}
		for i, c := range cuts[:len(cuts)-1] {
			below += densities[i] * c.width()
			low, high := c.hi-side.lo, side.hi-c.hi
			step := below/low - (all-below)/high
			if gain := step * step * low * high / (side.width() * side.width()) * volume; gain > best.gain {
				best = split{b, axis, c.hi, gain}
			}
		}
	}
	return best
}
