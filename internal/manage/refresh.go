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
	// pin says that partitions made since the others were pinned are to be pinned too.
	pin bool
}

// memberKey identifies some columns of one table of a tree.
type memberKey struct {
	oid       uint32
	inherited bool
	columns   string
}

func memberOf(t pgsource.Table, s pgsource.Subject) memberKey {
	return memberKey{t.OID, t.Inherited, fmt.Sprintf("%q", slices.Sorted(slices.Values(s.ColumnNames())))}
}

// PlanRefresh returns what must be done about the statuses.
func (s *Session) PlanRefresh(ctx context.Context, statuses []Status, prune bool) (tasks []Task, err error) {
	for _, status := range statuses {
		if status.NeedsAttention() {
			tasks = append(tasks, newTask(status, prune))
		}
	}
	// covered holds what a parent's rebuild will read anyway, and whether it will also apply it.
	covered := map[memberKey]bool{}
	err = s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		for i, t := range tasks {
			if t.Action != Rebuild {
				continue
			}
			tree, err := tx.Tree(ctx, t.target.Table)
			if err != nil {
				return err
			}
			tables := tree.Tables()
			for _, table := range tables[:len(tables)-1] {
				key := memberOf(table, t.status.Subject)
				covered[key] = covered[key] || t.status.Applied != nil
				tasks[i].pin = tasks[i].pin || t.lacksPin(table)
			}
		}
		return nil
	})
	tasks = shareScans(slices.DeleteFunc(tasks, func(t Task) bool {
		applies, reads := covered[memberOf(t.target.Table, t.status.Subject)]
		return t.status.Intact && reads && (applies || t.status.Applied == nil)
	}))
	return groupsLast(tasks, func(t Task) bool { return t.target.Group }), err
}

// lacksPin reports whether pghisto pinned the task's column, and it is not pinned in that partition.
func (t Task) lacksPin(partition pgsource.Table) bool {
	own := t.target.Columns[0]
	if t.status.Applied == nil || t.status.Applied.PinnedFrom == nil || own.StatisticsTarget != 0 {
		return false
	}
	c, err := partition.Column(own.Name)
	return err == nil && c.StatisticsTarget != 0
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

// shareScans joins the tasks that rebuild columns of one table alike.
func shareScans(tasks []Task) (shared []Task) {
	type way struct {
		table   memberKey
		recipe  Recipe
		maxSize int
		pin     bool
	}
	places := map[way]int{}
	for _, t := range tasks {
		if t.Action == Rebuild && !t.target.Group {
			key := way{memberOf(t.target.Table, pgsource.Subject{}), t.recipe, t.maxSize(), t.pin}
			if i, found := places[key]; found {
				shared[i].target.Columns = slices.Concat(shared[i].target.Columns, t.target.Columns)
				shared[i].Label += ", " + t.Label
				continue
			}
			places[key] = len(shared)
		}
		shared = append(shared, t)
	}
	return shared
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
	switch t.Action {
	case Rebuild:
		var apply *ApplyOptions
		if t.status.Applied != nil {
			apply = &ApplyOptions{InstallOptions: export.InstallOptions{MaxSize: t.maxSize(), Pin: t.pin}}
		}
		err = s.Analyze(ctx, []pgsource.Target{t.target}, AnalyzeOptions{t.recipe, limits, apply}, func(analyses []Analysis) error {
			outcomes = Outcomes(analyses)
			return nil
		})
	case Reapply:
		err = s.ifUnchanged(ctx, t.status, func(tx *pgsource.Tx, e export.Entry) error {
			outcome, err := reapply(ctx, tx, e)
			outcomes = []*Outcome{outcome}
			return err
		})
	case Prune:
		err = s.ifUnchanged(ctx, t.status, func(tx *pgsource.Tx, e export.Entry) error {
			if _, err := revert(ctx, tx, func() ([]export.Entry, error) { return []export.Entry{e}, nil }, RevertOptions{}); err != nil {
				return err
			}
			return export.Forget(ctx, tx, e)
		})
	}
	return outcomes, err
}

// ifUnchanged runs work on an entry in a writing transaction, unless another
// command has put it in another state since the refresh was planned.
func (s *Session) ifUnchanged(ctx context.Context, planned Status, work func(*pgsource.Tx, export.Entry) error) error {
	return s.Writing(ctx, planned.Subject.Table, func(tx *pgsource.Tx) error {
		e, found, err := export.Relist(ctx, tx, planned.Entry)
		if err != nil || !found || stateOf(e) != planned.State {
			return err
		}
		return work(tx, e)
	})
}

func reapply(ctx context.Context, tx *pgsource.Tx, e export.Entry) (*Outcome, error) {
	stored, err := export.Load(ctx, tx, e.Subject, e.Applied.Version)
	if errors.Is(err, export.ErrNotStored) {
		// The applied version was of the column's earlier type.
		stored, err = export.Load(ctx, tx, e.Subject, 0)
	}
	if err != nil {
		return nil, err
	}
	return installLater(ctx, tx, stored, ApplyOptions{InstallOptions: export.InstallOptions{MaxSize: e.Applied.MaxSize}})
}

// TrackRenames records the present names of what is stored, by which it is found again after a restore.
func (s *Session) TrackRenames(ctx context.Context) error {
	return s.Conn.Write(ctx, func(tx *pgsource.Tx) error { return export.TrackRenames(ctx, tx) })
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
