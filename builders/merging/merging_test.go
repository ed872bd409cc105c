package merging_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
)

type mergeFunc func(context.Context, partition.Cost, merging.Params) (partition.Ends, error)

var merges = map[string]mergeFunc{"Merge": merging.Merge, "Fast": merging.Fast}

// Theorems 3.3 and 4.1.
func TestMergingKeepsItsBounds(t *testing.T) {
	for name, merge := range merges {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			values := brute.Series(t, 120)
			p := merging.Params{
				K:     rapid.IntRange(1, 5).Draw(t, "k"),
				Delta: rapid.SampledFrom([]float64{0.1, 0.3, 1, 4, 1000}).Draw(t, "δ"),
				Gamma: rapid.Float64Range(1, 5).Draw(t, "γ"),
			}
			pieces := int((2+2/p.Delta)*float64(p.K) + p.Gamma + 1e-6)
			for _, c := range []partition.Cost{partition.NewSquared(values, nil), partition.NewAbsolute(values, nil), partition.NewPolynomial(values, nil, 2)} {
				ends, err := merge(context.Background(), c, p)
				got, least := brute.Total(t, ends, c.Len(), pieces, c.Error), brute.Least(c.Len(), p.K, c.Error)
				if err != nil || !brute.AtMost(got, (1+p.Delta)*least) {
					t.Fatalf("%T: error %v (%v) against the least %v", c, got, err, least)
				}
			}
		}))
	}
}

func TestWithinGivesTheLargestK(t *testing.T) {
	for pieces := 1; pieces < 3000; pieces++ {
		for _, delta := range []float64{0.3, 1, 3, 1000} {
			p := merging.Within(pieces, delta, 1)
			if larger := (merging.Params{K: p.K + 1, Delta: delta, Gamma: 1}); p.MaxPieces() != pieces || larger.MaxPieces() <= pieces {
				t.Fatalf("%d pieces: %+v allows %d, and one more k %d", pieces, p, p.MaxPieces(), larger.MaxPieces())
			}
		}
	}
}

// Theorem 3.5.
func TestHierarchyCompetesWithEverySize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := brute.Series(t, 120)
		c := partition.NewSquared(values, nil)
		levels, err := merging.Hierarchy(context.Background(), c, math.MaxInt)
		if err != nil {
			t.Fatal(err)
		}
		for k := 1; k <= 8; k++ {
			l := levels[slices.IndexFunc(levels, func(l merging.Level) bool { return len(l.Ends) <= 8*k })]
			got, least := brute.Total(t, l.Ends, c.Len(), 8*k, brute.Error(brute.Squared).On(values)), brute.Least(c.Len(), k, c.Error)
			if !brute.Near(got, l.Error) || !brute.AtMost(got, 4*least) {
				t.Fatalf("k = %d: error %v, stated as %v, against the least %v", k, got, l.Error, least)
			}
		}
	})
}

func TestDualKeepsItsBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c, k := partition.NewSquared(brute.Series(t, 120), nil), rapid.IntRange(1, 6).Draw(t, "k")
		least := brute.Least(c.Len(), k, c.Error)
		ends, err := merging.Dual(context.Background(), c, 3*k)
		if got := brute.Total(t, ends, c.Len(), 3*k, c.Error); err != nil || !brute.AtMost(got, 3*least) {
			t.Fatalf("error %v (%v) against the least %v", got, err, least)
		}
		ends, err = merging.DualWithin(context.Background(), c, 3*least)
		if got := brute.Total(t, ends, c.Len(), 3*k, c.Error); err != nil || !brute.AtMost(got, 3*least) {
			t.Fatalf("error %v (%v) above the bound %v", got, err, 3*least)
		}
	})
}

func TestRunsSpellOutTheSparseFunction(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var indexes []uint64
		var dense, nonzeros, spelled []float64
		for i, v := range rapid.SliceOfN(rapid.IntRange(0, 2), 1, 20).Draw(t, "dense") {
			dense = append(dense, float64(v))
			if v != 0 {
				indexes, nonzeros = append(indexes, uint64(i)), append(nonzeros, float64(v))
			}
		}
		heights, lengths := merging.Runs(indexes, nonzeros, uint64(len(dense)-1))
		for i, length := range lengths {
			spelled = append(spelled, slices.Repeat(heights[i:i+1], int(length))...)
		}
		if lengths == nil {
			spelled = heights
		}
		if !slices.Equal(spelled, dense) || len(heights) > 2*len(indexes)+1 {
			t.Fatalf("%v × %v is not %v", heights, lengths, dense)
		}
	})
}

// counting counts the buckets that are evaluated.
type counting struct {
	partition.Cost
	evaluated int
}

func (c *counting) Error(from, to int) float64 {
	c.evaluated++
	return c.Cost.Error(from, to)
}

// Theorem 3.4.
func TestWorkIsLinearInTheNonzeros(t *testing.T) {
	const nonzeros = 10_000
	indexes, values := make([]uint64, nonzeros), make([]float64, nonzeros)
	for i := range indexes {
		indexes[i], values[i] = uint64(i)*(math.MaxUint64/nonzeros), float64(1+i%7)
	}
	for name, merge := range merges {
		c := &counting{Cost: partition.NewSquared(merging.Runs(indexes, values, math.MaxUint64))}
		if _, err := merge(t.Context(), c, merging.Within(50, 1, 1)); err != nil || c.evaluated > 3*nonzeros {
			t.Errorf("%s evaluated %d buckets (%v)", name, c.evaluated, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	c := partition.NewSquared(brute.Ramp(), nil)
	for _, p := range []merging.Params{{K: -1, Delta: 1, Gamma: 1}, {K: 1, Gamma: 1}, {K: 1, Delta: 1}, {K: 1, Delta: math.NaN(), Gamma: 1}} {
		if _, err := merging.Merge(t.Context(), c, p); err == nil {
			t.Errorf("%+v was accepted", p)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, merge := merging.Merge(ctx, c, merging.Within(5, 1, 1))
	_, hierarchy := merging.Hierarchy(ctx, c, 5)
	_, dual := merging.Dual(ctx, c, 5)
	_, within := merging.DualWithin(ctx, c, 5)
	for i, err := range []error{merge, hierarchy, dual, within} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("function %d: got %v", i, err)
		}
	}
}
