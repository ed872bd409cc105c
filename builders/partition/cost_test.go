package partition_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
)

type costCase struct {
	name       string
	build      func(values, weights []float64) partition.Cost
	definition brute.Error
}

func costCases() []costCase {
	cases := []costCase{
		{"squared", func(v, w []float64) partition.Cost { return partition.NewSquared(v, w) }, brute.Squared},
		{"chi2", func(v, w []float64) partition.Cost { return partition.NewChiSquared(v, w) }, brute.ChiSquared},
		{"absolute", func(v, w []float64) partition.Cost { return partition.NewAbsolute(v, w) }, brute.Absolute},
	}
	for degree := range histogram.MaxDegree + 1 {
		build := func(v, w []float64) partition.Cost { return partition.NewPolynomial(v, w, degree) }
		cases = append(cases, costCase{fmt.Sprint("degree ", degree), build, brute.Polynomial(degree)})
	}
	return cases
}

// drawWeights returns weights, or nil, and a function that spells out items [from, to).
func drawWeights(t *rapid.T, values []float64) (weights []float64, spell func(from, to int) []float64) {
	if rapid.Bool().Draw(t, "weighted") {
		for range values {
			weights = append(weights, float64(rapid.IntRange(1, 5).Draw(t, "weight")))
		}
	}
	return weights, func(from, to int) (all []float64) {
		if weights == nil {
			return values[from:to]
		}
		for i := from; i < to; i++ {
			all = append(all, slices.Repeat(values[i:i+1], int(weights[i]))...)
		}
		return all
	}
}

func TestCostsMatchTheirDefinitions(t *testing.T) {
	for _, tc := range costCases() {
		t.Run(tc.name, rapid.MakeCheck(func(t *rapid.T) {
			values := brute.Series(t, 80)
			weights, spell := drawWeights(t, values)
			c, to := tc.build(values, weights), len(values)-rapid.IntRange(0, len(values)-1).Draw(t, "after")
			swept := make([]float64, to)
			sweeper, sweeps := c.(partition.Sweeper)
			if sweeps {
				sweeper.Sweep(swept)
			}
			for from := range to {
				want := tc.definition(spell(from, to))
				if got := c.Error(from, to); !brute.Near(got, want) || sweeps && !brute.Near(swept[from], want) {
					t.Fatalf("[%d, %d): error %v, swept %v, want %v", from, to, got, swept[from], want)
				}
			}
		}))
	}
}

// Plain running totals give noise, or negative errors, on all of these.
func TestCostsKeepTheirDigitsOnLargeCounts(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	const stretch = 20_000
	var values []float64
	for _, level := range []float64{3e9, 0, 1e9} {
		for range stretch {
			values = append(values, level+float64(rng.IntN(10)))
		}
	}
	for _, tc := range costCases() {
		c := tc.build(values, nil)
		for _, to := range []int{stretch, 2 * stretch, 3 * stretch} {
			// Means near a billion are only kept to a millionth.
			if got, want := c.Error(to-12, to), tc.definition(values[to-12:to]); math.Abs(got-want) > 1e-5*want+1e-12 {
				t.Errorf("%s before %d: error %v, want %v", tc.name, to, got, want)
			}
		}
	}
}

func TestConstantStretchCostsNothing(t *testing.T) {
	values := append([]float64{1e6 / 3}, slices.Repeat([]float64{0.1}, 100)...)
	for _, tc := range costCases() {
		if got := tc.build(values, nil).Error(1, len(values)); got != 0 {
			t.Errorf("%s: error %v", tc.name, got)
		}
	}
}

func TestShortItemsAfterAHugeRunOfZeros(t *testing.T) {
	values, weights := []float64{5, 0, 1, 2, 6}, []float64{1, 1 << 63, 1, 1, 1}
	if got := partition.NewSquared(values, weights).Error(2, 5); !brute.Near(got, 14) {
		t.Errorf("squared error %v, want 14", got)
	}
	if got := partition.NewPolynomial(values, weights, 1).Error(2, 5); !brute.Near(got, 1.5) {
		t.Errorf("linear error %v, want 1.5", got)
	}
	if got := partition.NewAbsolute(values, weights).Error(2, 5); !brute.Near(got, 5) {
		t.Errorf("absolute error %v, want 5", got)
	}
}

func TestRetainKeepsErrorsBetweenTheKeptBoundaries(t *testing.T) {
	for _, tc := range costCases() {
		if _, grows := tc.build(nil, nil).(partition.Growing); !grows {
			continue
		}
		t.Run(tc.name, rapid.MakeCheck(func(t *rapid.T) {
			values, c := brute.Series(t, 60), tc.build(nil, nil).(partition.Growing)
			// original[b] is the number of values before the cost's boundary b.
			original := []int{0}
			for i, v := range values {
				c.Append(v, 1)
				original = append(original, i+1)
				if i%7 != 6 {
					continue
				}
				var boundaries, kept []int
				for b, at := range original {
					if b == c.Len() || rapid.Bool().Draw(t, "keep") {
						boundaries, kept = append(boundaries, b), append(kept, at)
					}
				}
				c.Retain(boundaries)
				original = kept
			}
			for from := range c.Len() {
				if got, want := c.Error(from, c.Len()), tc.definition(values[original[from]:]); !brute.Near(got, want) {
					t.Fatalf("from value %d: error %v, want %v", original[from], got, want)
				}
			}
		}))
	}
}

func TestPolynomialFitHasTheStatedError(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := brute.Series(t, 50)
		c := partition.NewPolynomial(values, nil, rapid.IntRange(0, histogram.MaxDegree).Draw(t, "degree"))
		fit, squares := c.Fit(0, c.Len()), 0.0
		for i, v := range values {
			miss := fit.At(float64(i)/float64(max(len(values)-1, 1))) - v
			squares += miss * miss
		}
		if want := c.Error(0, c.Len()); !brute.Near(squares, want) {
			t.Fatalf("the fit %v misses by %v, want %v", fit, squares, want)
		}
	})
}
