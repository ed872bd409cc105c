package mcvlist

import (
	"slices"
	"sort"

	"github.com/klauspost/compress/s2"

	"github.com/pghisto/pghisto/histogram"
)

// What a list adds to the planning of a query, in nanoseconds. The costs were
// fitted to EXPLAIN's planning times on PostgreSQL 18 and a current server
// core. They are constants so that a busy machine compiles the same list.
const (
	planningBudget = 500_000
	// No partition gets less than one of mostShares, which is about what the rest of its planning costs.
	mostShares = 20
	// The server unpacks every item and each of its values for every plan.
	itemCost, valueCost = 9, 5
	// It also copies each distinct value that does not fit in a word, after
	// decompressing it if the list is stored compressed.
	copyCost, copyByteCost, decompressByteCost = 5, 0.1, 0.9
	// The budget is for wide ranges on the two slowest columns, which compare nearly every item with all four ends.
	rangeColumns, endsPerRange = 2, 2
	// The costs of one comparison. That of text is the C.UTF-8 locale's, which is slower than C.
	wordCost, referenceCost, textCost = 5, 14, 28
	// In a language's order, glibc works through the common prefix of two texts letter by letter.
	collatedCost, collatedPrefixByteCost = 60, 10
	// With so many columns whose values repeat, the items themselves shrink by
	// the quarter at which the server stores them compressed. It then
	// decompresses the frequencies and three bytes a column for every plan.
	compressingColumns               = 5
	unpackItemCost, unpackColumnCost = 20, 4
	// compressingShare is what texts must shrink to for a list of them to be
	// taken as compressed. It errs towards that, since the server's method differs.
	compressingShare = 0.8
)

// columnCost is what one column adds to the cost of a list.
type columnCost struct {
	comparison float64
	// Each distinct value in the list costs perValue, and there are at most so many.
	perValue float64
	values   int
}

func newColumnCost(d *histogram.Distribution, c Column) columnCost {
	cost := columnCost{values: len(d.Values)}
	switch {
	case len(d.Values) == 0:
		return cost
	case c.Collated:
		cost.comparison = collatedCost + collatedPrefixByteCost*meanCommonPrefix(d.Values)
	case d.Kind == histogram.Text:
		cost.comparison = textCost
	case d.Kind == histogram.Interval || d.Kind == histogram.Numeric || d.Kind == histogram.UUID:
		cost.comparison = referenceCost
	default:
		cost.comparison = wordCost
		return cost
	}
	var texts []byte
	for _, v := range d.Values {
		texts = append(texts, v.Text...)
	}
	byteCost := copyByteCost
	if float64(len(s2.EncodeSnappy(nil, texts))) < compressingShare*float64(len(texts)) {
		byteCost += decompressByteCost
	}
	cost.perValue = copyCost + byteCost*float64(len(texts))/float64(len(d.Values))
	return cost
}

// meanCommonPrefix returns how many bytes the values share with the middle one, which stands in for a query's constant.
func meanCommonPrefix(values []histogram.Value) float64 {
	middle := values[len(values)/2].Text
	var total int
	for _, v := range values {
		n := 0
		for n < min(len(v.Text), len(middle)) && v.Text[n] == middle[n] {
			n++
		}
		total += n
	}
	return float64(total) / float64(len(values))
}

// planningCost returns the cost of a list as a function of its items.
func planningCost(values []*histogram.Distribution, columns []Column) func(items int) float64 {
	var costs []columnCost
	var comparisons []float64
	repeating := 0
	for c, d := range values {
		costs = append(costs, newColumnCost(d, columns[c]))
		comparisons = append(comparisons, costs[c].comparison)
		if len(d.Values) < MaxItems/2 {
			repeating++
		}
	}
	perItem := float64(itemCost + valueCost*len(values))
	slices.Sort(comparisons)
	for _, comparison := range comparisons[max(len(comparisons)-rangeColumns, 0):] {
		perItem += endsPerRange * comparison
	}
	if repeating >= compressingColumns {
		perItem += float64(unpackItemCost + unpackColumnCost*len(values))
	}
	return func(items int) float64 {
		total := perItem * float64(items)
		for _, c := range costs {
			total += c.perValue * float64(min(items, c.values))
		}
		return total
	}
}

// affordableItems returns how many items one of so many shares of the planning budget pays for.
func affordableItems(values []*histogram.Distribution, columns []Column, shares int) int {
	cost := planningCost(values, columns)
	return max(sort.Search(MaxItems, func(items int) bool { return float64(shares)*cost(items+1) > planningBudget }), smallestSize)
}
