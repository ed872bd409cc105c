package builders

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/pghisto/pghisto/builders/ahist"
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

const (
	// patience is the longest run that is started: 20 seconds.
	patience = 20e9

	// The times below were measured on one server core.

	// additionNanos is one step of the dynamic program.
	additionNanos = 0.6
	// These are for one bucket's error in a sweep; degreeNanos is for each coefficient.
	squaredNanos  = 5
	chiNanos      = 10
	splineNanos   = 40
	absoluteNanos = 80
	degreeNanos   = 25
	// visitNanos is what a search of an interval list adds to each error that it asks for.
	visitNanos = 7
	// treeJoins is how many times longer a polynomial's error takes outside a sweep.
	treeJoins = 6
	// searchVisits times √n is how many steps one search visits on noise.
	searchVisits = 0.6
)

func (j *job) sweepNanos() float64 {
	switch {
	case j.degree() > 0:
		return degreeNanos * float64(j.degree()+1)
	case j.Cost == costAbsolute:
		return absoluteNanos
	case j.Cost == costChiSquared:
		return chiNanos
	default:
		return squaredNanos
	}
}

func (j *job) optimalWork(bucketNanos float64) work {
	return func(n float64) float64 { return n * n / 2 * (bucketNanos + additionNanos*float64(j.size)) }
}

// searchWork is the time to search each of the interval lists over n items once.
func (j *job) searchWork(n float64) float64 {
	each := j.sweepNanos()
	if j.degree() > 0 {
		each *= treeJoins
	}
	return float64(j.size) * searchVisits * math.Sqrt(n) * (each + visitNanos)
}

// approximateWork has a search for each step, of which AHIST-L-Δ makes about 4B/ε.
func (j *job) approximateWork(n float64) float64 {
	return min(n, 4*float64(j.size)/j.epsilon()) * j.searchWork(n)
}

// smallWork has a search for each item.
func (j *job) smallWork(n float64) float64 { return n * j.searchWork(n) }

// blockedWork has a search for each step of an error that grows evenly.
func (j *job) blockedWork(n float64) float64 {
	delta := ahist.Step(j.size, j.epsilon())
	return min(n, (1+math.Log(max(n*delta, 1)))/delta) * j.searchWork(n)
}

// afford fails if the job would take too long.
func (j *job) afford(cost work, faster string) error {
	n := len(j.column.Values)
	items := n
	if j.Coarsen != 0 {
		items = min(n, j.Coarsen)
	}
	if n <= j.size || j.size == 1 || cost(float64(items)) <= patience {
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
