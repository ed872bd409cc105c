// Package builders turns a [histogram.Distribution] into a [histogram.Histogram].
// It does no I/O.
//
// [Build] runs any of the [Methods] on any kind of column. The algorithms
// themselves work on plain slices, in a subpackage for each family: merging,
// ahist, spline, classic and sketch. Package partition has the bucket
// costs and the dynamic program that they share.
package builders
