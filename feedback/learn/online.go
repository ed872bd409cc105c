package learn

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// onlineSweeps is how many passes over the buckets follow each observation. Each
// starts from the last counts, so a few keep up with the exact solution.
const onlineSweeps = 8

// Online follows a stream of observations with the buckets of a [Model]. It keeps
// none of them: an update takes O(k²) time for k buckets, however many came before.
type Online struct {
	model     Model
	equations *normalEquations
	// keep is the factor by which all earlier observations fade at each new one.
	keep   float64
	shares []float64
}

// Online returns a learner that goes on from m, which it does not change, and from
// the observations that m was fitted to. An observation's weight halves with
// every halfLife that follow it; 0 never forgets.
func (m *Model) Online(past []Observation, halfLife float64) (*Online, error) {
	if err := checkAll(past, len(m.axes)); err != nil {
		return nil, err
	}
	return &Online{
		model:     Model{axes: m.axes, buckets: m.buckets, rows: slices.Clone(m.rows)},
		equations: m.equations(past),
		keep:      Recency(1, halfLife),
		shares:    make([]float64, len(m.buckets)),
	}, nil
}

// Observe moves the counts towards the best fit to all observations so far.
func (l *Online) Observe(o Observation) error {
	if err := o.check(len(l.model.axes)); err != nil {
		return fmt.Errorf("invalid observation: %w", err)
	}
	if l.keep < 1 {
		floats.Scale(l.keep, l.equations.gram)
		floats.Scale(l.keep, l.equations.moments)
	}
	l.model.shares(o.Box, l.shares)
	l.equations.add(l.shares, o)
	l.equations.descend(l.model.rows, onlineSweeps)
	return nil
}

// Model returns the present state, which later observations do not change.
func (l *Online) Model() *Model {
	return &Model{axes: l.model.axes, buckets: l.model.buckets, rows: slices.Clone(l.model.rows)}
}
