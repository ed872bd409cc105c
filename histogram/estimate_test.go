package histogram

import (
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func integer(n int) Value { return Value{Int: int64(n)} }

func closeTo(a, b float64) bool { return math.Abs(a-b) <= 1e-9*max(math.Abs(a), math.Abs(b), 1) }

func drawRange(t *rapid.T, place func(i int) Value, top int) Range {
	end := func(name string) End {
		edge := rapid.SampledFrom([]Edge{Unbounded, Inclusive, Exclusive}).Draw(t, name+" edge")
		if edge == Unbounded {
			return End{}
		}
		return End{place(rapid.IntRange(0, top).Draw(t, name)), edge}
	}
	return Range{end("lo"), end("hi")}
}

// Data that is exactly what a bucket supposes must be estimated exactly.
func TestEstimatesEqualBruteForceOnTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, step := rapid.IntRange(2, 30).Draw(t, "values"), rapid.IntRange(1, 7).Draw(t, "step")
		place := func(i int) Value { return integer(-40 + i*step) }
		shape := rapid.SliceOfN(rapid.Float64Range(0.1, 5), 1, MaxDegree+1).Draw(t, "shape")
		b := Bucket{Lo: place(0), Hi: place(n - 1), Distinct: float64(n), Shape: shape}
		r := drawRange(t, place, n-1)
		var count, sum float64
		for i := range n {
			var rows float64
			for power, c := range shape {
				rows += c * math.Pow(float64(i)/float64(n-1), float64(power))
			}
			b.Rows += rows
			if Integer.Contains(r, place(i)) {
				count, sum = count+rows, sum+rows*float64(place(i).Int)
			}
		}
		h := &Histogram{Buckets: []Bucket{b}}
		if got, _ := h.Sum(In(r)); !closeTo(h.Count(In(r)), count) || math.Abs(got-sum) > 1e-6 {
			t.Fatalf("count %v and sum %v, want %v and %v", h.Count(In(r)), got, count, sum)
		}
	})
}

func TestIntersectEqualsBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const top = 8
		a, b := drawRange(t, integer, top), drawRange(t, integer, top)
		both := Integer.Intersect(In(a), In(b))
		for i := -1; i <= top+1; i++ {
			v := integer(i)
			if got := len(both.Ranges) == 1 && Integer.Contains(both.Ranges[0], v); got != (Integer.Contains(a, v) && Integer.Contains(b, v)) {
				t.Fatalf("%d in %+v: %t", i, both, got)
			}
		}
	})
}

func TestEveryRowIsInOnePlace(t *testing.T) {
	h := &Histogram{
		Buckets: []Bucket{{Lo: integer(1), Hi: integer(4), Rows: 3, Distinct: 3}, {Lo: integer(10), Hi: integer(10), Rows: 8, Distinct: 4}},
		Heavy:   []Point{{integer(3), 40}}, Nulls: 5, Wide: 2, Unseen: 0.5,
	}
	for name, test := range map[string]struct {
		f    Filter
		want float64
	}{
		"all": {All(), 58}, "NULL": {Filter{Null: true}, 5}, "nothing": {Filter{}, 0},
		"heavy": {In(Equal(integer(3))), 40}, "in a bucket": {In(Equal(integer(2))), 1}, "in no bucket": {In(Equal(integer(7))), 0.5},
		"sampled value": {In(Equal(integer(10))), 2}, "around it": {In(Between(integer(9), integer(11))), 8},
		"gap": {In(Between(integer(5), integer(9))), 0}, "backwards": {In(Between(integer(4), integer(1))), 0},
	} {
		if got := h.Count(test.f); !closeTo(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
	if _, err := (&Histogram{Kind: Date}).Sum(All()); err == nil {
		t.Error("dates were summed")
	}
}

func TestValidateNamesTheFault(t *testing.T) {
	bucket := func(lo, hi int) Bucket { return Bucket{Lo: integer(lo), Hi: integer(hi), Rows: 1, Distinct: 1} }
	for want, h := range map[string]*Histogram{
		"does not start after": {Buckets: []Bucket{bucket(1, 3), bucket(3, 4)}},
		"ends before":          {Buckets: []Bucket{bucket(3, 1)}},
		"NaN rows":             {Heavy: []Point{{Rows: math.NaN()}}},
		"is not above":         {Heavy: []Point{{integer(2), 1}, {integer(1), 1}}},
		"NaN or infinite":      {Kind: Date, Buckets: []Bucket{{Hi: Value{Int: math.MaxInt64}}}},
		"not negative":         {Nulls: -1},
	} {
		if err := h.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
