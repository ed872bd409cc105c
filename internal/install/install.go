package install

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/judge"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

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
	// PlanningBefore and PlanningAfter are the times that it took to plan each, in milliseconds.
	PlanningBefore, PlanningAfter []float64
	// Needless says that it was refused only because the planner does well enough without it.
	Needless bool
	// Exact says that the probes' answers are counts, not estimates from a sample.
	Exact bool
	Notes []string
}

// Install gives a saved histogram to the planner, with the scope's options. It
// asks EXPLAIN about the histogram's probes before and after, and takes the
// change back unless the judge lets it stay.
func (t *Transaction) Install(ctx context.Context, s *store.Stored) (*Outcome, error) {
	return t.InstallWith(ctx, s, t.scope.Options)
}

// InstallWith is [Transaction.Install] with options for this histogram alone.
func (t *Transaction) InstallWith(ctx context.Context, s *store.Stored, o Options) (*Outcome, error) {
	outcome, _, err := t.install(ctx, s, o)
	return outcome, err
}

// install also returns the change, which is empty if it was refused.
func (t *Transaction) install(ctx context.Context, s *store.Stored, o Options) (outcome *Outcome, change Change, err error) {
	if err := t.checkInstall(ctx, s.Subject, o.Pin); err != nil {
		return nil, change, err
	}
	if err := t.Lock(ctx, s.Table); err != nil {
		return nil, change, err
	}
	if s.Subject, err = t.Reread(ctx, s.Subject); err != nil {
		return nil, change, err
	}
	if justRead := o.RowCount == CountCurrent || o.RowCount == CountRecent; !justRead && !o.Force {
		if reason, err := t.outgrown(ctx, s, o); err != nil || reason != "" {
			return &Outcome{Subject: s.Subject, Version: s.Version, Refusal: reason}, change, err
		}
	}
	plan, err := new(Planner).Plan(ctx, t.Tx, s, o)
	if err != nil {
		return nil, change, err
	}
	outcome = &Outcome{Subject: s.Subject, Version: s.Version, Summary: plan.Summary, Exact: s.Exact}
	if len(plan.Statements) == 0 {
		outcome.Refusal = "it has no rows, so there is nothing to install"
		return outcome, change, nil
	}
	if o, err = t.weigh(ctx, s, plan, o); err != nil {
		return nil, change, err
	}
	if err := t.attempt(ctx, s, plan, o, outcome); err != nil {
		return nil, change, fmt.Errorf("applying %s: %w", s.Subject, err)
	}
	if outcome.Refusal != "" {
		return outcome, change, nil
	}
	outcome.Notes, outcome.Pinned = plan.Notes, plan.Pinned
	t.gained[s.Columns[0].Name] = true
	return outcome, plan.Change, nil
}

// weigh returns the options by which this one plan is judged.
func (t *Transaction) weigh(ctx context.Context, s *store.Stored, plan Plan, o Options) (Options, error) {
	if !o.OnlyGains && !o.Renew {
		return o, nil
	}
	var id int64
	if err := t.QueryRow(ctx, "SELECT coalesce("+store.TargetID(s.Subject)+", 0)", pgx.QueryExecModeExec).Scan(&id); err != nil {
		return o, err
	}
	e, _, err := Relist(ctx, t.Tx, store.Entry{ID: id})
	if err != nil {
		return o, err
	}
	o.Force = o.Force || o.Renew && e.InUse()
	// A parent follows its partitions, so that refresh gives new ones statistics too.
	followsPartitions := s.Table.Inherited && t.gained[s.Columns[0].Name]
	o.OnlyGains = o.OnlyGains && e.Applied == nil && !plan.Ascends && !followsPartitions
	return o, nil
}

// fewInstalls stays under the 64 subtransactions past which a transaction slows all others down.
const fewInstalls = 32

// attempt runs the plan, measures it, and keeps it or takes it back.
func (t *Transaction) attempt(ctx context.Context, s *store.Stored, plan Plan, o Options, outcome *Outcome) error {
	// A parent's own statistics serve only joins and groupings. Its partitions' are still measured.
	unplannable, err := LocksTooMuchToPlan(ctx, t.Tx, s.Table)
	if err != nil {
		return err
	}
	if unplannable || plan.Demand == 0 {
		return t.Run(ctx, plan.Statements...)
	}
	m := measurement{tx: t.Tx, s: s, current: o.RowCount == CountCurrent, room: plan.Room}
	before, err := m.estimates(ctx)
	if err != nil {
		return err
	}
	if err := t.Run(ctx, append([]string{"SAVEPOINT pghisto_install"}, plan.Statements...)...); err != nil {
		return err
	}
	after, err := m.estimates(ctx)
	if err != nil {
		return err
	}
	// What is reported is against the table as it is, with no allowance for the room.
	for i, trial := range m.withoutRoom().trials(before, after) {
		outcome.Before = append(outcome.Before, trial.Before)
		outcome.After = append(outcome.After, trial.After)
		outcome.PlanningBefore = append(outcome.PlanningBefore, before[i].Millis)
		outcome.PlanningAfter = append(outcome.PlanningAfter, after[i].Millis)
	}
	switch {
	case o.Force:
	case o.OnlyGains && judge.Refusal(m.trials(before, after), judge.ClearGain) != "":
		outcome.Refusal = "the planner estimates it as well without; to install it anyway, name the column"
		outcome.Needless = true
	default:
		if outcome.Refusal, err = m.refusal(ctx, plan, before, after); err != nil {
			return err
		}
	}
	const undo, keep = "ROLLBACK TO pghisto_install", "RELEASE pghisto_install"
	switch {
	case outcome.Refusal != "":
		return t.Run(ctx, undo, keep)
	case t.kept == fewInstalls:
		// Only a subtransaction that was rolled back stops counting.
		return t.Run(ctx, append([]string{undo, keep}, plan.Statements...)...)
	}
	t.kept++
	return t.Run(ctx, keep)
}

// roomSlack allows for the planner having the room in whole bins or points.
const roomSlack = 1.5

// measurement asks the planner about a histogram's probes.
type measurement struct {
	tx *pgsource.Tx
	s  *store.Stored
	// current says that the probes' answers are those of the table as it is.
	current bool
	// room is as in [Plan].
	room func(box []histogram.Filter) float64
}

func (m measurement) withoutRoom() measurement {
	m.room = nil
	return m
}

// estimates returns the planner's for each probe, and last for the whole table.
func (m measurement) estimates(ctx context.Context) ([]pgsource.Planned, error) {
	return judge.Plans(ctx, m.tx, m.s.Subject, append(slices.Clip(m.s.Probes), m.everything()))
}

func (m measurement) everything() workload.Probe {
	return workload.Probe{Box: slices.Repeat([]histogram.Filter{histogram.All()}, len(m.s.Columns))}
}

func (m measurement) trials(before, after []pgsource.Planned) []judge.Trial {
	rows := m.s.Rows()
	// A histogram speaks of shares. If the table has grown since, so have the true answers.
	growth := 1.0
	if !m.current {
		growth = after[len(after)-1].Rows / max(rows, 1)
	}
	thinning := 1.0
	if m.room != nil {
		thinning += m.room(m.everything().Box) / max(rows, 1)
	}
	trials := make([]judge.Trial, len(m.s.Probes))
	for i, p := range m.s.Probes {
		if fewGroups := p.Groups && p.Rows < rows/10; !fewGroups {
			p.Rows *= growth
		}
		var room float64
		if m.room != nil && p.Groups {
			// A new value or two, and its share of more.
			room = 2 + p.Rows*(thinning-1)
		} else if m.room != nil {
			room = roomSlack * growth * m.room(p.Box)
		}
		// An estimate may be too high by the room in its box, and too low by the share that all gave up for that.
		excused := func(estimate float64) float64 { return min(max(p.Rows, estimate-room), estimate*thinning) }
		trials[i] = judge.NewTrial(m.s.Subject, rows*growth, p, excused(before[i].Rows), excused(after[i].Rows))
	}
	return trials
}

// refusal says why the plan, which has been run, is not to stay, or returns "".
func (m measurement) refusal(ctx context.Context, plan Plan, before, after []pgsource.Planned) (string, error) {
	reason := judge.Refusal(m.trials(before, after), plan.Demand)
	if reason != "" && plan.Withdraw != "" {
		err := m.tx.Try(ctx, func() error {
			if err := m.tx.Run(ctx, plan.Withdraw); err != nil {
				return err
			}
			without, err := m.estimates(ctx)
			if err == nil {
				reason = judge.Refusal(m.trials(without, after), plan.Demand)
			}
			return err
		})
		if err != nil {
			return "", err
		}
	}
	if reason == "" {
		return "", nil
	}
	rivals, err := KindOf(m.s.Subject).Rivals(ctx, m.tx, m.s.Subject)
	return strings.Join(slices.Concat([]string{reason}, rivals, []string{"--force installs it anyway"}), "; "), err
}
