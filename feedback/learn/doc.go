// Package learn builds histograms from what queries returned, without seeing
// the rows. It does no I/O and knows nothing of plans or logs.
//
// [Refine] and [RefineJoint] start from what is already known and correct it
// where the [Observation]s disagree. [EquiHist] and [SpHist] start from
// nothing, as in "A Learning Framework for Self-Tuning Histograms" by
// Viswanathan, Jain, Laxman and Arasu, and [Online] keeps their result up to
// date one observation at a time, also after [ModelOf] has read it back from a
// histogram. [HoldOut] tests any of them on predicates that it was not shown.
//
// Text values must have been ranked together, those of a prior included.
package learn
