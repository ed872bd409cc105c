package classic

import (
	"math"

	"github.com/pghisto/pghisto/builders/internal/top"
	"github.com/pghisto/pghisto/builders/partition"
)

// EquiWidth cuts the span of the ascending values into equal parts. A part
// without values gets no bucket.
func EquiWidth(values []float64, buckets int) partition.Ends {
	part := func(i int) int {
		span := values[len(values)-1] - values[0]
		if span <= 0 {
			return 0
		}
		return min(int((values[i]-values[0])*float64(buckets)/span), buckets-1)
	}
	return cut(len(values), func(i int) bool { return part(i) != part(i-1) })
}

// EquiDepth gives each bucket as nearly as it can an equal share of the rows that
// are left, so that a frequent value does not waste buckets.
func EquiDepth(frequencies []float64, buckets int) partition.Ends {
	var left, held float64
	for _, f := range frequencies {
		left += f
	}
	return cut(len(frequencies), func(i int) bool {
		held += frequencies[i-1]
		full := held+frequencies[i]/2 >= left/float64(buckets)
		if buckets == 1 || !full && len(frequencies)-i >= buckets {
			return false
		}
		left -= held
		held = 0
		buckets--
		return true
	})
}

// MaxDiff cuts where neighbouring frequencies, or areas, differ most. It never cuts between equal ones.
func MaxDiff(frequencies []float64, buckets int) partition.Ends {
	jumps := make([]float64, len(frequencies))
	for i := 1; i < len(jumps); i++ {
		jumps[i] = math.Abs(frequencies[i] - frequencies[i-1])
	}
	largest := top.Largest(jumps, buckets-1)
	return cut(len(jumps), func(i int) bool { return jumps[i] > 0 && largest.Take(jumps[i]) })
}

// cut asks, for each of n items but the first, whether a bucket starts there.
func cut(n int, startsAt func(int) bool) (ends partition.Ends) {
	for i := 1; i <= n; i++ {
		if i == n || startsAt(i) {
			ends = append(ends, i)
		}
	}
	return ends
}

// Spread returns the distance from the i-th of the ascending values to the next, and 1 for the last.
func Spread(values []float64, i int) float64 {
	if i == len(values)-1 {
		return 1
	}
	return values[i+1] - values[i]
}

// Areas returns each frequency times the [Spread] of its value.
func Areas(values, frequencies []float64) []float64 {
	areas := make([]float64, len(values))
	for i, f := range frequencies {
		areas[i] = f * Spread(values, i)
	}
	return areas
}
