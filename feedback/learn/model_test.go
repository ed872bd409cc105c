package learn

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/pghisto/pghisto/histogram"
)

func upTo(n int) Domain { return Domain{Values: []histogram.Value{whole(0), whole(n - 1)}} }

func models(t testing.TB, domains []Domain, seen []Observation, buckets int) map[string]*Model {
	t.Helper()
	equi, err := EquiHist(domains, seen, buckets)
	sparse, sparseErr := SpHist(t.Context(), domains, seen, buckets)
	if err := errors.Join(err, sparseErr); err != nil {
		t.Fatal(err)
	}
	return map[string]*Model{"EquiHist": equi, "SpHist": sparse}
}

// block draws boxes in a cube, in which each point of [lo, hi] on every axis has one row.
func block(seed uint64, count, columns, side, lo, hi int) (seen []Observation) {
	rng := random(seed)
	for range count {
		o := Observation{Rows: 1}
		for range columns {
			a, b := rng.IntN(side), rng.IntN(side)
			a, b = min(a, b), max(a, b)
			o.Box, o.Rows = append(o.Box, between(a, b)), o.Rows*float64(max(min(b, hi)-max(a, lo)+1, 0))
		}
		seen = append(seen, o)
	}
	return seen
}

func worstMiss(estimate Estimator, tests []Observation) (worst float64) {
	for _, o := range tests {
		worst = max(worst, math.Abs(estimate(o.Box)-o.Rows))
	}
	return worst
}

func TestModelsRecoverABlock(t *testing.T) {
	for columns, buckets := range map[int]int{1: 4, 2: 16, 3: 64} {
		domains := slices.Repeat([]Domain{upTo(16)}, columns)
		for name, m := range models(t, domains, block(1, 600, columns, 16, 4, 11), buckets) {
			estimate := m.Count
			if columns > 1 {
				joint, err := m.Joint()
				if err != nil || len(joint.Cells) > buckets {
					t.Fatal(joint, err)
				}
				estimate = joint.Count
			}
			if miss := worstMiss(estimate, block(2, 200, columns, 16, 4, 11)); miss > 0.01*math.Pow(8, float64(columns)) {
				t.Errorf("%s over %d columns misses by %v rows", name, columns, miss)
			}
		}
	}
}

func TestSpHistFindsEdgesInAHugeDomain(t *testing.T) {
	const side, lo, hi = 1 << 50, 123 << 40, 171 << 40
	ms := models(t, []Domain{upTo(side)}, block(3, 5000, 1, side, lo, hi), 6)
	tests := block(4, 500, 1, side, lo, hi)
	if sparse, equi := worstMiss(ms["SpHist"].Count, tests), worstMiss(ms["EquiHist"].Count, tests); sparse > 0.02*(hi-lo) || sparse > equi/10 {
		t.Errorf("SpHist misses by %g rows and EquiHist by %g, of %d", sparse, equi, hi-lo)
	}
}

func TestModelsKeepNullsApart(t *testing.T) {
	domain := upTo(100)
	domain.Null = true
	seen := append(block(5, 50, 1, 100, 0, 99), saw(400, histogram.Filter{Null: true}))
	for name, m := range models(t, []Domain{domain}, seen, 5) {
		h, err := m.Histogram()
		if err != nil {
			t.Fatal(err)
		}
		within(t, 1.01, name+" NULLs", h.Nulls, 400)
		within(t, 1.01, name+" total", h.Rows(), 500)
	}
}

func TestSpHistStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := SpHist(ctx, []Domain{upTo(16)}, block(1, 10, 1, 16, 0, 7), 4); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// The dictionary must hold every product of a query with a wavelet of the full
// orthonormal basis, so by Parseval their squares add up to the query's volume.
func TestDictionaryIsComplete(t *testing.T) {
	axes, err := newAxes([]Domain{upTo(37), {Values: upTo(11).Values, Null: true}})
	if err != nil {
		t.Fatal(err)
	}
	m := &Model{axes: axes}
	for _, o := range block(6, 100, 2, 11, 0, 11) {
		d := newDictionary(axes, [][][]interval{m.locate(o.Box)})
		var squares float64
		for _, e := range d.rows[0] {
			squares += float64(e.value * e.value)
		}
		if math.Abs(squares-o.Rows) > 1e-3 {
			t.Fatalf("the squares add up to %v, want %v", squares, o.Rows)
		}
	}
}

func TestLeastSquaresAgainstEverySupport(t *testing.T) {
	const buckets = 6
	for seed := range uint64(50) {
		rng := random(seed)
		seen := block(seed, 15, 1, 60, 0, 0)
		for i := range seen {
			seen[i].Rows, seen[i].Weight = float64(rng.IntN(100)), 0.1+rng.Float64()
		}
		m, err := EquiHist([]Domain{upTo(60)}, seen, buckets)
		if err != nil || floats.Min(m.rows) < 0 {
			t.Fatal(m, err)
		}
		loss := func() (sum float64) {
			for _, o := range seen {
				sum += o.Weight * math.Pow(m.Count(o.Box)-o.Rows, 2)
			}
			return sum
		}
		got := loss()
		plain := newNormalEquations(buckets)
		shares := make([]float64, buckets)
		for _, o := range seen {
			m.shares(o.Box, shares)
			plain.add(shares, o)
		}
		for support := range 1 << buckets {
			zero := make([]bool, buckets)
			for i := range zero {
				zero[i] = support>>i&1 == 0
			}
			if plain.solveFree(m.rows, zero) && floats.Min(m.rows) >= 0 && loss() < got*(1-1e-6) {
				t.Fatalf("seed %d: a loss of %v, but %v has %v", seed, got, m.rows, loss())
			}
		}
	}
}

func TestOnlineTracksTheBatchFitAndForgets(t *testing.T) {
	domains := []Domain{upTo(1000)}
	before, after := block(7, 400, 1, 1000, 100, 449), block(8, 400, 1, 1000, 600, 899)
	follow := func(halfLife float64) *Model {
		start, err := EquiHist(domains, before[:5], 20)
		if err != nil {
			t.Fatal(err)
		}
		online, err := start.Online(before[:5], halfLife)
		for _, o := range slices.Concat(before[5:], after) {
			err = errors.Join(err, online.Observe(o))
		}
		if err != nil || online.Observe(saw(-1, atLeast(0))) == nil || floats.Min(online.Model().rows) < 0 {
			t.Fatal("a valid observation was refused, an invalid one taken, or a count is negative:", err)
		}
		return online.Model()
	}
	batch := models(t, domains, slices.Concat(before, after), 20)["EquiHist"]
	if got := follow(0); !floats.EqualApprox(got.rows, batch.rows, 0.5) {
		t.Errorf("online has %.1f, batch %.1f", got.rows, batch.rows)
	}
	if miss := worstMiss(follow(30).Count, after); miss > 1 {
		t.Errorf("with forgetting, the new data is missed by %v rows", miss)
	}
}

func TestModelsRejectBadInput(t *testing.T) {
	backwards := Domain{Values: []histogram.Value{whole(2), whole(1)}}
	for name, c := range map[string]struct {
		domains []Domain
		buckets int
	}{
		"no columns": {nil, 4}, "no values": {[]Domain{{}}, 4}, "descending": {[]Domain{backwards}, 4},
		"no buckets": {[]Domain{upTo(9)}, 0}, "too many": {[]Domain{upTo(9)}, MaxBuckets + 1},
	} {
		if _, err := EquiHist(c.domains, nil, c.buckets); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
