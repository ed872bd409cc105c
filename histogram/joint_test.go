package histogram_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/histogram"
)

func jointSpan(lo, hi int64) histogram.Span {
	return histogram.Span{Lo: histogram.Value{Int: lo}, Hi: histogram.Value{Int: hi}, Distinct: float64(hi - lo + 1)}
}

func jointRange(lo, hi int64) histogram.Filter {
	return histogram.In(histogram.Between(histogram.Value{Int: lo}, histogram.Value{Int: hi}))
}

var twoIntegers = []histogram.Kind{histogram.Integer, histogram.Integer}

// Cells that are full grids of whole numbers leave nothing to guess.
func TestJointAgreesWithCountingEveryPoint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stretch := func() (lo, hi int64) {
			lo = rapid.Int64Range(0, 9).Draw(t, "lo")
			return lo, rapid.Int64Range(lo, 9).Draw(t, "hi")
		}
		xLo, xHi := stretch()
		yLo, yHi := stretch()
		box := []histogram.Filter{jointRange(xLo, xHi), jointRange(yLo, yHi)}
		box[1].Null = rapid.Bool().Draw(t, "or null")
		j := &histogram.Joint{Kinds: twoIntegers}
		var rows, sum float64
		for range rapid.IntRange(0, 6).Draw(t, "cells") {
			x, y := jointSpan(stretch()), jointSpan(stretch())
			y.Null = rapid.Bool().Draw(t, "null")
			j.Cells = append(j.Cells, histogram.Cell{Spans: []histogram.Span{x, y}, Rows: x.Distinct * y.Distinct})
			for a := x.Lo.Int; a <= x.Hi.Int; a++ {
				for b := y.Lo.Int; b <= y.Hi.Int; b++ {
					if xLo <= a && a <= xHi && (y.Null && box[1].Null || !y.Null && yLo <= b && b <= yHi) {
						rows, sum = rows+1, sum+float64(a)
					}
				}
			}
		}
		if got := j.Count(box); math.Abs(got-rows) > 1e-9 {
			t.Errorf("Count = %v, want %v", got, rows)
		}
		if got, err := j.Avg(box, 0); err != nil || math.IsNaN(got) != (rows == 0) || math.Abs(got-sum/rows) > 1e-9 {
			t.Errorf("Avg = %v, %v, want %v", got, err, sum/rows)
		}
	})
}

func skewedJoint() *histogram.Joint {
	return &histogram.Joint{
		Kinds: slices.Clone(twoIntegers),
		Cells: []histogram.Cell{{Spans: []histogram.Span{jointSpan(0, 9), jointSpan(5, 5)}, Rows: 100}},
		Marginals: []histogram.Histogram{
			{Heavy: []histogram.Point{{Value: histogram.Value{Int: 0}, Rows: 90}, {Value: histogram.Value{Int: 9}, Rows: 10}}},
			{Heavy: []histogram.Point{{Value: histogram.Value{Int: 5}, Rows: 100}}},
		},
	}
}

func TestMarginalsSayWhereTheRowsOfACellAre(t *testing.T) {
	j := skewedJoint()
	for want, f := range map[float64]histogram.Filter{90: jointRange(0, 0), 0: jointRange(1, 8), 10: jointRange(3, 20)} {
		if got := j.Count([]histogram.Filter{f, histogram.All()}); got != want {
			t.Errorf("Count(%v) = %v, want %v", f, got, want)
		}
	}
	if got, err := j.Avg([]histogram.Filter{histogram.All(), histogram.All()}, 0); err != nil || math.Abs(got-0.9) > 1e-12 {
		t.Errorf("Avg = %v, %v, want 0.9", got, err)
	}
	if got := len(j.Values(0)); got != 4 {
		t.Errorf("Values gives %d values to rank, want the cell's 2 and the marginal's 2", got)
	}
	j.Kinds[0] = histogram.Date
	if _, err := j.Avg(nil, 0); err == nil {
		t.Error("Avg of dates did not fail")
	}
}

func TestJointValidateNamesWhatIsWrong(t *testing.T) {
	if err := skewedJoint().Validate(); err != nil {
		t.Fatal(err)
	}
	for want, damage := range map[string]func(*histogram.Joint){
		"2 to 8":                func(j *histogram.Joint) { j.Kinds = j.Kinds[:1] },
		"1 sides for 2":         func(j *histogram.Joint) { j.Cells[0].Spans = j.Cells[0].Spans[:1] },
		"NaN rows":              func(j *histogram.Joint) { j.Cells[0].Rows = math.NaN() },
		"ends before it starts": func(j *histogram.Joint) { j.Cells[0].Spans[0].Lo.Int = 10 },
		"1 marginals for 2":     func(j *histogram.Joint) { j.Marginals = j.Marginals[:1] },
		"of date values":        func(j *histogram.Joint) { j.Marginals[1].Kind = histogram.Date },
		"marginal 1: heavy":     func(j *histogram.Joint) { j.Marginals[0].Heavy[0].Rows = -1 },
		"too large": func(j *histogram.Joint) {
			j.Cells[0].Rows = math.MaxFloat64
			j.Cells = append(j.Cells, j.Cells[0])
		},
	} {
		j := skewedJoint()
		damage(j)
		if err := j.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Validate = %v, want %q in it", err, want)
		}
	}
}

func TestNewJointSample(t *testing.T) {
	s, err := histogram.NewJointSample([]histogram.Kind{histogram.Integer, histogram.Bool}, [][]*histogram.Value{{{Int: 7}, nil}, {{Int: 3}, {Int: 1}}})
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(s.Places[0], []int32{2, 1}) || !slices.Equal(s.Places[1], []int32{0, 1}) || s.Columns[1].Nulls != 1 || s.Scale() != 1 || s.Validate() != nil {
		t.Errorf("got the places %v, %v NULLs and a scale of %v", s.Places, s.Columns[1].Nulls, s.Scale())
	}
	s.Places[1][0] = 2
	if s.Validate() == nil {
		t.Error("a place beyond the values is valid")
	}
	if _, err := histogram.NewJointSample(twoIntegers, [][]*histogram.Value{{nil}}); err == nil {
		t.Error("a short row was accepted")
	}
}
