package builders

import (
	"context"

	"github.com/pghisto/pghisto/builders/classic"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/builders/spline"
	"github.com/pghisto/pghisto/histogram"
)

var splineModels = []struct {
	name        string
	model       spline.Model
	description string
}{
	{"lsls", spline.Model{Line: spline.LeastSquares}, ", by least squares"},
	{"lscg", spline.Model{Line: spline.KeepCount}, " that keeps its COUNT"},
	{"lscsg", spline.Model{Line: spline.KeepCountAndSum}, " that keeps its COUNT and SUM"},
	{"lsscg", spline.Model{Line: spline.KeepCount, Summation: true}, " that keeps its COUNT, placed for SUM"},
	{"lsscsg", spline.Model{Line: spline.KeepCountAndSum, Summation: true}, " that keeps its COUNT and SUM, placed for SUM"},
}

func buildSpline(m spline.Model) buildFunc {
	return func(ctx context.Context, j *job) (*histogram.Histogram, error) {
		if err := j.afford(j.optimalWork(splineNanos), "poly"); err != nil {
			return nil, err
		}
		groups, err := j.groups(ctx)
		if err != nil {
			return nil, err
		}
		s := valueSeries(j.column)
		data := spline.Data{Frequencies: s.heights, Weights: s.weights, Groups: groups}
		data.Values, data.Origin = positions(j.column)
		lines, _, err := spline.Build(ctx, data, m, j.size)
		h, from := &histogram.Histogram{}, 0
		for _, line := range lines {
			b := j.column.Bucket(from, line.End)
			b.Shape, from = shape(partition.Curve{line.First, line.Last - line.First}), line.End
			if m.Line == spline.LeastSquares {
				b.Rows = max(line.Rows(), 0)
			}
			h.Buckets = append(h.Buckets, b)
		}
		return h, err
	}
}

// buildClassic adapts one of the spline paper's baselines.
func buildClassic(cut func(d *histogram.Distribution, buckets int) partition.Ends) buildFunc {
	return func(_ context.Context, j *job) (*histogram.Histogram, error) {
		return flatBuckets(j.column, cut(j.column, j.size)), nil
	}
}

func equiWidth(d *histogram.Distribution, buckets int) partition.Ends {
	at, _ := positions(d)
	return classic.EquiWidth(at, buckets)
}

func equiDepth(d *histogram.Distribution, buckets int) partition.Ends {
	return classic.EquiDepth(d.Counts, buckets)
}

func maxDiff(d *histogram.Distribution, buckets int) partition.Ends {
	return classic.MaxDiff(valueSeries(d).heights, buckets)
}

func maxDiffArea(d *histogram.Distribution, buckets int) partition.Ends {
	return classic.MaxDiff(areaSeries(d).heights, buckets)
}

func buildOptimalArea(ctx context.Context, j *job) (*histogram.Histogram, error) {
	if err := j.afford(j.optimalWork(j.sweepNanos()), "maxdiff-area"); err != nil {
		return nil, err
	}
	return j.solve(ctx, areaSeries(j.column), partition.Optimal)
}

// areaSeries has each value's frequency times its gap. The values of a sampled entry share its gap.
func areaSeries(d *histogram.Distribution) series {
	s := valueSeries(d)
	at, _ := positions(d)
	s.heights = classic.Areas(at, s.heights)
	for i, values := range s.weights {
		s.heights[i] /= values
	}
	return s
}
