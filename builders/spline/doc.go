// Package spline implements Zhang and Lin, "On Linear-Spline Based Histograms":
// buckets whose frequencies follow a line, and whose values are taken to be
// evenly spaced. [Build] finds the best partition for a [Model] by
// [partition.Optimal], in O(n²·buckets) time.
package spline
