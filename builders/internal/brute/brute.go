// Package brute works out errors and optima from their definitions, for tests to compare with.
package brute

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"
)

// Error is the error of one bucket of values.
type Error func(values []float64) float64

func sumOver(values []float64, term func(float64) float64) (sum float64) {
	for _, v := range values {
		sum += term(v)
	}
	return sum
}

// Squared is the sum of squared distances from the mean.
func Squared(values []float64) float64 {
	mean := sumOver(values, func(v float64) float64 { return v - values[0] }) / float64(len(values))
	return sumOver(values, func(v float64) float64 { return (v - values[0] - mean) * (v - values[0] - mean) })
}

// ChiSquared is Σ (v - h)² / h at the root of the mean square.
func ChiSquared(values []float64) float64 {
	h := math.Sqrt(sumOver(values, func(v float64) float64 { return v * v }) / float64(len(values)))
	if h == 0 {
		return 0
	}
	return sumOver(values, func(v float64) float64 { return (v - h) * (v - h) / h })
}

// Absolute is the sum of distances from the median.
func Absolute(values []float64) float64 {
	median := slices.Sorted(slices.Values(values))[len(values)/2]
	return sumOver(values, func(v float64) float64 { return math.Abs(v - median) })
}

// Polynomial is the residual of a least-squares fit by QR decomposition.
func Polynomial(degree int) Error {
	return func(values []float64) float64 {
		n := len(values)
		if n <= degree+1 {
			return 0
		}
		powers, y := mat.NewDense(n, degree+1, nil), mat.NewVecDense(n, nil)
		for i, v := range values {
			y.SetVec(i, v-values[0])
			for k := range degree + 1 {
				powers.Set(i, k, math.Pow(2*float64(i)/float64(n-1)-1, float64(k)))
			}
		}
		var coefficients, residual mat.VecDense
		if err := coefficients.SolveVec(powers, y); err != nil {
			return math.NaN()
		}
		residual.MulVec(powers, &coefficients)
		residual.SubVec(&residual, y)
		return mat.Dot(&residual, &residual)
	}
}

// On returns the error of items [from, to) of values.
func (e Error) On(values []float64) func(from, to int) float64 {
	return func(from, to int) float64 { return e(values[from:to]) }
}

// Least returns the least total error of n items in at most the given number of buckets.
func Least(n, buckets int, bucketError func(from, to int) float64) float64 {
	// best[to][k] covers the items before to with k buckets.
	best := [][]float64{make([]float64, buckets+1)}
	for to := 1; to <= n; to++ {
		row := slices.Repeat([]float64{math.Inf(1)}, buckets+1)
		for from := range to {
			last := bucketError(from, to)
			for k := 1; k <= buckets; k++ {
				row[k] = min(row[k], best[from][k-1]+last)
			}
		}
		best = append(best, row)
	}
	return best[n][buckets]
}

// Total checks that ends cut n items into at most the given number of buckets, and returns their error.
func Total(t rapid.TB, ends []int, n, buckets int, bucketError func(from, to int) float64) (sum float64) {
	t.Helper()
	from := 0
	for _, to := range ends {
		if to <= from || to > n {
			t.Fatalf("%v is no partition of %d items", ends, n)
		}
		sum, from = sum+bucketError(from, to), to
	}
	if from != n || len(ends) > buckets {
		t.Fatalf("%v does not cover %d items with at most %d buckets", ends, n, buckets)
	}
	return sum
}

// rounding is the relative error that comparisons forgive.
const rounding = 1e-7

// AtMost reports whether a ≤ b, but for rounding.
func AtMost(a, b float64) bool { return a <= b+rounding*max(math.Abs(b), 1) }

// Near reports whether a = b, but for rounding.
func Near(a, b float64) bool { return AtMost(a, b) && AtMost(b, a) }

// Series draws up to the given number of counts: stretches that are flat, sloped or noisy, and spikes.
func Series(t *rapid.T, most int) []float64 {
	n := rapid.IntRange(1, most).Draw(t, "n")
	if rapid.Bool().Draw(t, "long") {
		n = most + 1 - n
	}
	var series []float64
	for len(series) < n {
		level, slope := rapid.IntRange(0, 1000).Draw(t, "level"), rapid.IntRange(0, 3).Draw(t, "slope")
		noise := rapid.SampledFrom([]int{0, 1, 30}).Draw(t, "noise")
		for i := range min(rapid.IntRange(1, 40).Draw(t, "length"), n-len(series)) {
			series = append(series, float64(level+slope*i+rapid.IntRange(0, noise).Draw(t, "offset")))
		}
	}
	return series
}

// Ramp returns the AHIST paper's example: 1 to 16, and 19.
func Ramp() []float64 { return []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 19} }
