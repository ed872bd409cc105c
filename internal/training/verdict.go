package training

import (
	"slices"

	"github.com/pghisto/pghisto/feedback/learn"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/judge"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

// faintestTrial is the least that an old trial counts against the newest.
const faintestTrial = 0.02

// Verdict compares the planner with a learner on records that the learner was not shown.
type Verdict struct {
	Before workload.Summary `json:"before"`
	After  workload.Summary `json:"after"`
	// Repeats is how many of the predicates had earlier runs, which the learner was shown.
	Repeats int `json:"repeats"`
	// Improved and Worsened count the predicates whose error changed by more than a tenth.
	Improved int  `json:"improved"`
	Worsened int  `json:"worsened"`
	Better   bool `json:"better"`
}

// verdictOf puts the trials, weighted by their recency, to the same judge as an apply.
func verdictOf(s pgsource.Subject, tableRows float64, trials []learn.Trial, planned []float64) (v Verdict) {
	var judged []judge.Trial
	var before, after []float64
	for i, t := range trials {
		trial := judge.NewTrial(s, tableRows, workload.Probe{Box: t.Box, Rows: t.Rows}, planned[i], t.Estimate)
		trial.Weight = max(t.Weight, faintestTrial)
		judged = append(judged, trial)
		before, after = append(before, trial.Before), append(after, trial.After)
		if gain := trial.Gain(judge.Negligible); gain > judge.Negligible {
			v.Improved++
		} else if gain < 1/judge.Negligible {
			v.Worsened++
		}
		if t.Repeat {
			v.Repeats++
		}
	}
	v.Before, v.After = workload.Summarize(before), workload.Summarize(after)
	v.Better = judge.Refusal(judged, judge.AnyGain) == ""
	return v
}

// mostContradicted is the share of records that may be at odds with the rest.
const mostContradicted = 1.0 / 3

// contradictory reports whether h, which was shown the trials, still misses many of
// the ranges among them, or meets them only with far more rows than the table has.
func contradictory(h *histogram.Histogram, trials []learn.Trial, tableRows float64) bool {
	var missed, all float64
	for _, t := range trials {
		if slices.ContainsFunc(t.Box[0].Ranges, h.Kind.IsPoint) {
			continue
		}
		if all += t.Weight; workload.QError(h.Count(t.Box[0]), t.Rows) > misestimated {
			missed += t.Weight
		}
	}
	return missed > mostContradicted*all || h.Rows() > misestimated*tableRows
}
