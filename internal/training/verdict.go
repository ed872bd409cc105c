package training

import (
	"math"
	"slices"

	"github.com/pghisto/pghisto/feedback/learn"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/workload"
)

const (
	// harmless is a q-error that no plan turns on. Changes below it count for nothing.
	harmless = 1.1
	// margin is by how much gains must outweigh losses, so that chance does not pass for learning.
	margin = 2
	// faintestTrial is the least that an old trial counts against the newest.
	faintestTrial = 0.02
)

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

// judge weighs the change in each trial's log q-error by its recency.
func judge(trials []learn.Trial, planned []float64) Verdict {
	var v Verdict
	var gains, losses float64
	before, after := make([]float64, len(trials)), make([]float64, len(trials))
	for i, t := range trials {
		before[i], after[i] = workload.QError(planned[i], t.Rows), workload.QError(t.Estimate, t.Rows)
		change := max(before[i], harmless) / max(after[i], harmless)
		weighted := max(t.Weight, faintestTrial) * math.Log(change)
		gains, losses = gains+max(weighted, 0), losses+max(-weighted, 0)
		if change > harmless {
			v.Improved++
		} else if change < 1/harmless {
			v.Worsened++
		}
		if t.Repeat {
			v.Repeats++
		}
	}
	v.Before, v.After = workload.Summarize(before), workload.Summarize(after)
	v.Better = v.Improved > 0 && gains > margin*losses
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
