package manage

import (
	"context"
	"fmt"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

// ApplyOptions say how to install histograms.
type ApplyOptions struct {
	export.InstallOptions
	// Force installs statistics even if they measure worse.
	Force bool
	// Many says that the transaction installs more than a few.
	Many bool
}

// fewInstalls stays under the 64 subtransactions past which a transaction slows all others down.
const fewInstalls = 32

// worseBy is how much the mean q-error may rise before an install is refused.
// Equally good statistics differ by about half of that on a few hundred probes.
const worseBy = 1.02

// Outcome is what came of installing one histogram.
type Outcome struct {
	Subject pgsource.Subject
	Version int
	// Refusal says why the planner was left alone, and is empty if it was not.
	Refusal string
	// Summary says what was installed.
	Summary string
	Pinned  bool
	// Before and After are the planner's q-errors on the histogram's probes.
	Before, After []float64
	// Exact says that the probes' answers are counts, not estimates from a sample.
	Exact bool
	Notes []string
}

// plan returns the change that installs s.
func plan(ctx context.Context, tx *pgsource.Tx, s *export.Stored, o export.InstallOptions) (export.Change, error) {
	if s.Joint != nil {
		return export.PlanInstallJoint(ctx, tx, s, o)
	}
	return export.PlanInstall(ctx, tx, s, o)
}

// checkApply returns why the role may not install statistics on t, for a group or for single columns.
func checkApply(ctx context.Context, tx *pgsource.Tx, t pgsource.Table, group, pin bool) error {
	if err := export.CheckApply(ctx, tx, t, pin); err != nil || !group {
		return err
	}
	return export.CheckApplyJoint(ctx, tx, t)
}

// Install gives a saved histogram to the planner, within tx. It asks EXPLAIN
// about the histogram's probes before and after, and takes the change back if
// the estimates got worse.
func Install(ctx context.Context, tx *pgsource.Tx, s *export.Stored, o ApplyOptions) (*Outcome, error) {
	err := checkApply(ctx, tx, s.Table, s.Joint != nil, o.Pin)
	if err != nil {
		return nil, err
	}
	if s.Subject, err = export.Lock(ctx, tx, s.Subject); err != nil {
		return nil, err
	}
	change, err := plan(ctx, tx, s, o.InstallOptions)
	if err != nil {
		return nil, err
	}
	outcome := &Outcome{Subject: s.Subject, Version: s.Version, Summary: change.Summary, Exact: s.Exact}
	if len(change.Statements) == 0 {
		outcome.Refusal = "it has no rows, so there is nothing to install"
		return outcome, nil
	}
	if err := outcome.attempt(ctx, tx, s, change, o); err != nil {
		return nil, fmt.Errorf("applying %s: %w", s.Subject, err)
	}
	if outcome.Refusal == "" {
		outcome.Notes, outcome.Pinned = change.Notes, o.Pin || s.Joint != nil || s.Columns[0].StatisticsTarget == 0
	}
	return outcome, nil
}

func (out *Outcome) attempt(ctx context.Context, tx *pgsource.Tx, s *export.Stored, change export.Change, o ApplyOptions) error {
	if unplannable, err := export.LocksTooMuchToPlan(ctx, tx, s.Table); err != nil {
		return err
	} else if unplannable {
		// A parent's own statistics serve only joins and groupings. Its partitions' are still measured.
		return change.Run(ctx, tx)
	}
	queries := append(Queries(s.Subject, s.Probes), "SELECT FROM "+s.Table.From())
	before, err := tx.PlannedRows(ctx, queries)
	if err != nil {
		return err
	}
	if err := tx.Run(ctx, append([]string{"SAVEPOINT pghisto_install"}, change.Statements...)...); err != nil {
		return err
	}
	after, err := tx.PlannedRows(ctx, queries)
	if err != nil {
		return err
	}
	// A histogram speaks of shares. If the table has grown since, so have the true answers.
	growth := 1.0
	if !o.Fresh {
		growth = after[len(after)-1] / max(s.Rows(), 1)
	}
	for i, p := range s.Probes {
		truth := p.Rows * growth
		if p.Groups && p.Rows < s.Rows()/10 {
			truth = p.Rows // Few groups stay few.
		}
		out.Before, out.After = append(out.Before, workload.QError(before[i], truth)), append(out.After, workload.QError(after[i], truth))
	}
	switch was, is := workload.Summarize(out.Before).Mean, workload.Summarize(out.After).Mean; {
	case o.Force:
	case s.Joint != nil:
		if out.Refusal, err = jointRefusal(ctx, tx, s, before, after, growth); err != nil {
			return err
		}
	case is > was*worseBy:
		out.Refusal = fmt.Sprintf("the mean q-error would rise from %.3g to %.3g; --force installs it anyway", was, is)
	}
	const undo, keep = "ROLLBACK TO pghisto_install", "RELEASE pghisto_install"
	switch {
	case out.Refusal != "":
		return tx.Run(ctx, undo, keep)
	case o.Many:
		// Only a subtransaction that was rolled back stops counting.
		return tx.Run(ctx, append([]string{undo, keep}, change.Statements...)...)
	default:
		return tx.Run(ctx, keep)
	}
}
