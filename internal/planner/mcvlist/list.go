// Package mcvlist compiles a histogram over several columns into the one form
// of it that PostgreSQL's planner reads: a multivariate list of most common
// values.
//
// The planner matches every clause, ranges too, against the list's points, and
// estimates
//
//	matched frequencies + clamp(independent - matched base frequencies, 0, uncovered)
//
// where independent is the product of the single-column estimates and
// uncovered is what the frequencies leave of 1. A list can therefore stand in
// for the table, with hardly anything uncovered, or correct the independent
// estimate, upwards by frequencies and downwards by base frequencies.
// [Compile] fits lists of both sorts and several sizes, and keeps the best.
package mcvlist

import "github.com/pghisto/pghisto/histogram"

// MaxItems is the longest list that PostgreSQL accepts.
const MaxItems = 10_000

// List is a multivariate MCV list. No two items are equal, frequencies fall,
// and they add up to at most 1.
type List struct {
	Kinds []histogram.Kind
	Items []Item
	// columns are those that it was compiled for.
	columns []Column
}

// Item is a point with its shares of the table's rows.
type Item struct {
	// Values has nil for NULL.
	Values          []*histogram.Value
	Frequency, Base float64
}

// Selectivity returns the planner's estimate for a box that filters at least
// two columns, given the one it would make without the list.
func (l *List) Selectivity(box []histogram.Filter, independent float64) float64 {
	var matched, base, total float64
	for _, item := range l.Items {
		total += item.Frequency
		if l.matches(item, box) {
			matched, base = matched+item.Frequency, base+item.Base
		}
	}
	return min(combine(matched, base, independent, 1-total), 1)
}

// Estimate is [List.Selectivity] with the single-column estimates that l was
// compiled for. A column that had none is given the planner's crudest guess.
func (l *List) Estimate(box []histogram.Filter) float64 {
	independent := 1.0
	for c, f := range box {
		if selectivity := l.columns[c].Selectivity; selectivity != nil {
			independent *= selectivity(f)
		} else if !f.IsAll() {
			const defaultSelectivity = 0.005
			independent *= defaultSelectivity
		}
	}
	return l.Selectivity(box, independent)
}

// combine is the planner's formula, in rows or in shares alike.
func combine(matched, base, independent, uncovered float64) float64 {
	rest := independent - base
	switch {
	case rest <= 0:
		return matched
	case rest >= uncovered:
		return matched + uncovered
	}
	return matched + rest
}

func (l *List) matches(item Item, box []histogram.Filter) bool {
columns:
	for c, v := range item.Values {
		if v == nil {
			if box[c].Null {
				continue
			}
			return false
		}
		for _, r := range box[c].Ranges {
			if l.Kinds[c].Contains(r, *v) {
				continue columns
			}
		}
		return false
	}
	return true
}
