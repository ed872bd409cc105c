package mcvlist

import "github.com/pghisto/pghisto/histogram"

// Affordable returns how many items the planning budget allows a list of j's values, in one of so many partitions.
func Affordable(j *histogram.Joint, columns []Column, partitions int) int {
	return affordableItems(newGrid(j, columns).columns, columns, min(max(partitions, 1), mostShares))
}

// PlanningNanos returns what a list of so many of j's values adds to the planning of two wide ranges.
func PlanningNanos(j *histogram.Joint, columns []Column, items int) float64 {
	return planningCost(newGrid(j, columns).columns, columns)(items)
}
