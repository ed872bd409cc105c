package mcvlist

import "github.com/pghisto/pghisto/histogram"

// Affordable returns how many items the planning budget allows a list of j's values, in one of so many partitions.
func Affordable(j *histogram.Joint, columns []Column, partitions int) int {
	return affordableItems(newGrid(j, columns).columns, columns, min(max(partitions, 1), mostShares))
}

// PlanningNanos returns what l adds to the planning of a query.
func (l *List) PlanningNanos() float64 {
	values := make([]*histogram.Distribution, len(l.Kinds))
	columns := make([]Column, len(l.Kinds))
	copy(columns, l.columns)
	for c, kind := range l.Kinds {
		values[c] = &histogram.Distribution{Kind: kind}
		seen := map[histogram.Value]bool{}
		for _, item := range l.Items {
			if v := item.Values[c]; v != nil && !seen[*v] {
				seen[*v] = true
				values[c].Values = append(values[c].Values, *v)
			}
		}
	}
	return planningCost(values, columns)(len(l.Items))
}

// NewList returns an empty list for those columns.
func NewList(kinds []histogram.Kind, columns []Column) *List {
	return &List{Kinds: kinds, columns: columns}
}
