package spline_test

import (
	"context"
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/builders/spline"
)

// The paper's example, whose true count is 445.
func ExampleBuild() {
	data := spline.Data{Values: []float64{10, 20, 50, 60, 70}, Frequencies: []float64{25, 45, 105, 125, 145}}
	for _, line := range []spline.Line{spline.LeastSquares, spline.KeepCountAndSum} {
		buckets, _, _ := spline.Build(context.Background(), data, spline.Model{Line: line}, 1)
		fmt.Printf("from %.1f to %.1f, %.0f rows\n", buckets[0].First, buckets[0].Last, buckets[0].Rows())
	}
	// Output:
	// from 25.0 to 145.0, 425 rows
	// from 5.7 to 172.3, 445 rows
}

// defined returns a bucket's line a·v + b by the paper's equations: the normal equations, 3 and 5, or 6.
func defined(line spline.Line, v, f []float64) (a, b float64) {
	n, width := float64(len(v)), v[len(v)-1]-v[0]
	if n == 1 {
		return 0, f[0]
	}
	var sumX, sumXX, sumF, sumFV, sumFRank float64
	for m, x := range v {
		if line != spline.LeastSquares {
			x = v[0] + width*float64(m)/(n-1)
		}
		sumX += x
		sumXX += x * x
		sumF += f[m]
		sumFV += f[m] * v[m]
		sumFRank += f[m] * float64(m+1)
	}
	a = (n*sumFV - sumX*sumF) / (n*sumXX - sumX*sumX)
	if line == spline.KeepCount {
		a = (12*sumFRank - 6*(n+1)*sumF) / (width * n * (n + 1))
	}
	return a, (sumF - a*sumX) / n
}

// definedError is the paper's equations 11 to 13.
func definedError(d spline.Data, m spline.Model) func(from, to int) float64 {
	return func(from, to int) (sum float64) {
		a, b := defined(m.Line, d.Values[from:to], d.Frequencies[from:to])
		for i := from; i < to; i++ {
			miss := a*d.Values[i] + b - d.Frequencies[i]
			if m.Summation {
				miss *= d.Values[i]
			}
			if m.Area && i+1 < len(d.Values) {
				miss *= d.Values[i+1] - d.Values[i]
			}
			sum += miss * miss
		}
		return sum
	}
}

func draw(t *rapid.T) (d spline.Data, m spline.Model, buckets int) {
	d.Frequencies = brute.Series(t, 30)
	at := float64(rapid.IntRange(-20, 20).Draw(t, "first"))
	for i := range d.Frequencies {
		// Small numbers keep the rounding of the definitions within the tolerance.
		d.Frequencies[i] /= 100
		d.Values, at = append(d.Values, at), at+float64(rapid.IntRange(1, 9).Draw(t, "gap"))
	}
	m = spline.Model{Line: spline.Line(rapid.IntRange(0, 2).Draw(t, "line")), Summation: rapid.Bool().Draw(t, "sum"), Area: rapid.Bool().Draw(t, "area")}
	return d, m, rapid.IntRange(1, 6).Draw(t, "buckets")
}

func build(t *rapid.T, d spline.Data, m spline.Model, buckets int) ([]spline.Bucket, partition.Ends, float64) {
	histogram, stated, err := spline.Build(context.Background(), d, m, buckets)
	if err != nil {
		t.Fatal(err)
	}
	var ends partition.Ends
	for _, b := range histogram {
		ends = append(ends, b.End)
	}
	return histogram, ends, stated
}

func TestEveryModelIsOptimalUnderItsDefinition(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, m, buckets := draw(t)
		n, cost := len(d.Values), definedError(d, m)
		histogram, ends, stated := build(t, d, m, buckets)
		if got, least := brute.Total(t, ends, n, buckets, cost), brute.Least(n, buckets, cost); !brute.Near(got, least) || !brute.Near(stated, least) {
			t.Fatalf("error %v, stated as %v; the least is %v", got, stated, least)
		}
		for i, bucket := range histogram {
			v := d.Values[ends.Start(i):bucket.End]
			if a, b := defined(m.Line, v, d.Frequencies[ends.Start(i):bucket.End]); !brute.Near(bucket.First, a*v[0]+b) || !brute.Near(bucket.Last, a*v[len(v)-1]+b) {
				t.Fatalf("%+v is not the line %v·v + %v", bucket, a, b)
			}
		}
	})
}

func TestCountAndSumAreKept(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, m, buckets := draw(t)
		m.Line = spline.KeepCountAndSum
		histogram, ends, _ := build(t, d, m, buckets)
		for i, b := range histogram {
			from := ends.Start(i)
			var count, sum, modelSum float64
			for j := from; j < b.End; j++ {
				u := float64(j-from) / max(b.Distinct-1, 1)
				count, sum = count+d.Frequencies[j], sum+d.Frequencies[j]*d.Values[j]
				modelSum += (b.First + u*(b.Last-b.First)) * (d.Values[from] + u*(d.Values[b.End-1]-d.Values[from]))
			}
			if !brute.Near(b.Rows(), count) || !brute.Near(modelSum, sum) {
				t.Fatalf("count %v and sum %v, want %v and %v", b.Rows(), modelSum, count, sum)
			}
		}
	})
}

func TestTimestampsGiveTheSameError(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, m, buckets := draw(t)
		m.Summation = false
		_, _, want := build(t, d, m, buckets)
		const microsSince2000 = 8e14
		for i := range d.Values {
			d.Values[i] += microsSince2000
		}
		if _, _, got := build(t, d, m, buckets); !brute.Near(got, want) {
			t.Fatalf("error %v, want %v", got, want)
		}
	})
}

func TestGroupsOnlyLimitTheBoundaries(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, m, buckets := draw(t)
		d.Groups = partition.Even(len(d.Values), 7)
		cost := definedError(d, m)
		want := brute.Least(len(d.Groups), buckets, func(from, to int) float64 { return cost(d.Groups.Start(from), d.Groups.Start(to)) })
		if _, ends, _ := build(t, d, m, buckets); !brute.Near(brute.Total(t, ends, len(d.Values), buckets, cost), want) {
			t.Fatalf("%v does not have the least error, %v", ends, want)
		}
	})
}

func TestBadDataIsRefused(t *testing.T) {
	for _, d := range []spline.Data{
		{Values: []float64{1, 2}, Frequencies: []float64{1}},
		{Values: []float64{2, 1}, Frequencies: []float64{1, 1}},
		{Values: []float64{1, math.NaN()}, Frequencies: []float64{1, 1}},
		{Values: []float64{1, 2}, Frequencies: []float64{1, 1}, Groups: partition.Ends{1}},
	} {
		if _, _, err := spline.Build(t.Context(), d, spline.Model{}, 1); err == nil {
			t.Errorf("%+v was accepted", d)
		}
	}
}
