package mcvlist

import "github.com/pghisto/pghisto/histogram"

// What a list adds to the planning of a query, in nanoseconds. The costs were
// fitted to EXPLAIN's planning times on PostgreSQL 18 and a current server
// core. They are constants so that a busy machine compiles the same list.
const (
	planningBudget = 500_000
	// The server unpacks every item and each of its values for every plan.
	itemCost, valueCost = 9, 5
	// It also copies, and often decompresses, each distinct value that does not fit in a word.
	copyCost, byteCost = 15, 0.3
	// An item takes about two comparisons to match or, mostly, to fail.
	comparisonsPerItem = 2
	// With so many columns whose values repeat, the items themselves shrink by
	// the quarter at which the server stores them compressed. It then
	// decompresses the frequencies and three bytes a column for every plan.
	compressingColumns               = 5
	unpackItemCost, unpackColumnCost = 20, 4
)

// comparisonCost returns the cost of comparing two values of a column, and
// whether they are held by reference.
func comparisonCost(kind histogram.Kind, c Column) (cost float64, byReference bool) {
	switch {
	case c.Collated:
		return 60, true
	case kind == histogram.Text:
		return 25, true
	case kind == histogram.Interval || kind == histogram.Numeric || kind == histogram.UUID:
		return 18, true
	}
	return 5, false
}

// affordableItems returns how many items the planning budget pays for.
func affordableItems(values []*histogram.Distribution, columns []Column) int {
	cost, repeating := float64(itemCost), 0
	for c, d := range values {
		if len(d.Values) < MaxItems/2 {
			repeating++
		}
		comparison, byReference := comparisonCost(d.Kind, columns[c])
		cost += valueCost + comparisonsPerItem*comparison/float64(len(values))
		if byReference {
			var copies float64
			for _, v := range d.Values {
				copies += copyCost + byteCost*float64(len(v.Text))
			}
			cost += copies / float64(max(len(d.Values), MaxItems))
		}
	}
	if repeating >= compressingColumns {
		cost += unpackItemCost + unpackColumnCost*float64(len(values))
	}
	return min(max(int(planningBudget/cost), smallestSize), MaxItems)
}
