package top

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestTakesExactlyTheLargest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var xs, taken []float64
		for _, x := range rapid.SliceOfN(rapid.IntRange(-5, 20), 0, 200).Draw(t, "xs") {
			xs = append(xs, float64(x))
		}
		k := rapid.IntRange(0, len(xs)+1).Draw(t, "k")
		cut := Largest(xs, k)
		for _, x := range xs {
			if cut.Take(x) {
				taken = append(taken, x)
			}
		}
		slices.Sort(taken)
		if want := slices.Sorted(slices.Values(xs))[max(len(xs)-k, 0):]; !slices.Equal(taken, want) {
			t.Fatalf("took %v, want %v", taken, want)
		}
	})
}
