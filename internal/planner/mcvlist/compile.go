package mcvlist

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Column is what the compiler needs to know of a table's column.
type Column struct {
	// Selectivity returns the share of the rows that the planner now expects a
	// filter on this column alone to select. If it is nil, the planner is taken
	// to know what the histogram does.
	Selectivity func(histogram.Filter) float64
	// Restricted is set if the type may reject values between two of the
	// table's, as a domain can.
	Restricted bool
	// Collated is set for text in a language's order, which is slow to compare.
	Collated bool
}

// Options bound a list.
type Options struct {
	// MaxItems, if positive, takes the place of the limit that planning time sets.
	MaxItems int
	// So many Partitions share that limit, since a query pays for each that it cannot prune.
	Partitions int
	// Remainder is the rows that the list must leave uncovered. Up to so many,
	// the planner estimates what matches no item from the columns' own statistics.
	Remainder float64
	// Tiled says that the cells fill the space without overlap, as those learned from feedback do.
	Tiled bool
}

// ErrNoRows is returned for a histogram that holds no rows.
var ErrNoRows = errors.New("the histogram holds no rows")

const (
	// sizeStep is the ratio between the sizes that are tried, from at least smallestSize up.
	sizeStep     = 4
	smallestSize = 100
	// budgetPrice is the gain in mean q-error for which the whole planning budget is worth spending.
	budgetPrice = 0.01
	// drawsPerItem training queries are drawn for each item, and leastDraws at
	// least. Twice as many gain about 0.5% of mean q-error.
	drawsPerItem = 30
	leastDraws   = 10_000
	// checkDraws further queries choose between the lists.
	checkDraws = 20_000
)

// Compile returns the list that makes the planner agree best with j for the
// planning time it costs. The same input gives the same list.
//
// It draws queries from j, answers them by j, and fits the items' positions and
// weights to them. A histogram with marginals gets no more items than it has
// cells; the cells of any other are filled with as many items as help.
// A positive maxItems takes the place of the limit that planning time sets.
func Compile(ctx context.Context, j *histogram.Joint, columns []Column, maxItems int) (*List, error) {
	return CompileWith(ctx, j, columns, Options{MaxItems: maxItems})
}

// CompileWith is [Compile] with further options.
func CompileWith(ctx context.Context, j *histogram.Joint, columns []Column, o Options) (*List, error) {
	if err := j.Validate(); err != nil {
		return nil, err
	}
	if j.Rows() == 0 {
		return nil, ErrNoRows
	}
	c := compiler{grid: newGrid(j, columns), rng: rand.New(rand.NewPCG(0, 0)), remainder: o.Remainder, tiled: o.Tiled}
	c.priors = newPriors(c.columns, columns)
	c.check = c.examples(checkDraws, c.priors, c.rng)
	affordable := affordableItems(c.columns, columns, min(max(o.Partitions, 1), mostShares))
	largest := min(cmp.Or(max(o.MaxItems, 0), affordable), MaxItems)
	if len(j.Marginals) > 0 {
		largest = min(largest, len(c.rows))
	}
	best := candidate{score: math.Inf(1)}
	for _, size := range sizesUpTo(largest) {
		price := budgetPrice * float64(size) / float64(max(affordable, largest))
		if price >= best.score {
			break // not even a perfect list of this size would pay
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if next := c.fit(size); next.score+price < best.score {
			best = next
			best.score += price
		}
	}
	return c.list(j.Kinds, columns, best), nil
}

func sizesUpTo(largest int) []int {
	sizes := []int{largest}
	for size := largest / sizeStep; size >= smallestSize; size /= sizeStep {
		sizes = append(sizes, size)
	}
	slices.Reverse(sizes)
	return sizes
}

type compiler struct {
	*grid
	priors       *priors
	rng          *rand.Rand
	train, check []example
	drawn        int
	remainder    float64
	tiled        bool
}

// candidate is a fitted list with its error on queries that it was not fitted to.
type candidate struct {
	draft
	layout layout
	score  float64
}

// fit returns the better of a covering and a correcting list of one size.
func (c *compiler) fit(size int) candidate {
	draws := max(size*drawsPerItem, leastDraws)
	c.train, c.drawn = append(c.train, c.examples(draws-c.drawn, c.priors, c.rng)...), draws
	strata := c.strata(size)
	best := candidate{layout: c.positions(strata, c.rng), score: math.Inf(1)}
	trainTouches, checkTouches := best.layout.touches(c.train), best.layout.touches(c.check)
	for _, covering := range []bool{true, false} {
		f := newFitter(c.grid, strata, c.priors, trainTouches, covering, c.remainder)
		if c.tiled && !covering {
			f.startAtDifference(c.grid, strata, c.priors)
		}
		f.run(c.train)
		if score := meanLogError(f.tally(c.check, checkTouches), f.uncovered); score < best.score {
			best.draft, best.score = f.draft, score
		}
	}
	return best
}

// list turns places into values and rows into shares, and merges items that ended up equal.
func (c *compiler) list(kinds []histogram.Kind, columns []Column, best candidate) *List {
	l := &List{Kinds: kinds, columns: columns}
	total := c.totals.Whole()
	byPlaces := map[[histogram.MaxColumns]int32]int{}
	for i, w := range best.items {
		if w == (weights{}) && (len(l.Items) > 0 || i < len(best.items)-1) {
			continue // it changes no estimate, but a list cannot be empty
		}
		var places [histogram.MaxColumns]int32
		values := make([]*histogram.Value, len(kinds))
		for column := range kinds {
			places[column] = best.layout.places[column][i][best.choice[i]]
			if places[column] > 0 {
				values[column] = &c.points[column][places[column]-1]
			}
		}
		n, seen := byPlaces[places]
		if !seen {
			n, byPlaces[places] = len(l.Items), len(l.Items)
			l.Items = append(l.Items, Item{Values: values})
		}
		l.Items[n].Frequency += w.rows / total
		l.Items[n].Base += w.base / total
	}
	c.roughen(l.Items)
	slices.SortStableFunc(l.Items, func(a, b Item) int { return cmp.Compare(b.Frequency, a.Frequency) })
	return l
}

// roughen adds noise to the shares that is too small to show in an estimate.
// The server stores a list as it is only if it does not compress, and otherwise
// unpacks it for every plan, which takes as long as all the rest.
func (c *compiler) roughen(items []Item) {
	const (
		// The noise is at most this share of a frequency, and of a row.
		ofShare, ofRow = 0.01, 0.05
		// slack leaves room for rounding in the sum of the frequencies, which must not pass 1.
		slack = 1e-9
	)
	rough := func(share float64) float64 {
		noise := min(ofShare*share, ofRow/c.totals.Whole()) * (2*c.rng.Float64() - 1)
		return share + noise + slack/MaxItems*(1-c.rng.Float64())
	}
	before, after := slack, 0.0
	for i, item := range items {
		items[i].Frequency, items[i].Base = rough(item.Frequency), min(rough(item.Base), 1)
		before, after = before+item.Frequency, after+items[i].Frequency
	}
	for i := range items {
		items[i].Frequency *= min(before, 1-slack) / after
	}
}
