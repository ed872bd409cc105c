package partition_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/builders/partition"
)

func ExampleOptimal() {
	frequencies := []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 19}
	ends, sse, err := partition.Optimal(context.Background(), partition.NewSquared(frequencies, nil), 2)
	fmt.Println(ends, sse, err)
	// Output: [9 17] 119.5 <nil>
}

// arbitrary is a cost with no structure at all.
type arbitrary [][]float64

func newArbitrary(n int, seed uint64) arbitrary {
	rng, a := rand.New(rand.NewPCG(seed, 0)), make(arbitrary, n)
	for last := range a {
		for range last + 1 {
			a[last] = append(a[last], rng.Float64())
		}
	}
	return a
}

func (a arbitrary) Len() int                   { return len(a) }
func (a arbitrary) Error(from, to int) float64 { return a[to-1][from] }

func checkOptimal(t rapid.TB, c partition.Cost, buckets int, want float64) {
	ends, got, err := partition.Optimal(context.Background(), c, buckets)
	if total := brute.Total(t, ends, c.Len(), buckets, c.Error); err != nil || !brute.Near(got, want) || !brute.Near(total, want) {
		t.Fatalf("%v has the error %v, stated as %v (%v); the least is %v", ends, total, got, err, want)
	}
}

func TestOptimalAgainstEveryPartition(t *testing.T) {
	const n = 11
	for buckets := 1; buckets <= n+1; buckets++ {
		c, least := newArbitrary(n, uint64(buckets)), math.Inf(1)
		for cuts := uint(1 << (n - 1)); cuts < 1<<n; cuts++ {
			var ends partition.Ends
			for rest := cuts; rest != 0; rest &= rest - 1 {
				ends = append(ends, bits.TrailingZeros(rest)+1)
			}
			if len(ends) <= buckets {
				least = min(least, ends.Total(c))
			}
		}
		checkOptimal(t, c, buckets, least)
		if reference := brute.Least(n, buckets, c.Error); !brute.Near(reference, least) {
			t.Errorf("the reference finds %v, want %v", reference, least)
		}
	}
}

func TestPruningLosesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values, buckets := brute.Series(t, 150), rapid.IntRange(1, 12).Draw(t, "buckets")
		for _, c := range []partition.Cost{partition.NewSquared(values, nil), newArbitrary(len(values), rapid.Uint64().Draw(t, "seed"))} {
			checkOptimal(t, c, buckets, brute.Least(c.Len(), buckets, c.Error))
		}
	})
}

func TestGroupedKeepsTheOriginalErrors(t *testing.T) {
	values := brute.Ramp()
	groups := partition.Even(len(values), 4)
	for _, tc := range costCases() {
		c := tc.build(values, nil)
		got := partition.Ends{1, 4}.Total(partition.Grouped(c, groups))
		if want := groups.Expand(partition.Ends{1, 4}).Total(c); !brute.Near(got, want) || c.Len() != len(values) {
			t.Errorf("%s: error %v, want %v; %d items are left", tc.name, got, want, c.Len())
		}
	}
}

func TestOptimalStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := partition.Optimal(ctx, newArbitrary(10, 1), 3); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
