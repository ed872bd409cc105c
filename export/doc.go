// Package export writes: histograms to the pghisto schema and to files, and
// statistics compiled from them to the planner's catalogs.
//
// A change to the planner is a [Change], which is data first and run second, so
// that a dry run prints exactly what a real one does.
package export
