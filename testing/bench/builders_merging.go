package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/testing/synthetic"
)

func init() { suites["merging"] = benchMerging }

type namedCutter struct {
	name string
	cut  cutter
}

func benchMerging(ctx context.Context, out io.Writer) error {
	departures, err := departureSeries()
	if err != nil {
		return err
	}
	const histPoints, polyPoints, fewBuckets = 1000, 4000, 10
	series := []namedSeries{
		{"hist", synthetic.Steps(histPoints, fewBuckets, 1), fewBuckets}, {"poly", synthetic.Quintic(polyPoints, 1), fewBuckets},
		{"random walk", synthetic.Walk(paperPoints, 1), paperBuckets}, departures,
	}
	methods := []namedCutter{
		{"exactdp", cutExactly}, {"merging", cutByMerging(merging.Merge, 1)}, {"merging2", cutByMerging(merging.Merge, 2)},
		{"fastmerging", cutByMerging(merging.Fast, 1)}, {"fastmerging2", cutByMerging(merging.Fast, 2)},
		{"dual", cutDual}, {"AHIST-L-Δ", cutApproximately(paperEpsilon)},
	}
	fmt.Fprintln(out, "ℓ₂ error as a multiple of exactdp's, and time:")
	printHeader(out, append([]string{"Series"}, cutterNames(methods)...)...)
	for _, s := range series {
		cells, optimum := []string{s.name}, 0.0
		for i, m := range methods {
			o, err := s.measure(ctx, m.cut, briefly)
			if err != nil {
				return err
			}
			if i == 0 {
				optimum = o.sse
			}
			cells = append(cells, fmt.Sprintf("%.3f, %s", math.Sqrt(o.sse/optimum), shortDuration(o.took)))
		}
		printRow(out, cells...)
	}
	if err := printLearning(ctx, out, series, methods[:3]); err != nil {
		return err
	}
	return printPolynomials(ctx, out, series)
}

func cutterNames(methods []namedCutter) (names []string) {
	for _, m := range methods {
		names = append(names, m.name)
	}
	return names
}

// printLearning is the paper's experiment on samples from each series, thinned to about 1,000 points.
func printLearning(ctx context.Context, out io.Writer, series []namedSeries, methods []namedCutter) error {
	const support, trials = 1000, 20
	fmt.Fprintf(out, "\nLearning from samples: ℓ₂ distance from the true distribution × 1,000, mean of %d trials:\n", trials)
	printHeader(out, append([]string{"Series", "Samples"}, cutterNames(methods)...)...)
	rng := rand.New(rand.NewPCG(1, 0))
	for _, s := range series {
		var running []float64
		var total float64
		for i := 0; i < len(s.values); i += len(s.values) / support {
			total += s.values[i]
			running = append(running, total)
		}
		for _, samples := range []int{1000, 10_000} {
			distances := make([]float64, len(methods))
			for range trials {
				empirical := make([]float64, len(running))
				for range samples {
					i, _ := slices.BinarySearch(running, rng.Float64()*total)
					empirical[i] += 1 / float64(samples)
				}
				for i, m := range methods {
					ends, err := m.cut(ctx, empirical, s.buckets)
					if err != nil {
						return err
					}
					distances[i] += flattenedDistance(empirical, ends, running) / trials
				}
			}
			cells := []string{s.name, fmt.Sprint(samples)}
			for _, distance := range distances {
				cells = append(cells, fmt.Sprintf("%.2f", 1000*distance))
			}
			printRow(out, cells...)
		}
	}
	return nil
}

// flattenedDistance compares a histogram of the empirical distribution with the one that has the given running totals.
func flattenedDistance(empirical []float64, ends partition.Ends, running []float64) float64 {
	c, total := partition.NewSquared(empirical, nil), running[len(running)-1]
	var squares, before float64
	for from, to := range ends.All() {
		for _, through := range running[from:to] {
			miss := c.Mean(from, to) - (through-before)/total
			squares, before = squares+miss*miss, through
		}
	}
	return math.Sqrt(squares)
}

// printPolynomials gives each degree the same space, which the paper counts as pieces × (degree + 1).
func printPolynomials(ctx context.Context, out io.Writer, series []namedSeries) error {
	fmt.Fprintln(out, "\nPiecewise polynomials in equal space: ℓ₂ error as a multiple of degree 0's:")
	printHeader(out, "Series", "Degree 1", "Degree 2", "Degree 5")
	const numbersPerBucket = 6
	for _, s := range series {
		cells, flat := []string{s.name}, 0.0
		for _, degree := range []int{0, 1, 2, 5} {
			c := partition.NewPolynomial(s.values, nil, degree)
			ends, err := merging.Merge(ctx, c, merging.Within(numbersPerBucket*s.buckets/(degree+1), 1000, 1))
			if err != nil {
				return err
			}
			if degree == 0 {
				flat = ends.Total(c)
			} else {
				cells = append(cells, fmt.Sprintf("%.3f", math.Sqrt(ends.Total(c)/flat)))
			}
		}
		printRow(out, cells...)
	}
	return nil
}
