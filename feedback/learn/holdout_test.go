package learn

import (
	"slices"
	"testing"

	"github.com/pghisto/pghisto/histogram"
)

// memorize answers with how many observations of the predicate it was shown.
func memorize(shown []Observation) (Estimator, error) {
	return func(box []histogram.Filter) (times float64) {
		for _, o := range shown {
			if o.predicate() == (Observation{Box: box}).predicate() {
				times++
			}
		}
		return times
	}, nil
}

func TestHoldOutTriesEachPredicateOnceWithoutShowingIt(t *testing.T) {
	seen := slices.Repeat([]Observation{saw(7, atLeast(-1))}, 1000)
	for i := range 12 {
		seen = append(seen, saw(i, atLeast(i)))
	}
	trials, err := HoldOut(seen, 100, memorize)
	if err != nil || len(trials) != 13 {
		t.Fatalf("%d trials, %v", len(trials), err)
	}
	for _, trial := range trials {
		repeat := trial.Box[0].Ranges[0].Lo.Value.Int == -1
		if trial.Estimate != 0 || trial.Repeat != repeat || repeat && trial.Earlier != 7 {
			t.Errorf("%+v: want no run of it shown", trial)
		}
	}
	for _, c := range []struct{ observations, limit, want int }{{0, 9, 0}, {1, 9, 1}, {len(seen), 4, 4}} {
		if trials, _ := HoldOut(seen[:c.observations], c.limit, memorize); len(trials) != c.want {
			t.Errorf("%+v: %d trials", c, len(trials))
		}
	}
}
