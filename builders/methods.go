package builders

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/builders/internal/auto"
	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/sketch"
	"github.com/pghisto/pghisto/histogram"
)

// Method describes one way to build a histogram.
type Method struct {
	Name string
	// Description is one line, for a help text.
	Description string
	// Options names the flags that it takes besides buckets and seed.
	Options []string
}

type method struct {
	Method
	build buildFunc
}

// buildFunc returns the buckets and heavy values for a job's column.
type buildFunc func(context.Context, *job) (*histogram.Histogram, error)

// The methods that other code knows by name.
const (
	defaultMethod = "auto"
	methodSmall   = "ahist-s"
	methodBlocked = "ahist-b"
	methodWindow  = "window"
	methodSketch  = "sketch"
)

// bestSpline is the spline model with the least error in docs/research/builders.md.
const bestSpline = "lscsg-area"

func methodTable() []method {
	var table []method
	add := func(name string, build buildFunc, options, description string) {
		table = append(table, method{Method{name, description, strings.Fields(options)}, build})
	}
	add(defaultMethod, buildAuto, "", "the best estimates; without --buckets, at the resolution that the column needs")
	add("merge", buildMerge(merging.Merge), "delta gamma cost degree domain", "near the least squared error, in linear time")
	add("fast-merge", buildMerge(merging.Fast), "delta gamma cost degree domain", "merge with larger groups in the early rounds")
	add("hierarchical", buildHierarchical, "max-error domain", "merge to every size at once, with the error of each")
	add("poly", buildPoly, "delta gamma degree domain", "merge with a polynomial in each bucket")
	add("dual", buildDual, "max-error domain", "greedy buckets of equal squared error")
	add("vopt", buildOptimal, "cost degree coarsen", "the least squared error, in quadratic time")
	add("ahist-l", buildApproximate, "epsilon cost degree coarsen", "within --epsilon of vopt, and far faster")
	add(methodSmall, buildSmall, "epsilon delta cost degree", "within --epsilon of vopt, streaming a value at a time")
	add(methodBlocked, buildBlocked, "epsilon cost degree", "within --epsilon of vopt, streaming a block at a time")
	add(methodWindow, buildWindow, "epsilon cost degree window", "ahist-l on a sliding window over the highest --window values")
	for _, s := range splineModels {
		area := s.model
		area.Area = true
		add(s.name, buildSpline(s.model), "coarsen", "a line in each bucket"+s.description)
		add(s.name+"-area", buildSpline(area), "coarsen", s.name+" with errors weighted by the gap to the next value")
		if s.name+"-area" == bestSpline {
			add("spline", buildSpline(area), "coarsen", "the most accurate linear spline, "+bestSpline)
		}
	}
	add("equi-width", buildClassic(equiWidth), "", "buckets of equal width")
	add("equi-depth", buildClassic(equiDepth), "", "buckets of equal rows")
	add("maxdiff", buildClassic(maxDiff), "", "boundaries at the largest jumps in frequency")
	add("maxdiff-area", buildClassic(maxDiffArea), "", "boundaries at the largest jumps in frequency times gap")
	add("vopt-area", buildOptimalArea, "coarsen", "vopt on frequency times gap")
	add(methodSketch, buildSketch, "cost", "boundaries from a linear sketch, which can follow deletes")
	add("wavelet", buildWavelet, "", "boundaries of the sketch's largest wavelet terms")
	return table
}

func buildSketch(ctx context.Context, j *job) (*histogram.Histogram, error) {
	if j.Cost == costAbsolute {
		return sketch.BuildL1(ctx, j.column, j.size, j.Seed)
	}
	return sketch.Build(ctx, j.column, j.size, j.Seed)
}

func buildWavelet(ctx context.Context, j *job) (*histogram.Histogram, error) {
	return sketch.BuildWavelet(ctx, j.column, j.size, j.Seed)
}

func buildAuto(ctx context.Context, j *job) (*histogram.Histogram, error) {
	if j.Buckets == 0 {
		return auto.Detailed(ctx, j.column)
	}
	return auto.Sized(ctx, j.column, j.size, j.Seed)
}

// Methods lists every method, the default first.
func Methods() []Method {
	var methods []Method
	for _, m := range methodTable() {
		methods = append(methods, m.Method)
	}
	return methods
}

func findMethod(name string) (method, error) {
	var names []string
	for _, m := range methodTable() {
		if m.Name == cmp.Or(name, defaultMethod) {
			return m, nil
		}
		names = append(names, m.Name)
	}
	return method{}, fmt.Errorf("unknown method %q: choose one of %s", name, strings.Join(names, ", "))
}

func methodsTaking(option string) string {
	var names []string
	for _, m := range methodTable() {
		if slices.Contains(m.Options, option) {
			names = append(names, m.Name)
		}
	}
	return strings.Join(names, ", ")
}
