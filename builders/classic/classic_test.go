package classic_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/builders/classic"
	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/builders/partition"
)

func Example() {
	values := []float64{1, 2, 3, 4, 50, 100}
	frequencies := []float64{10, 10, 40, 10, 10, 10}
	fmt.Println(classic.EquiWidth(values, 3))
	fmt.Println(classic.EquiDepth(frequencies, 3))
	fmt.Println(classic.MaxDiff(frequencies, 3))
	fmt.Println(classic.Areas(values, frequencies))
	// Output:
	// [4 5 6]
	// [2 3 6]
	// [2 3 6]
	// [10 10 40 460 500 10]
}

func TestEachGivesAPartitionOfTheSize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frequencies, buckets := brute.Series(t, 60), rapid.IntRange(1, 70).Draw(t, "buckets")
		depth := classic.EquiDepth(frequencies, buckets)
		for _, ends := range []partition.Ends{depth, classic.MaxDiff(frequencies, buckets), classic.EquiWidth(slices.Sorted(slices.Values(frequencies)), buckets)} {
			brute.Total(t, ends, len(frequencies), buckets, func(int, int) float64 { return 0 })
		}
		if want := min(buckets, len(frequencies)); len(depth) != want {
			t.Fatalf("equi-depth uses %d buckets of %d", len(depth), want)
		}
	})
}

func TestEquiDepthSharesWhatAHeavyValueLeaves(t *testing.T) {
	got := classic.EquiDepth([]float64{1000, 1, 1, 1, 1, 1, 1}, 4)
	if want := (partition.Ends{1, 3, 5, 7}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
