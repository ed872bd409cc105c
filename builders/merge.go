package builders

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
)

// mergeSeries returns the input for the methods of the merging paper.
func (j *job) mergeSeries() series {
	discrete := j.column.Kind.Discrete()
	if j.Domain == domainGrid && !discrete {
		j.notef("A column of %s values has no grid, so only the values that occur were used.", j.column.Kind)
	}
	if !discrete || j.Domain == domainValues || j.MaxError != 0 {
		return valueSeries(j.column)
	}
	return gridSeries(j.column)
}

const (
	// refills is how often a method is run again to use up the size, and
	// wellFilled the share of it that is enough.
	refills    = 5
	wellFilled = 0.97
)

// fill runs a method with as many pieces as give at most size buckets, and
// returns the result and that number. On a grid, up to half the pieces hold
// only zeros and need no bucket.
func (s series) fill(size int, run func(pieces int) (partition.Ends, error)) (best partition.Ends, allowed int, err error) {
	pieces, tooMany := size, 2*size+2
	for round := 0; round <= refills; round++ {
		ends, err := run(pieces)
		if err != nil {
			return nil, 0, err
		}
		used := s.size(ends)
		if used > size {
			tooMany = pieces
			pieces = (allowed + tooMany) / 2
		} else {
			best, allowed = ends, pieces
			pieces = min(int(int64(pieces)*int64(size)/int64(max(used, 1))), tooMany-1)
		}
		if s.entries == nil || pieces <= allowed || float64(s.size(best)) >= wellFilled*float64(size) {
			break
		}
	}
	return best, allowed, nil
}

func buildMerge(merge func(context.Context, partition.Cost, merging.Params) (partition.Ends, error)) buildFunc {
	return func(ctx context.Context, j *job) (*histogram.Histogram, error) {
		s := j.mergeSeries()
		c := s.cost(j.Options)
		if len(j.column.Values) <= j.size {
			return s.histogram(partition.Singles(c.Len()), c), nil
		}
		ends, pieces, err := s.fill(j.size, func(pieces int) (partition.Ends, error) { return merge(ctx, c, j.mergeParams(pieces)) })
		if p := j.mergeParams(pieces); j.Delta != 0 || j.Gamma != 0 {
			j.notef("Merged with k = %d, δ = %v and γ = %.4g.", p.K, p.Delta, p.Gamma)
		}
		return s.histogram(ends, c), err
	}
}

func buildPoly(ctx context.Context, j *job) (*histogram.Histogram, error) {
	j.Cost = costPolynomial
	return buildMerge(merging.Merge)(ctx, j)
}

func buildDual(ctx context.Context, j *job) (*histogram.Histogram, error) {
	s := j.mergeSeries()
	c := s.cost(j.Options)
	if j.MaxError == 0 {
		ends, _, err := s.fill(j.size, func(pieces int) (partition.Ends, error) { return merging.Dual(ctx, c, pieces) })
		return s.histogram(ends, c), err
	}
	ends, err := merging.DualWithin(ctx, c, j.MaxError)
	if len(ends) > maxBuckets {
		return nil, j.errOutOfReach()
	}
	return s.histogram(ends, c), err
}

func (j *job) errOutOfReach() error {
	return fmt.Errorf("--max-error %v needs more than %d buckets: raise it", j.MaxError, maxBuckets)
}

func buildHierarchical(ctx context.Context, j *job) (*histogram.Histogram, error) {
	s := j.mergeSeries()
	c := s.cost(j.Options)
	// Levels above the size are kept for the note, and because pieces of zeros are free.
	const headroom = 8
	finest := headroom * j.size
	if j.MaxError != 0 {
		finest = maxBuckets
	}
	levels, err := merging.Hierarchy(ctx, c, finest)
	if err != nil {
		return nil, err
	}
	chosen := slices.IndexFunc(levels, func(l merging.Level) bool { return s.size(l.Ends) <= j.size })
	if j.MaxError != 0 {
		slices.Reverse(levels)
		chosen = slices.IndexFunc(levels, func(l merging.Level) bool { return l.Error <= j.MaxError })
		if chosen < 0 {
			return nil, j.errOutOfReach()
		}
	}
	j.noteLevels(s, levels, chosen)
	return s.histogram(levels[chosen].Ends, c), nil
}

// notedLevels is how many levels on each side of the chosen one are reported: a factor of three in size.
const notedLevels = 4

func (j *job) noteLevels(s series, levels []merging.Level, chosen int) {
	near := slices.Clone(levels[max(chosen-notedLevels, 0):min(chosen+notedLevels+1, len(levels))])
	slices.SortFunc(near, func(a, b merging.Level) int { return cmp.Compare(len(a.Ends), len(b.Ends)) })
	var sizes []string
	for _, l := range near {
		sizes = append(sizes, fmt.Sprintf("%d: %.4g", s.size(l.Ends), l.Error))
	}
	measure := "Squared error"
	if s.entries != nil {
		measure = "Squared error, counting the values that do not occur,"
	}
	j.notef("%s by number of buckets: %s.", measure, strings.Join(sizes, ", "))
}
