package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/testing/synthetic"
)

func init() { suites["spline"] = benchSpline }

var (
	// splineBaselines are the paper's existing techniques, and splineMethods its own.
	splineBaselines = []string{"equi-width", "equi-depth", "maxdiff", "maxdiff-area", "vopt", "vopt-area", "lsls", "lsls-area"}
	splineMethods   = []string{"lscg", "lscg-area", "lscsg", "lscsg-area", "lsscg", "lsscg-area", "lsscsg", "lsscsg-area"}
)

// aggregateErrors is the mean relative error of COUNT and of SUM.
type aggregateErrors [2]float64

// rangeAnswer is a range with its true COUNT and SUM.
type rangeAnswer struct {
	lo, hi float64
	truth  [2]float64
}

// randomRanges draws both ends from the domain. Ranges with a sum of 0 have no relative error.
func randomRanges(d *histogram.Distribution, seed uint64) (answers []rangeAnswer) {
	const queries = 1000
	rng := rand.New(rand.NewPCG(seed, 0))
	lo := d.Values[0].Int
	hi := d.Values[len(d.Values)-1].Int
	for len(answers) < queries {
		a, b := lo+rng.Int64N(hi-lo+1), lo+rng.Int64N(hi-lo+1)
		answer := rangeAnswer{lo: float64(a), hi: float64(b)}
		for i, v := range d.Values {
			if a <= v.Int && v.Int <= b {
				answer.truth[0] += d.Counts[i]
				answer.truth[1] += d.Counts[i] * float64(v.Int)
			}
		}
		if a < b && answer.truth[1] > 0 {
			answers = append(answers, answer)
		}
	}
	return answers
}

// uniformSpread answers COUNT and SUM as the paper does: from those of each
// bucket's evenly spaced values that the range holds. Histogram.Count smooths over them.
func uniformSpread(h *histogram.Histogram, lo, hi float64) (answer [2]float64) {
	for _, b := range h.Buckets {
		line := partition.Curve{b.Rows / b.Distinct}
		copy(line[:], b.Shape)
		first := float64(b.Lo.Int)
		width := float64(b.Hi.Int - b.Lo.Int)
		steps := max(b.Distinct-1, 1)
		for i := 0.0; i < b.Distinct; i++ {
			if v := first + width*i/steps; lo <= v && v <= hi {
				rows := line[0] + line[1]*i/steps
				answer[0], answer[1] = answer[0]+rows, answer[1]+rows*v
			}
		}
	}
	return answer
}

// smoothedSuffix marks a method that is measured with smoothedSpread.
const smoothedSuffix = ", as `estimate` answers"

func smoothedSpread(h *histogram.Histogram, lo, hi float64) [2]float64 {
	filter := histogram.In(histogram.Between(histogram.Value{Int: int64(lo)}, histogram.Value{Int: int64(hi)}))
	// Integers always have a sum.
	sum, _ := h.Sum(filter)
	return [2]float64{h.Count(filter), sum}
}

// splineErrors averages over the tables. As in the paper, a spline gets 80% of the buckets, which is the same space.
func splineErrors(ctx context.Context, tables []*histogram.Distribution, ranges [][]rangeAnswer, method string, buckets int) (mean aggregateErrors, err error) {
	if strings.HasPrefix(method, "ls") {
		buckets = buckets * 4 / 5
	}
	method, smoothly := strings.CutSuffix(method, smoothedSuffix)
	answer := uniformSpread
	if smoothly {
		answer = smoothedSpread
	}
	for i, d := range tables {
		result, err := builders.Build(ctx, d, builders.Options{Method: method, Buckets: buckets})
		if err != nil {
			return mean, err
		}
		for _, r := range ranges[i] {
			for agg, estimate := range answer(result.Histogram, r.lo, r.hi) {
				mean[agg] += math.Abs(estimate/r.truth[agg]-1) / float64(len(tables)*len(ranges[i]))
			}
		}
	}
	return mean, nil
}

// splineSetting is one column of the table of results.
type splineSetting struct {
	name    string
	tables  []*histogram.Distribution
	buckets []int
}

func splineDatabase(distinct, top int) (tables []*histogram.Distribution) {
	orders := []synthetic.Order{synthetic.Rising, synthetic.Falling, synthetic.Peak, synthetic.Valley, synthetic.Shuffled}
	for i, order := range slices.Repeat(orders, 2) {
		tables = append(tables, synthetic.SplineTable(distinct, top, order, uint64(i)))
	}
	return tables
}

func benchSpline(ctx context.Context, out io.Writer) error {
	var columns []*histogram.Distribution
	for _, name := range []columnName{{"flights", "distance"}, {"users", "reputation"}, {"users", "views"}, {"posts", "score"}} {
		d, err := realColumn(name.table, name.column)
		if err != nil {
			return err
		}
		columns = append(columns, d)
	}
	methods := slices.Concat(splineBaselines, splineMethods, []string{"vopt-area" + smoothedSuffix, "lscsg-area" + smoothedSuffix})
	titles, results := []string{"Method"}, map[string][]aggregateErrors{}
	for _, s := range []splineSetting{
		{"Database 1", splineDatabase(101, 1000), []int{10, 20, 30}},
		{"Database 2", splineDatabase(1001, 10_000), []int{10, 30, 50}},
		{"Real", columns, []int{30}},
	} {
		var ranges [][]rangeAnswer
		for i, d := range s.tables {
			ranges = append(ranges, randomRanges(d, uint64(i)))
		}
		for _, buckets := range s.buckets {
			titles = append(titles, fmt.Sprintf("%s, %d", s.name, buckets))
			for _, method := range methods {
				e, err := splineErrors(ctx, s.tables, ranges, method, buckets)
				if err != nil {
					return err
				}
				results[method] = append(results[method], e)
			}
		}
	}
	printSplineResults(out, titles, methods, results)
	return nil
}

func printSplineResults(out io.Writer, titles, methods []string, results map[string][]aggregateErrors) {
	fmt.Fprintln(out, "Mean relative error of COUNT / SUM in percent, by data and number of buckets:")
	printHeader(out, append(titles, "Geometric mean")...)
	for _, method := range methods {
		cells, logs := []string{method}, 0.0
		for _, e := range results[method] {
			cells, logs = append(cells, fmt.Sprintf("%.1f / %.1f", 100*e[0], 100*e[1])), logs+math.Log(e[0]*e[1])/2
		}
		printRow(out, append(cells, fmt.Sprintf("%.1f", 100*math.Exp(logs/float64(len(results[method])))))...)
	}
	fmt.Fprintln(out, "\nHow many times smaller the error of lscsg-area is:")
	printHeader(out, append([]string{"Than that of"}, titles[1:]...)...)
	for _, baseline := range splineBaselines {
		cells := []string{baseline}
		for i, e := range results["lscsg-area"] {
			cells = append(cells, fmt.Sprintf("%.1f / %.1f", results[baseline][i][0]/e[0], results[baseline][i][1]/e[1]))
		}
		printRow(out, cells...)
	}
}
