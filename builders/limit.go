package builders

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/builders/partition"
)

// TooSlowError says that a method was refused because it would run for too long.
type TooSlowError struct {
	Method          string
	Values, Buckets int
	// Limit is the most values that the method takes with these options.
	Limit int
	// CanCoarsen says that an [Options.Coarsen] of at most Limit would let it run.
	CanCoarsen bool
	// Faster is a similar method that takes more.
	Faster string
}

func (e *TooSlowError) Error() string {
	remedy := "ask for fewer --buckets"
	if e.CanCoarsen {
		remedy = fmt.Sprintf("coarsen the input with --coarsen %d", e.Limit)
	}
	return fmt.Sprintf("method %s would take too long on %d distinct values (with %d buckets it takes up to %d): %s, or use the faster --method %s",
		e.Method, e.Values, e.Buckets, e.Limit, remedy, e.Faster)
}

// work predicts the nanoseconds that a method takes on n items of pure noise,
// which defeats pruning. Being a formula, it refuses the same input everywhere.
type work func(n float64) float64

// The figures below were measured on one core of a 2020s server.
const (
	// patience is the longest run that is started: 20 seconds.
	patience = 20e9
	// additionNanos is one step of the dynamic program.
	additionNanos = 1
	// These are for one bucket's error in a sweep.
	squaredNanos = 5
	splineNanos  = 40
	degreeNanos  = 40
	// These are for one on its own. A polynomial joins about treeJoins stretches.
	searchNanos   = 12
	absoluteNanos = 120
	treeJoins     = 8
)

func (j *job) errorNanos() float64 {
	switch {
	case j.degree() > 0:
		return treeJoins * degreeNanos * float64(j.degree()+1) / 2
	case j.Cost == costAbsolute:
		return absoluteNanos
	case j.Cost == costChiSquared:
		return 2 * searchNanos
	default:
		return searchNanos
	}
}

func (j *job) sweepNanos() float64 {
	switch {
	case j.Cost == costAbsolute || j.Cost == costChiSquared:
		return j.errorNanos()
	case j.degree() > 0:
		return degreeNanos * float64(j.degree()+1)
	default:
		return squaredNanos
	}
}

func (j *job) optimalWork(bucketNanos float64) work {
	return func(n float64) float64 { return n * n / 2 * (bucketNanos + additionNanos*float64(j.size)) }
}

// approximateWork counts, for each bucket, two searches of the staircase below for each step.
func (j *job) approximateWork(n float64) float64 {
	steps := min(n, 2*float64(j.size)/j.epsilon())
	return float64(j.size) * steps * steps * j.errorNanos()
}

// smallWork counts a search for each bucket and item.
func (j *job) smallWork(n float64) float64 {
	return n * float64(j.size) * geometricSteps(n, j.smallStep()) / 2 * j.errorNanos()
}

// blockedWork counts two searches for each bucket and step.
func (j *job) blockedWork(n float64) float64 {
	steps := geometricSteps(n, j.epsilon()/float64(2*j.size))
	return float64(j.size) * steps * steps * j.errorNanos()
}

// geometricSteps returns how many steps of 1 + delta an error takes that grows evenly over n items.
func geometricSteps(n, delta float64) float64 {
	return min(n, (1+math.Log(max(n*delta, 1)))/math.Log1p(delta))
}

// afford fails if the job would take too long.
func (j *job) afford(cost work, faster string) error {
	n := len(j.column.Values)
	items := n
	if j.Coarsen != 0 {
		items = min(n, j.Coarsen)
	}
	if items <= j.size || j.size == 1 || cost(float64(items)) <= patience {
		return nil
	}
	m, err := findMethod(j.Method)
	if err != nil {
		return err
	}
	buckets := cmp.Or(j.Buckets, defaultBuckets)
	limit := roundDown(sort.Search(items, func(i int) bool { return cost(float64(i+1)) > patience }))
	return &TooSlowError{
		Method: j.Method, Values: n, Buckets: buckets, Limit: limit, Faster: faster,
		CanCoarsen: slices.Contains(m.Options, "coarsen") && limit > buckets,
	}
}

// roundDown keeps the first two digits.
func roundDown(n int) int {
	if n < 100 {
		return n
	}
	return 10 * roundDown(n/10)
}

// groups returns where buckets may end under [Options.Coarsen], or nil for anywhere.
// Half the places come from merging, which finds the spikes, and half are evenly spaced.
func (j *job) groups(ctx context.Context) (partition.Ends, error) {
	n := len(j.column.Values)
	if j.Coarsen == 0 || j.Coarsen >= n {
		return nil, nil
	}
	ends, err := merging.Merge(ctx, valueSeries(j.column).cost(Options{}), Options{}.mergeParams(j.Coarsen/2))
	ends = append(ends, partition.Even(n, j.Coarsen-len(ends)+1)...)
	slices.Sort(ends)
	ends = slices.Compact(ends)
	j.notef("Buckets could end at only %d of the %d values, so the result may not be the best.", len(ends), n)
	return ends, err
}
