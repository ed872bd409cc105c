package builders_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/testing/synthetic"
)

func mentions(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }

func integers(counts []float64, values ...int64) *histogram.Distribution {
	d := synthetic.Dense(counts)
	for i, v := range values {
		d.Values[i].Int = v
	}
	return d
}

func between(lo, hi int64) histogram.Filter {
	return histogram.In(histogram.Between(histogram.Value{Int: lo}, histogram.Value{Int: hi}))
}

func TestAHISTPapersExample(t *testing.T) {
	d := synthetic.Dense(brute.Ramp())
	if got := build(t, d, builders.Options{Method: "vopt", Buckets: 2}).SSE; got != 119.5 {
		t.Errorf("vopt: %v", got)
	}
	if got := build(t, d, builders.Options{Method: "ahist-s", Buckets: 2, Delta: 0.99}).SSE; math.Abs(got-121.556) > 0.0005 {
		t.Errorf("ahist-s: %v", got)
	}
}

func TestSplinePapersExample(t *testing.T) {
	d := integers([]float64{25, 45, 105, 125, 145}, 10, 20, 50, 60, 70)
	for method, want := range map[string][2]float64{"vopt": {445, 17_800}, "lsls": {425, 21_500}, "lscsg": {445, 24_050}, "spline": {445, 24_050}} {
		h := build(t, d, builders.Options{Method: method, Buckets: 1}).Histogram
		sum, err := h.Sum(between(10, 70))
		if count := h.Count(between(10, 70)); err != nil || !brute.Near(count, want[0]) || !brute.Near(sum, want[1]) {
			t.Errorf("%s: count %v and sum %v (%v), want %v", method, count, sum, err, want)
		}
	}
}

func TestNoFlatMethodBeatsVOptimal(t *testing.T) {
	d := synthetic.SplineTable(300, 3000, synthetic.Shuffled, 1)
	least := build(t, d, builders.Options{Method: "vopt", Buckets: 12}).SSE
	for method, most := range map[string]float64{
		"ahist-s": 1.1, "ahist-l": 1.1, "ahist-b": 1.1, "window": 1.1,
		"merge": math.Inf(1), "dual": math.Inf(1), "maxdiff": math.Inf(1), "vopt-area": math.Inf(1),
	} {
		if got := build(t, d, builders.Options{Method: method, Buckets: 12}).SSE; !brute.AtMost(least, got) || got > most*least {
			t.Errorf("%s: SSE %v against the least, %v", method, got, least)
		}
	}
}

func TestMergingSeesTheZerosOnItsGrid(t *testing.T) {
	// Two clusters of even numbers at the ends of bigint, with the same frequency throughout.
	d := synthetic.Dense(slices.Repeat([]float64{50}, 200))
	for i := range int64(100) {
		d.Values[i].Int, d.Values[199-i].Int = math.MinInt64+2*i, math.MaxInt64-1-2*i
	}
	for _, method := range []string{"merge", "fast-merge", "hierarchical", "poly", "dual"} {
		h := build(t, d, builders.Options{Method: method, Buckets: 8}).Histogram
		if gap := h.Count(between(-1e18, 1e18)); gap != 0 {
			t.Errorf("%s puts %v rows in the gap", method, gap)
		}
	}
	if h := build(t, d, builders.Options{Method: "dual", Buckets: 8}).Histogram; h.Size() != 2 {
		t.Errorf("the odd numbers were taken for zeros: %d buckets", h.Size())
	}
	if h := build(t, d, builders.Options{Method: "dual", Buckets: 8, Domain: "values"}).Histogram; h.Size() != 1 {
		t.Errorf("without the zeros one bucket is exact, but there are %d", h.Size())
	}
}

func TestMergeUsesItsAllowance(t *testing.T) {
	for _, d := range []*histogram.Distribution{synthetic.Dense(synthetic.Walk(3000, 1)), synthetic.SplineTable(3000, 1e6, synthetic.Shuffled, 1)} {
		for _, o := range []builders.Options{{Buckets: 10}, {Buckets: 75}, {Buckets: 1000}, {Buckets: 100, Delta: 1, Gamma: 2}} {
			o.Method = "merge"
			if size := build(t, d, o).Histogram.Size(); size > o.Buckets || 10*size < 9*o.Buckets {
				t.Errorf("%+v: size %d", o, size)
			}
		}
	}
}

func TestAskingForAnError(t *testing.T) {
	d := synthetic.Dense(synthetic.Walk(2000, 1))
	for _, method := range []string{"hierarchical", "dual"} {
		previous := 0
		for _, bound := range []float64{1e9, 1e5, 1e3, 1} {
			result := build(t, d, builders.Options{Method: method, MaxError: bound})
			if result.SSE > bound || result.Histogram.Size() <= previous {
				t.Errorf("%s within %v: SSE %v with %d buckets", method, bound, result.SSE, result.Histogram.Size())
			}
			previous = result.Histogram.Size()
		}
	}
	result := build(t, d, builders.Options{Method: "hierarchical", Buckets: 30})
	if want := fmt.Sprintf("%d: %.4g", result.Histogram.Size(), result.SSE); len(result.Notes) != 1 || !strings.Contains(result.Notes[0], want) {
		t.Errorf("notes %q lack %q", result.Notes, want)
	}
}

func TestPolynomialsFollowAParabola(t *testing.T) {
	counts := make([]float64, 200)
	for i := range counts {
		counts[i] = float64(5 + (i-70)*(i-70))
	}
	for _, method := range []string{"poly", "merge", "vopt", "ahist-l", "ahist-s", "ahist-b", "window"} {
		if sse := build(t, synthetic.Dense(counts), builders.Options{Method: method, Buckets: 3, Degree: 2}).SSE; sse > 1e-9 {
			t.Errorf("%s: SSE %v", method, sse)
		}
	}
}

func TestWindowSpendsItsBucketsOnTheHighestValues(t *testing.T) {
	d := synthetic.Dense([]float64{900, 1, 900, 1, 3, 3, 8, 8})
	var rows []float64
	for _, b := range build(t, d, builders.Options{Method: "window", Buckets: 3, Window: 4}).Histogram.Buckets {
		rows = append(rows, b.Rows)
	}
	if want := []float64{1802, 6, 16}; !slices.Equal(rows, want) {
		t.Errorf("rows %v, want %v", rows, want)
	}
}

func TestSlowMethodsRefuseAndOfferWhatWorks(t *testing.T) {
	d := synthetic.Dense(synthetic.Steps(200_000, 7, 1))
	for i := range d.Counts {
		d.Counts[i]++
	}
	for _, o := range []builders.Options{
		{Method: "vopt", Buckets: 7}, {Method: "vopt", Buckets: 7, Degree: 3}, {Method: "vopt-area"}, {Method: "spline"},
		{Method: "ahist-s"}, {Method: "ahist-l", Buckets: 2000},
	} {
		_, err := builders.Build(t.Context(), d, o)
		slow, ok := errors.AsType[*builders.TooSlowError](err)
		if !ok || !mentions(err, "--method "+slow.Faster) || slow.CanCoarsen != mentions(err, "--coarsen") {
			t.Fatalf("%+v: %v", o, err)
		}
		o.Coarsen = slow.Limit
		if slow.CanCoarsen {
			// Getting as far as being canceled shows that the limit is accepted.
			if _, err := builders.Build(endingContext{t.Context(), new(int)}, d, o); !mentions(err, "canceled") {
				t.Errorf("%+v: %v", o, err)
			}
		}
	}
	coarse := build(t, d, builders.Options{Method: "vopt", Buckets: 7, Coarsen: 500})
	if near := build(t, d, builders.Options{Method: "ahist-l", Buckets: 7}); coarse.SSE > 1.1*near.SSE || len(coarse.Notes) != 1 {
		t.Errorf("coarsened SSE %v against %v, with notes %q", coarse.SSE, near.SSE, coarse.Notes)
	}
}

func TestValidateNamesTheMistake(t *testing.T) {
	for want, o := range map[string]builders.Options{
		`unknown method "best"`:       {Method: "best"},
		"--buckets must be":           {Buckets: -1},
		"no use for --epsilon":        {Method: "merge", Epsilon: 0.1},
		"auto has no use for --cost":  {Cost: "chi2"},
		"--epsilon must be":           {Method: "ahist-l", Epsilon: math.NaN()},
		"--delta must be":             {Method: "merge", Delta: math.Inf(1)},
		"--gamma must be":             {Method: "merge", Gamma: 0.5},
		"--degree must be":            {Method: "poly", Degree: 6},
		"--cost must be one of":       {Method: "vopt", Cost: "cubic"},
		"--domain must be":            {Method: "merge", Domain: "all"},
		"--window must be":            {Method: "window", Window: -3},
		"both set the size":           {Method: "dual", Buckets: 5, MaxError: 1},
		"both set the precision":      {Method: "ahist-s", Epsilon: 0.1, Delta: 0.1},
		"not to --cost chi2":          {Method: "vopt", Cost: "chi2", Degree: 2},
		"use ahist-l":                 {Method: "ahist-b", Cost: "absolute"},
		"too few boundaries":          {Method: "vopt", Buckets: 10, Coarsen: 5},
		"needs at least 203 buckets":  {Method: "merge", Delta: 0.01},
		"cannot go with --domain gri": {Method: "dual", MaxError: 1, Domain: "grid"},
	} {
		if err := o.Validate(); !mentions(err, want) {
			t.Errorf("%+v: got %v, want %q", o, err, want)
		}
	}
}
