package learn

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

const (
	// addedCells is how many cells feedback may add by default.
	addedCells = 2048
	// jointObservations bounds the predicates learned from, since each is matched against every cell.
	jointObservations = 2000
	// jointSweeps is the passes over the observations in each phase of a fit.
	jointSweeps = 12
)

// RefineJoint learns how columns depend on each other from observations of them
// together. It starts from prior, or if that is nil from the columns taken as
// independent, and splits cells where observations cut through them. Each
// column alone keeps its distribution, common values included.
//
// The result has at most size cells. Zero allows about two thousand more than the
// prior has. Only the newest two thousand predicates are used.
func RefineJoint(ctx context.Context, columns []Column, prior *histogram.Joint, observations []Observation, size int) (*histogram.Joint, error) {
	fit, err := FitJoint(ctx, columns, prior, observations, size)
	if err != nil {
		return nil, err
	}
	joint := fit.Joint(1)
	return joint, joint.Validate()
}

// JointFit is cells with their rows before and after learning.
type JointFit struct {
	grid      *grid
	marginals []histogram.Histogram
}

// FitJoint is [RefineJoint] for a caller that may want only a part of the correction.
func FitJoint(ctx context.Context, columns []Column, prior *histogram.Joint, observations []Observation, size int) (*JointFit, error) {
	if err := checkJoint(columns, prior, observations); err != nil {
		return nil, err
	}
	observations = newest(observations)
	observations = observations[max(len(observations)-jointObservations, 0):]
	columns = slices.Clone(columns)
	for i := range columns {
		if prior != nil && len(prior.Marginals) > 0 {
			// A prior's own view of its columns is the one that its cells agree with.
			columns[i].Prior = &prior.Marginals[i]
		}
		columns[i].Prior = marginalOf(columns[i], project(observations, i))
	}
	g := newGrid(columns, prior, observations)
	if size == 0 {
		size = len(g.cells) + addedCells
	} else if size <= len(g.cells) {
		return nil, fmt.Errorf("%d cells leave no room to learn: the histogram to start from already has %d", size, len(g.cells))
	}
	for grown := true; grown; {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		met := g.fit()
		grown = !met && g.splitForObservations(size)
	}
	if prior == nil {
		// The planner gets a point for each cell, so even those that no observation cuts must be small.
		for g.splitEvenly(size) {
		}
		g.fit()
	}
	fit := &JointFit{grid: g}
	for _, s := range g.lines {
		fit.marginals = append(fit.marginals, *s.assemble(s.mass, len(s.mass)))
	}
	return fit, nil
}

// Joint returns the histogram that goes the given share of the way, from 0 to 1, from the prior to the fit.
func (f *JointFit) Joint(strength float64) *histogram.Joint {
	joint := &histogram.Joint{Marginals: f.marginals}
	for _, h := range f.marginals {
		joint.Kinds = append(joint.Kinds, h.Kind)
	}
	for _, c := range f.grid.cells {
		if rows := c.prior + strength*(c.rows-c.prior); rows >= vacantRows {
			joint.Cells = append(joint.Cells, histogram.Cell{Spans: f.grid.spans(c), Rows: rows})
		}
	}
	return joint
}

func checkJoint(columns []Column, prior *histogram.Joint, observations []Observation) error {
	if len(columns) < 2 || len(columns) > histogram.MaxColumns {
		return fmt.Errorf("a histogram over several columns has 2 to %d of them, not %d", histogram.MaxColumns, len(columns))
	}
	for i, c := range columns {
		if err := c.check(); err != nil {
			return fmt.Errorf("column %d: %w", i+1, err)
		}
		if c.Prior.Rows() == 0 {
			return fmt.Errorf("column %d: its prior is empty, and predicates on several columns cannot tell where its values lie", i+1)
		}
	}
	if prior != nil {
		if !slices.EqualFunc(prior.Kinds, columns, func(k histogram.Kind, c Column) bool { return k == c.Prior.Kind }) {
			return errors.New("the prior is not over the same kinds of columns")
		}
		if err := prior.Validate(); err != nil {
			return err
		}
	}
	return checkAll(observations, len(columns))
}
