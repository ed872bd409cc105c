package manage

import (
	"context"
	"errors"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
)

var errNoGroups = errors.New("histograms over several columns are not available yet")

// buildJoint reads the plan's tree, and calls keep for each histogram to store, children first.
func (s *Session) buildJoint(context.Context, *pgsource.Tx, pgsource.Target, *sampling.Plan, AnalyzeOptions, func(*export.Stored) error) error {
	return errNoGroups
}

// planJoint returns the change that installs a histogram of several columns. It writes nothing.
func planJoint(context.Context, *pgsource.Tx, *export.Stored, export.InstallOptions) (export.Change, error) {
	return export.Change{}, errNoGroups
}

// evalJoint returns the planner's evaluation and then the methods'.
func (s *Session) evalJoint(context.Context, *pgsource.Tx, pgsource.Target, *sampling.Plan, EvalOptions) ([]Evaluation, error) {
	return nil, errNoGroups
}

// jointAvg estimates the mean of one column over the rows that pass box.
func jointAvg(*histogram.Joint, []histogram.Filter, int) (float64, error) { return 0, errNoGroups }
