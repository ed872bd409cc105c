package model

import (
	"maps"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/mathext"

	"github.com/pghisto/pghisto/histogram"
)

// rowsPerTarget is how many rows ANALYZE samples for each unit of the statistics target.
const rowsPerTarget = 300

// stockSize predicts how many MCVs and bounds ANALYZE stores for d at a
// statistics target. That is often far below the target: ANALYZE lists only
// values that stand out in its sample, and has no more bounds than values.
func stockSize(d *histogram.Distribution, target int) (mcvs, bounds int) {
	s := newSample(d, float64(rowsPerTarget*target))
	seen, _ := s.atLeast(1)
	repeated, _ := s.atLeast(2)
	listed := repeated
	switch once := seen - repeated; {
	case s.fraction == 1:
	case once < 1 && math.Round(seen) <= float64(target):
		// With no value seen only once, ANALYZE believes that it has seen them all.
		listed = seen
	default:
		// This is the estimator of Haas and Stokes.
		listed = s.outstanding(s.rows * seen / (s.rows - once + once*s.fraction))
	}
	mcvs = min(int(math.Round(listed)), target)
	return mcvs, min(int(math.Round(seen))-mcvs, target+1)
}

// sample is what to expect of a random sample of a column.
type sample struct {
	// fraction is the share of the table that it holds, and rows its non-NULL rows.
	fraction, rows float64
	// In the table, values[n] values have n rows each. frequencies are its keys in order.
	values      map[float64]float64
	frequencies []float64
}

func newSample(d *histogram.Distribution, size float64) *sample {
	rows := d.Rows()
	s := &sample{fraction: min(size/rows, 1), values: map[float64]float64{}}
	s.rows = (rows - d.Nulls) * s.fraction
	for i := range d.Values {
		// A mean of 1.25 rows is taken for three values with one row to each with two.
		whole, part := math.Modf(max(d.Frequency(i), 1))
		s.values[whole] += d.Distinct(i, i+1) * (1 - part)
		s.values[whole+1] += d.Distinct(i, i+1) * part
	}
	s.frequencies = slices.Sorted(maps.Keys(s.values))
	return s
}

// atLeast returns how many values the sample holds so many times or more, and their rows in it.
func (s *sample) atLeast(times float64) (values, rows float64) {
	for _, n := range s.frequencies {
		values += s.values[n] * binomialTail(n, s.fraction, times)
		rows += s.values[n] * n * s.fraction * binomialTail(n-1, s.fraction, times-1)
	}
	return values, rows
}

// outstanding returns how many values pass ANALYZE's test for an MCV, given its
// estimate of the distinct count: a value must be seen two standard errors more
// often than the mean of those that are not listed.
func (s *sample) outstanding(distinct float64) float64 {
	const fewestTimes, standardErrors, continuity = 2, 2, 0.5
	times := fewestTimes + sort.Search(int(s.rows), func(i int) bool {
		times := float64(fewestTimes + i)
		values, rows := s.atLeast(times)
		mean := (s.rows - rows) / max(distinct-values, 1)
		return times > mean+standardErrors*math.Sqrt(times*(1-s.fraction))+continuity
	})
	values, _ := s.atLeast(float64(times))
	return values
}

// binomialTail returns the chance of k or more successes in n trials of chance p.
func binomialTail(n, p, k float64) float64 {
	// Beyond so many standard deviations the answer is as good as certain, and slow to compute.
	const certain = 8
	mean := n * p
	margin := certain * (math.Sqrt(mean) + 1)
	switch {
	case k > n || k > mean+margin:
		return 0
	case k <= 0 || k < mean-margin:
		return 1
	}
	return mathext.RegIncBeta(k, n-k+1, p)
}
