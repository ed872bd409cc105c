package learn

import (
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Estimator returns the rows expected in a box.
type Estimator func(box []histogram.Filter) float64

// Trial is the newest observation of a predicate, as estimated by a model that was shown no run of it.
type Trial struct {
	Observation
	Estimate float64
	// Repeat says that the predicate ran more than once, and Earlier is then the count of the run before.
	Repeat  bool
	Earlier float64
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

// chooseTrials also returns the number of predicates.
func chooseTrials(observations []Observation, limit int) (tried []int, predicates int) {
	_, runs := countRuns(observations)
	for i, n := range runs {
		if n > 0 {
			tried = append(tried, i)
		}
	}
	tried, limit = shuffled(tried), clamp(limit, 0, len(tried))
	slices.SortStableFunc(tried[limit/2:], func(i, j int) int { return runs[j] - runs[i] })
	return tried[:limit], len(tried)
}

// HoldOut cross-validates a learner and returns at most limit trials.
//
// Each predicate is tried once, on its newest observation, so one that runs a
// thousand times cannot hide harm to the others. All its runs are held out
// together. Beyond the limit, half are drawn at random and half are those that ran most often.
func HoldOut(observations []Observation, limit int, learn func([]Observation) (Estimator, error)) ([]Trial, error) {
	tried, predicates := chooseTrials(observations, limit)
	count := min(folds, len(tried))
	// Among many predicates the trials are no more than a fold, so one model will do.
	if predicates >= folds*len(tried) {
		count = min(count, 1)
	}
	trials := make([]Trial, len(tried))
	byPredicate := make(map[string]int, len(tried))
	for n, i := range tried {
		trials[n].Observation = observations[i]
		byPredicate[observations[i].predicate()] = n
	}
	foldOf := slices.Repeat([]int{-1}, len(observations))
	for i, o := range observations {
		n, found := byPredicate[o.predicate()]
		if !found {
			continue
		}
		foldOf[i] = n % count
		if i != tried[n] {
			trials[n].Repeat, trials[n].Earlier = true, o.Rows
		}
	}
	for fold := range count {
		shown := make([]Observation, 0, len(observations))
		for i, o := range observations {
			if foldOf[i] != fold {
				shown = append(shown, o)
			}
		}
		estimate, err := learn(shown)
		if err != nil {
			return nil, err
		}
		for n := fold; n < len(tried); n += count {
			trials[n].Estimate = estimate(trials[n].Box)
		}
	}
	return trials, nil
}
