// Package sketch keeps a small linear summary of an array under updates, and
// rebuilds histograms and wavelets from the summary alone. It follows Gilbert,
// Guha, Indyk, Kotidis, Muthukrishnan and Strauss, "Fast, Small-Space
// Algorithms for Approximate Histogram Maintenance", with practical structures
// in place of the paper's; docs/research/sketch.md lists the differences.
//
// A [Sketch] takes updates, adds, subtracts and serializes. Its counters are
// integers, so it depends on the array only and not on the updates that led
// there. [Sketch.Decode] gives an [Estimate], which answers the queries.
//
// A [Column] is a sketch of a table's column, and [Build], [BuildL1] and
// [BuildWavelet] are the builders for a distribution.
package sketch
