package install

// Size is how many entries a statistic gives the planner, all of which it unpacks for each condition.
type Size struct {
	// MCVs and Bins are a column's, Elements an array's and Items a group's.
	MCVs, Bins, Elements, Items int
	// listNanos is what those items add to the planning of a query.
	listNanos float64
}
