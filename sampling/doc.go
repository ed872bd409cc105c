// Package sampling decides what to read of a table, and turns what was read
// into a distribution for each column, in bounded memory.
//
// [NewPlan] takes a target from package pgsource and [Options], of which
// [ParseSize] reads the sample's size. [Plan.Describe] says what will be read.
// [Plan.Read] then gives a [Result] for each column of each partition and parent,
// and [Plan.ReadJoint] a [JointResult] for a group of columns. Package builders
// makes histograms of those.
package sampling
