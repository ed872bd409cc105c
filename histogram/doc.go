// Package histogram holds the values of a column, their distribution, the
// histograms that summarize it, and the estimates that follow from those. It
// does no I/O.
//
// A [Kind] says how the [Value]s of a column compare and are written. A
// [Distribution] counts them, package builders turns it into a [Histogram],
// and [Histogram.Count], [Histogram.Sum] and [Histogram.Avg] answer for a
// [Filter]. A [Joint] does the same for several columns.
package histogram
