// Package install is the one way to the planner.
//
// A [Kind] knows one kind of statistic: how to compile a histogram into it, write
// it, recognize it and take it back. [Commit] owns all else: rights, the order of
// locks, rereading the catalog, saving, and the check that estimates did not get worse.
//
// A [Change] is data first and run second, so a dry run prints what a real one does.
package install
