package learn

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Observation says how many rows passed a predicate. Functions that take
// several want the oldest first.
type Observation struct {
	// Box has a filter for each column.
	Box  []histogram.Filter
	Rows float64
	// Weight is how much the observation counts against others. Zero means 1.
	Weight float64
}

func (o Observation) weight() float64 {
	if o.Weight == 0 {
		return 1
	}
	return o.Weight
}

// oldestHalfLives bounds how far a weight decays, so that it never rounds to
// the zero that means 1.
const oldestHalfLives = 40

// Recency returns the weight of an observation of the given age, which halves
// with each half-life. Both are in the same unit. A half-life of 0 weighs all alike.
func Recency(age, halfLife float64) float64 {
	if halfLife <= 0 || age <= 0 {
		return 1
	}
	return math.Exp2(-min(age/halfLife, oldestHalfLives))
}

// mostRows is beyond any table, and keeps sums of squares finite.
const mostRows = 1e18

func (o Observation) check(columns int) error {
	switch {
	case len(o.Box) != columns:
		return fmt.Errorf("it has %d filters for %d columns", len(o.Box), columns)
	case !(o.Rows >= 0 && o.Rows <= mostRows):
		return fmt.Errorf("it has %v rows: counts must be from 0 to %g", o.Rows, mostRows)
	case !(o.Weight >= 0 && o.Weight <= mostRows):
		return fmt.Errorf("it has the weight %v: weights must be from 0 to %g", o.Weight, mostRows)
	}
	return nil
}

func checkAll(observations []Observation, columns int) error {
	for i, o := range observations {
		if err := o.check(columns); err != nil {
			return fmt.Errorf("observation %d: %w", i+1, err)
		}
	}
	return nil
}

// predicate returns a key that observations of the same box share.
func (o Observation) predicate() string {
	key := make([]byte, 0, 64)
	for _, f := range o.Box {
		header := 2 * uint64(len(f.Ranges))
		if f.Null {
			header++
		}
		key = binary.AppendUvarint(key, header)
		for _, r := range f.Ranges {
			for _, end := range [...]histogram.End{r.Lo, r.Hi} {
				key = binary.AppendVarint(append(key, byte(end.Edge)), end.Value.Int)
				key = binary.AppendUvarint(key, math.Float64bits(end.Value.Float))
				key = append(append(key, end.Value.Text...), 0)
			}
		}
	}
	return string(key)
}

// LaterRuns returns for each observation how many later ones have the same predicate.
// The newest of each predicate has 0.
func LaterRuns(observations []Observation) []int {
	later, _ := countRuns(observations)
	return later
}

// countRuns also returns, at the newest observation of each predicate, how many it has in all.
func countRuns(observations []Observation) (later, all []int) {
	newest := make(map[string]int, len(observations))
	later, all = make([]int, len(observations)), make([]int, len(observations))
	for i, o := range slices.Backward(observations) {
		key := o.predicate()
		last, seen := newest[key]
		if !seen {
			newest[key], last = i, i
		}
		later[i] = all[last]
		all[last]++
	}
	return later, all
}

// newest keeps one observation of each predicate: a later count replaces an earlier one.
func newest(observations []Observation) (kept []Observation) {
	for i, later := range LaterRuns(observations) {
		if later == 0 {
			kept = append(kept, observations[i])
		}
	}
	return kept
}
