package synthetic

import (
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Steps is the merging paper's hist: a histogram of equal pieces, with Gaussian noise.
func Steps(n, pieces int, seed uint64) []float64 {
	const lowest, spread, noise = 2, 8, 0.4
	rng, series := random(seed), make([]float64, n)
	var height float64
	for i := range series {
		if i == 0 || i*pieces/n != (i-1)*pieces/n {
			height = lowest + spread*rng.Float64()
		}
		series[i] = max(height+noise*rng.NormFloat64(), 0)
	}
	return series
}

// Quintic is the merging paper's poly: a polynomial of degree five, with Gaussian noise.
func Quintic(n int, seed uint64) []float64 {
	const middle, swing, noise = 15, 10, 1
	rng, series := random(seed), make([]float64, n)
	for i := range series {
		u := 2*float64(i)/float64(n) - 1
		// Chebyshev's polynomial, whose four turning points all lie in view.
		series[i] = max(middle+swing*math.Cos(5*math.Acos(u))+noise*rng.NormFloat64(), 0)
	}
	return series
}

// Walk stands in for the Dow Jones closings of both papers: a price that moves about 1% a day.
func Walk(n int, seed uint64) []float64 {
	const start, daily = 100, 0.01
	rng := random(seed)
	series := make([]float64, n)
	price := float64(start)
	for i := range series {
		price *= math.Exp(daily * rng.NormFloat64())
		series[i] = price
	}
	return series
}

// Zipf shares a total among n falling parts, the i-th in proportion to 1/i^skew.
func Zipf(n int, skew, total float64) []float64 {
	parts, sum := make([]float64, n), 0.0
	for i := range parts {
		parts[i] = math.Pow(float64(i+1), -skew)
		sum += parts[i]
	}
	for i := range parts {
		parts[i] *= total / sum
	}
	return parts
}

// Order is an arrangement of falling numbers.
type Order string

// The orders. The AHIST paper calls Falling NoPerm, Peak Normal and Valley
// PipeOrgan. The spline paper's are zipf_dec, zipf_inc, cusp_min, cusp_max and zipf_ran.
const (
	Falling  Order = "falling"
	Rising   Order = "rising"
	Peak     Order = "peak"
	Valley   Order = "valley"
	Shuffled Order = "shuffled"
)

// Arrange returns the falling numbers in the given order.
func Arrange(falling []float64, order Order, seed uint64) []float64 {
	n, arranged := len(falling), slices.Clone(falling)
	switch order {
	case Rising:
		slices.Reverse(arranged)
	case Peak, Valley:
		for i := range n {
			x := falling[i]
			if order == Peak {
				x = falling[n-1-i]
			}
			if i%2 == 0 {
				arranged[i/2] = x
			} else {
				arranged[n-1-i/2] = x
			}
		}
	case Shuffled:
		random(seed).Shuffle(n, func(i, j int) { arranged[i], arranged[j] = arranged[j], arranged[i] })
	}
	return arranged
}

// SplineTable is a table of the spline paper: 10,000 rows with Zipf frequencies
// given at random to whole values from 0 to about top, whose gaps are Zipf too.
func SplineTable(distinct, top int, gaps Order, seed uint64) *histogram.Distribution {
	const rows = 10_000
	frequencies := Arrange(Zipf(distinct, 1, rows), Shuffled, seed)
	for i, f := range frequencies {
		frequencies[i] = max(math.Round(f), 1)
	}
	d, at := Dense(frequencies), 0.0
	d.Values[0].Int = 0
	for i, gap := range Arrange(Zipf(distinct-1, 1, float64(top)), gaps, ^seed) {
		at += gap
		d.Values[i+1].Int = max(int64(math.Round(at)), d.Values[i].Int+1)
	}
	return d
}
