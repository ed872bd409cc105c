package learn

import "github.com/pghisto/pghisto/histogram"

// Estimator returns the rows expected in a box.
type Estimator func(box []histogram.Filter) float64

// Trial is one observation as estimated by a model that was not shown it.
type Trial struct {
	Observation
	Estimate float64
	// Repeat says that the model was shown earlier runs of the same predicate.
	Repeat bool
}

const (
	// folds is how many models are trained, each without its share of the trials.
	folds = 5
	// manyPredicates is the number from which one fold has trials enough, and five would take long.
	manyPredicates = 2500
)

// HoldOut cross-validates a learner and returns at most limit trials.
//
// Each predicate is tried once, on its newest observation, so one that runs a
// thousand times cannot hide harm to the others. Its earlier runs stay in the
// training set, as they would before its next run in production. Beyond the
// limit, the predicates are drawn at random.
func HoldOut(observations []Observation, limit int, learn func([]Observation) (Estimator, error)) ([]Trial, error) {
	last, repeated := lastSightings(observations)
	count := min(folds, len(last))
	if len(last) >= manyPredicates {
		count = 1
	}
	tried := shuffled(last)[:clamp(limit, 0, len(last))]
	var trials []Trial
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
			trials = append(trials, Trial{o, estimate(o.Box), repeated[tried[n]]})
		}
	}
	return trials, nil
}
