package builders_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/testing/synthetic"
)

func build(t rapid.TB, d *histogram.Distribution, o builders.Options) builders.Result {
	t.Helper()
	result, err := builders.Build(context.Background(), d, o)
	if err != nil {
		t.Fatalf("%+v: %v", o, err)
	}
	return result
}

// drawValue draws ordinary values of a kind as well as its extremes.
func drawValue(t *rapid.T, kind histogram.Kind, wild bool) histogram.Value {
	n := int64(rapid.IntRange(-60, 60).Draw(t, "small"))
	x := float64(n) / 4
	if wild && rapid.IntRange(0, 3).Draw(t, "tame") == 0 {
		n = rapid.OneOf(rapid.Int64(), rapid.SampledFrom([]int64{math.MinInt64, math.MinInt64 + 1, math.MaxInt64 - 1, math.MaxInt64})).Draw(t, "large")
		x = rapid.OneOf(rapid.Float64(), rapid.SampledFrom([]float64{math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64, 5e-324})).Draw(t, "float")
	}
	switch kind {
	case histogram.Double:
		return histogram.Value{Float: x}
	case histogram.Numeric:
		// Distinct values that are equal as floats.
		return histogram.Value{Float: 1e30, Text: fmt.Sprintf("1%030d", uint64(n)%1000)}
	case histogram.Interval:
		return histogram.IntervalValue(int32(n%12), int32(n%40), n/2)
	case histogram.Bool:
		return histogram.Value{Int: n & 1}
	case histogram.UUID:
		return histogram.Value{Text: fmt.Sprintf("00000000-0000-0000-0000-%012x", uint32(n))}
	case histogram.Text:
		return histogram.Value{Int: n % 1000, Text: strconv.FormatInt(n%1000, 10)}
	default:
		return histogram.Value{Int: n}
	}
}

func drawDistribution(t *rapid.T) *histogram.Distribution {
	kind := rapid.SampledFrom([]histogram.Kind{
		histogram.Integer, histogram.Double, histogram.Timestamp, histogram.Text,
		histogram.Numeric, histogram.Interval, histogram.UUID, histogram.Bool,
	}).Draw(t, "kind")
	counts, wild := brute.Series(t, 40), rapid.Bool().Draw(t, "wild")
	values := make([]histogram.Value, len(counts))
	for i := range values {
		values[i] = drawValue(t, kind, wild)
	}
	d, err := histogram.NewDistribution(kind, values, counts)
	if err != nil {
		t.Fatal(err)
	}
	d.Nulls = float64(rapid.IntRange(0, 9).Draw(t, "nulls"))
	if rapid.Bool().Draw(t, "sampled") {
		d.Unseen = 0.5
		for i, v := range d.Values {
			d.Spread = append(d.Spread, 1)
			if kind.Finite(v) && rapid.Bool().Draw(t, "doubtful") {
				d.Spread[i] = rapid.Float64Range(1.1, 20).Draw(t, "spread")
			}
		}
	}
	return d
}

func drawOptions(t *rapid.T, m builders.Method) builders.Options {
	// Four buckets leave one beside NaN and both infinities.
	o := builders.Options{Method: m.Name, Buckets: rapid.IntRange(4, 16).Draw(t, "buckets")}
	takes := func(option string) bool { return slices.Contains(m.Options, option) && rapid.Bool().Draw(t, option) }
	if takes("degree") {
		o.Degree = rapid.IntRange(1, histogram.MaxDegree).Draw(t, "degree")
	} else if takes("cost") {
		o.Cost = rapid.SampledFrom([]string{"chi2", "absolute", "polynomial"}).Draw(t, "cost")
		if o.Validate() != nil {
			o.Cost = "squared"
		}
	}
	if takes("coarsen") {
		o.Coarsen = o.Buckets + rapid.IntRange(0, 9).Draw(t, "spare")
	}
	if takes("window") {
		o.Window = rapid.IntRange(1, 50).Draw(t, "window")
	}
	if takes("domain") {
		o.Domain = "values"
	}
	return o
}

// definedSSE follows the definition of [builders.SSE].
func definedSSE(d *histogram.Distribution, h *histogram.Histogram) (sse float64) {
	for i, v := range d.Values {
		miss := h.Count(histogram.In(histogram.Equal(v))) - d.Frequency(i)
		sse += miss * miss * d.Distinct(i, i+1)
	}
	return sse
}

func checkResult(t *rapid.T, d *histogram.Distribution, o builders.Options, result builders.Result) {
	h := result.Histogram
	// Only the least-squares line may lose count.
	keepsRows := o.Method != "lsls" && o.Method != "lsls-area"
	switch {
	case h.Validate() != nil, h.Kind != d.Kind, h.Nulls != d.Nulls, h.Unseen != d.Unseen, result.Method != o.Method:
		t.Fatalf("%+v does not carry over %+v: %v", h, d, h.Validate())
	case o.Buckets != 0 && h.Size() > o.Buckets:
		t.Fatalf("size %d, above %d", h.Size(), o.Buckets)
	case keepsRows && !brute.Near(h.Rows(), d.Rows()), !brute.Near(h.Distinct(), d.Distinct(0, len(d.Values))):
		t.Fatalf("%v rows and %v values, want %v and %v", h.Rows(), h.Distinct(), d.Rows(), d.Distinct(0, len(d.Values)))
	case !brute.Near(result.SSE, definedSSE(d, h)):
		t.Fatalf("SSE %v, want %v", result.SSE, definedSSE(d, h))
	}
}

func TestEveryMethodOnEveryKindOfColumn(t *testing.T) {
	for _, m := range builders.Methods() {
		t.Run(m.Name, rapid.MakeCheck(func(t *rapid.T) {
			d, o := drawDistribution(t), drawOptions(t, m)
			if m.Name == "auto" && rapid.Bool().Draw(t, "detailed") {
				o.Buckets = 0
			}
			before := histogram.Distribution{Values: slices.Clone(d.Values), Counts: slices.Clone(d.Counts), Spread: slices.Clone(d.Spread)}
			checkResult(t, d, o, build(t, d, o))
			if after := (histogram.Distribution{Values: d.Values, Counts: d.Counts, Spread: d.Spread}); !cmp.Equal(before, after, cmpopts.EquateNaNs()) {
				t.Fatal("the input was changed")
			}
		}))
	}
}

func TestDegenerateColumns(t *testing.T) {
	nan := []histogram.Value{{Float: math.NaN()}}
	for _, m := range builders.Methods() {
		for _, d := range []*histogram.Distribution{
			{}, {Nulls: 7}, synthetic.Dense([]float64{5}), synthetic.Dense([]float64{5, 1, 90}),
			{Kind: histogram.Double, Values: nan, Counts: []float64{3}},
		} {
			for _, buckets := range []int{0, 1, 2} {
				h := build(t, d, builders.Options{Method: m.Name, Buckets: buckets}).Histogram
				if !brute.Near(h.Rows(), d.Rows()) || buckets > 0 && h.Size() > buckets {
					t.Errorf("%s with %d buckets turns %+v into %+v", m.Name, buckets, d, h)
				}
			}
		}
	}
}

func TestSpecialValuesNeedRoom(t *testing.T) {
	d := &histogram.Distribution{Kind: histogram.Double, Values: []histogram.Value{{Float: 1}, {Float: math.Inf(1)}, {Float: math.NaN()}}, Counts: []float64{1, 2, 3}}
	if _, err := builders.Build(t.Context(), d, builders.Options{Buckets: 2}); !mentions(err, "--buckets 3") {
		t.Errorf("got %v", err)
	}
}

// endingContext ends once it has been looked at a few times, and so in the middle of a build.
type endingContext struct {
	context.Context
	looks *int
}

func (c endingContext) Err() error {
	*c.looks++
	if *c.looks > 2 {
		return context.Canceled
	}
	return nil
}

func TestBuildsStopMidway(t *testing.T) {
	d := synthetic.Dense(synthetic.Walk(2000, 1))
	linear := []string{"equi-width", "equi-depth", "maxdiff", "maxdiff-area"}
	for _, m := range builders.Methods() {
		ctx := endingContext{t.Context(), new(int)}
		_, err := builders.Build(ctx, d, builders.Options{Method: m.Name, Buckets: 10})
		if !slices.Contains(linear, m.Name) && (!errors.Is(err, context.Canceled) || *ctx.looks > 100) {
			t.Errorf("%s: %v after %d looks at the context", m.Name, err, *ctx.looks)
		}
	}
}
