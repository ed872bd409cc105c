// Package classic has the traditional histograms that the papers compare with:
// equi-width, equi-depth and MaxDiff, and the areas of Poosala et al. Each takes
// linear time and returns at most the given number of buckets, which is at least 1.
//
// V-optimal(area) is [partition.Optimal] over the [partition.Squared] cost of [Areas].
package classic
