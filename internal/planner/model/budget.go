package model

import (
	"cmp"

	"github.com/pghisto/pghisto/histogram"
)

const (
	// DefaultMaxSize is the most that ANALYZE stores at budgetTarget.
	DefaultMaxSize = 2*budgetTarget + 1
	// SmallestMaxSize is room for one bin.
	SmallestMaxSize = 2
	// StockMaxSize is the most MCVs, and the most bins, that ANALYZE makes.
	StockMaxSize = 10_000

	// budgetTarget is the statistics target whose planning time is not to be
	// exceeded, unless MaxSize asks for more.
	budgetTarget = 1000
	// defaultTarget is PostgreSQL's. No partition's share is less, or it would
	// be estimated worse than without pghisto.
	defaultTarget = 100
	// spareMCVs and spareBounds are room for values that ANALYZE's sample would
	// miss. Each adds about a tenth of a microsecond to a lookup.
	spareMCVs, spareBounds = 10, 30
	// boundsPerMCV is how many bounds cost a range as much as one MCV, or a
	// little less: both are unpacked, but only MCVs are all compared.
	boundsPerMCV = 3
)

// budget limits a column's statistics so that no shape of query plans slower
// than with ANALYZE's. The planner unpacks the lists anew for every lookup:
//
//	=, each element of IN   the MCVs
//	a join clause           every pair of the two sides' MCVs, and then as a range
//	each end of a range     the MCVs and the bounds
//	LIKE, ~                 the same, but it matches every bound too
//
// So there may be no more MCVs than ANALYZE stores, and those that are left out
// pay for more bounds. If ANALYZE stores 500 MCVs and 1,001 bounds of numbers,
// 200 MCVs and 1,901 bounds cost no more.
type budget struct {
	// mcvs and bounds together use it up.
	mcvs, bounds int
	// boundsPerMCV is how many more bounds there may be for each MCV less.
	boundsPerMCV int
	// size limits MCVs and bounds together.
	size int
}

func newBudget(e *expansion, o Options) budget {
	size := max(cmp.Or(o.MaxSize, DefaultMaxSize), SmallestMaxSize)
	target := max(size/2, budgetTarget)
	// A query pays for every partition that it cannot prune.
	partitions := max(o.Partitions, 1)
	share := max(target/partitions, defaultTarget)
	mcvs, bounds := stockSize(&e.Distribution, target)
	b := budget{
		// A unique key gets no MCVs, which spares its joins all the pairs.
		mcvs:         min(mcvs+min(e.repeatedValues(), spareMCVs), share, StockMaxSize),
		bounds:       min(bounds+spareBounds, share+1),
		boundsPerMCV: boundsPerMCV,
		size:         max(size/partitions, min(size, 2*defaultTarget+1)),
	}
	if e.Kind == histogram.Text {
		b.boundsPerMCV = 1 // for LIKE
	}
	return b
}

// bins returns the most bins that there may be beside so many MCVs.
func (b budget) bins(mcvs int) int {
	return min(b.bounds+(b.mcvs-mcvs)*b.boundsPerMCV, b.size-mcvs) - 1
}
