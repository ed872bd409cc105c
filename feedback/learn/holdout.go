package learn

import (
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Estimator returns the rows expected in a box.
type Estimator func(box []histogram.Filter) float64

// Trial is one observation as estimated by a model that was not shown it.
type Trial struct {
	Observation
	Estimate float64
	// Repeat says that the model was shown earlier runs of the same predicate.
	Repeat bool
}

// folds is how many models are trained, each without its share of the trials.
const folds = 5

// HeldOut returns the observations that [HoldOut] tries, in the order of its trials.
func HeldOut(observations []Observation, limit int) (held []Observation) {
	tried, _ := chooseTrials(observations, limit)
	for _, i := range tried {
		held = append(held, observations[i])
	}
	return held
}

// chooseTrials also returns the runs of each predicate, at its newest observation.
func chooseTrials(observations []Observation, limit int) (tried, runs []int) {
	_, runs = countRuns(observations)
	for i, n := range runs {
		if n > 0 {
			tried = append(tried, i)
		}
	}
	tried, limit = shuffled(tried), clamp(limit, 0, len(tried))
	slices.SortStableFunc(tried[limit/2:], func(i, j int) int { return runs[j] - runs[i] })
	return tried[:limit], runs
}

// HoldOut cross-validates a learner and returns at most limit trials.
//
// Each predicate is tried once, on its newest observation, so one that runs a
// thousand times cannot hide harm to the others. Its earlier runs stay in the
// training set, as they would before its next run in production. Beyond the
// limit, half are drawn at random and half are those that ran most often.
func HoldOut(observations []Observation, limit int, learn func([]Observation) (Estimator, error)) ([]Trial, error) {
	tried, runs := chooseTrials(observations, limit)
	count := min(folds, len(tried))
	// Among many predicates the trials are no more than a fold, so one model will do.
	if predicates := len(slices.DeleteFunc(slices.Clone(runs), func(n int) bool { return n == 0 })); predicates >= folds*len(tried) {
		count = min(count, 1)
	}
	trials := make([]Trial, len(tried))
	for fold := range count {
		hidden := map[int]bool{}
		for n := fold; n < len(tried); n += count {
			hidden[tried[n]] = true
		}
		shown := make([]Observation, 0, len(observations))
		for i, o := range observations {
			if !hidden[i] {
				shown = append(shown, o)
			}
		}
		estimate, err := learn(shown)
		if err != nil {
			return nil, err
		}
		for n := fold; n < len(tried); n += count {
			o := observations[tried[n]]
			trials[n] = Trial{o, estimate(o.Box), runs[tried[n]] > 1}
		}
	}
	return trials, nil
}
