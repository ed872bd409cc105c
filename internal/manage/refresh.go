package manage

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// Action is what refresh does about a histogram.
type Action string

// The actions.
const (
	Rebuild Action = "rebuild" // read the table again, and apply if it was applied
	Reapply Action = "reapply" // install the same version again
	Prune   Action = "prune"   // forget an orphan
	Skip    Action = "skip"
)

// Task is one step of a refresh: one action on some columns of one table.
type Task struct {
	Action Action
	Label  string
	// Reason says why.
	Reason string

	status Status
	target pgsource.Target
	recipe Recipe
}

// PlanRefresh returns what must be done about the statuses.
func (s *Session) PlanRefresh(ctx context.Context, statuses []Status, prune bool) (tasks []Task, err error) {
	// covered holds the columns that a parent's rebuild will read anyway.
	type column struct {
		oid   uint32
		names string
	}
	covered := map[column]bool{}
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		for _, status := range slices.Backward(statuses) {
			names := fmt.Sprint(slices.Sorted(slices.Values(status.Subject.ColumnNames())))
			if !status.NeedsAttention() || status.Intact && covered[column{status.Subject.Table.OID, names}] {
				continue
			}
			task := newTask(status, prune)
			if task.Action == Rebuild {
				tree, err := tx.Tree(ctx, task.target.Table)
				if err != nil {
					return err
				}
				for _, t := range tree.Tables() {
					covered[column{t.OID, names}] = true
				}
			}
			tasks = addTask(tasks, task)
		}
		return nil
	})
	// A group is fitted to its columns' own statistics, so those come first.
	slices.Reverse(tasks)
	isGroup := func(t Task) bool { return t.target.Group }
	groups := slices.DeleteFunc(slices.Clone(tasks), func(t Task) bool { return !isGroup(t) })
	return append(slices.DeleteFunc(tasks, isGroup), groups...), err
}

func newTask(status Status, prune bool) Task {
	s := status.Subject
	t := Task{Action: Skip, Label: status.Label, status: status, target: pgsource.Target{Table: s.Table, Columns: s.Columns, Group: len(s.Columns) > 1}}
	hasRecipe := json.Unmarshal(status.Latest.Options, &t.recipe) == nil && t.recipe.Command == analyzeCommand
	switch {
	case status.State == StateOrphaned && prune:
		t.Action, t.Reason = Prune, "its column is gone or has another type"
	case status.State == StateOrphaned:
		t.Reason = "its column is gone or has another type: analyze it again, or forget it with refresh --prune"
	case status.Stale && hasRecipe:
		t.Action, t.Reason = Rebuild, fmt.Sprintf("%d rows have changed", status.Changed)
	case status.State == StateOverwritten && !status.Stale:
		t.Action, t.Reason = Reapply, "the planner no longer has it"
	default:
		t.Reason = "it is stale, but analyze did not make it: make it again the way it was made"
	}
	return t
}

// addTask lets columns that are rebuilt alike share a scan.
func addTask(tasks []Task, t Task) []Task {
	i := slices.IndexFunc(tasks, func(o Task) bool {
		return t.Action == Rebuild && o.Action == Rebuild && !t.target.Group && !o.target.Group &&
			sameTable(o.target.Table, t.target.Table) && o.recipe == t.recipe && o.maxSize() == t.maxSize()
	})
	if i < 0 {
		return append(tasks, t)
	}
	tasks[i].target.Columns = slices.Concat(t.target.Columns, tasks[i].target.Columns)
	tasks[i].Label = t.Label + ", " + tasks[i].Label
	return tasks
}

// maxSize returns the bound that the histogram was applied with, or -1 if it was not applied.
func (t Task) maxSize() int {
	if t.status.Applied == nil {
		return -1
	}
	return t.status.Applied.MaxSize
}

// Refresh carries out a task, and returns the outcomes of what it applied.
func (s *Session) Refresh(ctx context.Context, t Task, limits Limits) (outcomes []*Outcome, err error) {
	var apply *ApplyOptions
	if t.maxSize() >= 0 {
		apply = &ApplyOptions{InstallOptions: export.InstallOptions{MaxSize: t.maxSize()}}
	}
	switch t.Action {
	case Rebuild:
		if apply != nil {
			// Partitions that are new since then are pinned like the rest.
			apply.Pin = t.status.Applied.PinnedFrom != nil && t.status.State == StatePinned
		}
		err = s.Analyze(ctx, []pgsource.Target{t.target}, AnalyzeOptions{t.recipe, limits, apply}, func(analyses []Analysis) error {
			outcomes = Outcomes(analyses)
			return nil
		})
	case Reapply:
		err = s.Writing(ctx, t.target.Table, func(tx *pgsource.Tx) error {
			stored, err := export.Load(ctx, tx, t.status.Subject, t.status.Applied.Version)
			if err != nil {
				return err
			}
			outcome, err := Install(ctx, tx, stored, *apply)
			outcomes = []*Outcome{outcome}
			return err
		})
	case Prune:
		err = s.Writing(ctx, t.target.Table, func(tx *pgsource.Tx) error {
			if _, err := revert(ctx, tx, func() ([]export.Entry, error) { return []export.Entry{t.status.Entry}, nil }, RevertOptions{}); err != nil {
				return err
			}
			return export.Forget(ctx, tx, t.status.Entry)
		})
	}
	return outcomes, err
}

// Outcomes returns the outcomes of those analyses that have one.
func Outcomes(analyses []Analysis) (outcomes []*Outcome) {
	for _, a := range analyses {
		if a.Outcome != nil {
			outcomes = append(outcomes, a.Outcome)
		}
	}
	return outcomes
}

// ErrRefreshRunning says that another refresh is at work in this database.
var ErrRefreshRunning = errors.New("another refresh is running in this database, so this one has nothing to do")

// Alone runs work unless another refresh is running. The lock lives in an idle
// transaction on a second connection, the one kind that a pooler keeps.
func (s *Session) Alone(ctx context.Context, work func() error) error {
	guard, err := s.Conn.Clone(ctx)
	if err != nil {
		return err
	}
	defer guard.Close()
	var workErr error
	err = guard.Write(ctx, func(tx *pgsource.Tx) error {
		if got, err := export.TryRefreshLock(ctx, tx); err != nil {
			return err
		} else if !got {
			return ErrRefreshRunning
		}
		workErr = work()
		return nil
	})
	if workErr != nil {
		return workErr
	}
	return err
}
