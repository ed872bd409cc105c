package learn

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/histogram"
)

func TestRefineFollowsAnAscendingKey(t *testing.T) {
	const old = 200_000
	ranges := func(now, from, count int) (seen []Observation) {
		rng := random(1)
		for range count {
			lo := from + rng.IntN(now+5000-from)
			hi := lo + 100 + rng.IntN(8000)
			seen = append(seen, saw(keys(now, lo, hi), between(lo, hi)))
		}
		return seen
	}
	for name, c := range map[string]struct {
		now  int
		seen []Observation
	}{
		"many ranges":               {260_000, ranges(260_000, 190_000, 150)},
		"few ranges":                {260_000, ranges(260_000, 190_000, 12)},
		"only the newest rows":      {2_000_000, ranges(2_000_000, 1_900_000, 40)},
		"one open range":            {260_000, []Observation{saw(70_001, atLeast(190_000))}},
		"open ranges past the edge": {260_000, []Observation{saw(10_001, atLeast(250_000)), saw(2001, atLeast(258_000))}},
		"a far upper end":           {260_000, []Observation{saw(70_001, between(190_000, 2_000_000_000))}},
	} {
		t.Run(name, func(t *testing.T) {
			h := refine(t, Column{Prior: serial(old), Rows: float64(c.now)}, c.seen)
			for _, r := range [][2]int{{210_000, 230_000}, {c.now - 20_000, c.now - 5000}, {50_000, 51_000}, {1, 2 * c.now}} {
				within(t, 1.2, "range", h.Count(between(r[0], r[1])), keys(c.now, r[0], r[1]))
			}
			within(t, 1, "far beyond the last row", h.Count(atLeast(c.now+30_000)), 0)
			within(t, 1, "one new key", h.Count(between(220_000, 220_000)), 1)
		})
	}
}

func TestRefineFollowsADescendingKey(t *testing.T) {
	h := refine(t, Column{Prior: serial(10_000), Rows: 15_000}, []Observation{saw(5100, atMost(100))})
	within(t, 1.1, "new rows", h.Count(between(-3000, -2001)), 1000)
}

func TestRefineKeepsWhatIsNotSpokenOf(t *testing.T) {
	prior := serial(10_000)
	prior.Buckets[3].Shape = []float64{1, 2}
	prior.Nulls = 70
	prior.Wide = 30
	prior.Heavy = []histogram.Point{{Value: whole(777), Rows: 900}}
	h := refine(t, Column{Prior: prior}, []Observation{saw(9000, between(5051, 5250))})
	within(t, 1.01, "the observed range", h.Count(between(5051, 5250)), 9000)
	within(t, 1.01, "the rest of a cut bucket", h.Count(between(5001, 5050)), 50)
	near := func(a, b histogram.Bucket) bool {
		return a.Lo == b.Lo && a.Hi == b.Hi && slices.Equal(a.Shape, b.Shape) && math.Abs(a.Rows-b.Rows)+math.Abs(a.Distinct-b.Distinct) < 1e-6
	}
	if !slices.EqualFunc(h.Buckets[:50], prior.Buckets[:50], near) || !slices.EqualFunc(h.Buckets[len(h.Buckets)-47:], prior.Buckets[53:], near) {
		t.Error("buckets that no observation touches have changed")
	}
	if h.Nulls != 70 || h.Wide != 30 || !reflect.DeepEqual(h.Heavy, prior.Heavy) {
		t.Errorf("NULLs, wide and heavy values changed to %v, %v and %v", h.Nulls, h.Wide, h.Heavy)
	}
}

func TestRefineLearnsStatuses(t *testing.T) {
	status := func(rank int, text string) histogram.Value { return histogram.Value{Int: int64(rank), Text: text} }
	done := status(0, "done")
	failed := status(1, "failed")
	lost := status(2, "lost")
	pending := status(3, "pending")
	is := func(values ...histogram.Value) (f histogram.Filter) {
		for _, v := range values {
			f.Ranges = append(f.Ranges, histogram.Equal(v))
		}
		return f
	}
	c := Column{Rows: 100_000, Prior: &histogram.Histogram{Kind: histogram.Text, Heavy: []histogram.Point{{Value: done, Rows: 90_000}, {Value: failed, Rows: 10_000}}}}

	h := refine(t, c, []Observation{saw(40, is(pending))})
	within(t, 1.01, "a rare new status", h.Count(is(pending)), 40)
	within(t, 1.01, "an old status", h.Count(is(failed)), 10_000)

	h = refine(t, c, []Observation{saw(60_000, is(pending))})
	within(t, 1.02, "the total, when most rows have changed status", h.Rows(), 100_000)

	h = refine(t, c, []Observation{saw(14_000, is(failed, lost, pending)), saw(10_000, is(failed)), saw(0, is(lost))})
	within(t, 1.05, "a status known only through a list", h.Count(is(pending)), 4000)
	within(t, 1, "a status that no row has", h.Count(is(lost)), 0)

	h = refine(t, c, []Observation{saw(2500, histogram.Filter{Null: true})})
	within(t, 1.01, "NULLs that are new", h.Nulls, 2500)
}

func TestRefineLeavesARareRemainderAlone(t *testing.T) {
	prior := &histogram.Histogram{Heavy: []histogram.Point{{Value: whole(1), Rows: 99_000}, {Value: whole(2), Rows: 1000}}}
	h := refine(t, Column{Prior: prior, Rows: 100_000}, []Observation{saw(96_000, between(1, 1))})
	within(t, 1.15, "the other value", h.Count(between(2, 2)), 1000)
}

func TestRefineOutvotesInvalidCounts(t *testing.T) {
	rng := random(2)
	var seen []Observation
	for range 300 {
		lo := 1 + rng.IntN(9000)
		hi := lo + 200 + rng.IntN(800)
		seen = append(seen, saw(3*keys(10_000, lo, hi), between(lo, hi)))
	}
	seen = append(seen, saw(0, between(2000, 6000)), saw(5_000_000, between(7000, 7500)))
	h := refine(t, Column{Prior: serial(10_000)}, seen)
	within(t, 1.1, "where a count of zero was wrong", h.Count(between(3000, 4000)), 3003)
	within(t, 1.1, "where a huge count was wrong", h.Count(between(7000, 7500)), 1503)
}

func TestRefinePrefersRecentCounts(t *testing.T) {
	rng := random(3)
	var seen []Observation
	for i := range 400 {
		lo := 1 + rng.IntN(9000)
		o := saw(keys(10_000, lo, lo+900), between(lo, lo+900))
		o.Weight = Recency(float64(399-i), 40)
		if i >= 300 {
			o.Rows *= 10
		}
		seen = append(seen, o)
	}
	within(t, 1.2, "after a change", refine(t, Column{Prior: serial(10_000)}, seen).Count(between(3001, 5000)), 20_000)

	again := []Observation{saw(5, between(1, 500)), saw(5, between(1, 500)), saw(4000, between(1, 500))}
	within(t, 1.01, "a repeated predicate", refine(t, Column{Prior: serial(10_000)}, again).Count(between(1, 500)), 4000)
}

func TestRefineStaysWithinTheType(t *testing.T) {
	smallint := histogram.Between(whole(math.MinInt16), whole(math.MaxInt16))
	h := refine(t, Column{Prior: serial(30_000), Limits: smallint}, []Observation{saw(900_000, atLeast(29_000)), saw(900_000, atMost(5))})
	for _, v := range h.Values() {
		if !h.Kind.Contains(smallint, *v) {
			t.Errorf("%d is no smallint", v.Int)
		}
	}
	within(t, 1.01, "the tail", h.Count(atLeast(29_000)), 900_000)
}

func TestRefineRejectsBadInput(t *testing.T) {
	good := Column{Prior: serial(1000)}
	for want, try := range map[string]func() (*histogram.Histogram, error){
		"needs a prior": func() (*histogram.Histogram, error) { return Refine(Column{}, nil, 0) },
		"-1 rows":       func() (*histogram.Histogram, error) { return Refine(good, []Observation{saw(-1, atLeast(1))}, 0) },
		"0 filters":     func() (*histogram.Histogram, error) { return Refine(good, []Observation{saw(1)}, 0) },
		"no room":       func() (*histogram.Histogram, error) { return Refine(good, nil, 50) },
		"weight NaN": func() (*histogram.Histogram, error) {
			return Refine(good, []Observation{{Box: []histogram.Filter{{}}, Weight: math.NaN()}}, 0)
		},
	} {
		if _, err := try(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}

func TestSumTreeAgainstASlice(t *testing.T) {
	rng := random(4)
	for n := 1; n < 40; n++ {
		values := make([]float64, n)
		for i := range values {
			values[i] = float64(rng.IntN(4))
		}
		tree := newSumTree(values)
		for range 100 {
			from := rng.IntN(n)
			r := run{from, from + 1 + rng.IntN(n-from)}
			if got, want := tree.sum(r), total(values[r.from:r.to]); math.Abs(got-want) > 1e-9*want {
				t.Fatalf("%v of %d adds up to %v, want %v", r, n, got, want)
			}
			factor := 0.5 + rng.Float64()
			tree.scale(r, factor)
			for i := r.from; i < r.to; i++ {
				values[i] *= factor
			}
		}
		if !slices.EqualFunc(tree.values(n), values, func(a, b float64) bool { return math.Abs(a-b) <= 1e-9*b }) {
			t.Fatalf("got %v, want %v", tree.values(n), values)
		}
	}
}

func TestATableThatGrowsDuringTheLog(t *testing.T) {
	c := Column{Prior: serial(100_000), Rows: 150_000}
	var moving, still []Observation
	for now := 100_000; now <= 150_000; now += 100 {
		moving = append(moving, saw(1000, atLeast(now-999)))
		still = append(still, saw(keys(150_000, now-999, 150_000), atLeast(now-999)))
	}
	if kept, err := WithoutOutgrown(c, still); err != nil || len(kept) != len(still) {
		t.Errorf("%d of %d counts of a table at rest were kept: %v", len(kept), len(still), err)
	}
	kept, err := WithoutOutgrown(c, moving)
	if err != nil {
		t.Fatal(err)
	}
	h := refine(t, c, kept)
	within(t, 1.1, "rows that arrived meanwhile", h.Count(between(110_001, 130_000)), 20_000)
	within(t, 1.1, "the newest rows", h.Count(atLeast(149_001)), 1000)
}
