package manage

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/builders/joint"
	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/internal/workload/boxes"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
)

const (
	// jointMethod is the one method for several columns.
	jointMethod = "auto"
	// Partitions share the cells, since a query plans each of them, but get at
	// least fewestCells: enough for every combination of NULLs, twice over.
	fewestCells = 2 << histogram.MaxColumns
	// sampledPerCell keeps a small sample's accidents out of the histogram.
	sampledPerCell = 8
	// A group is judged by jointProbes queries, about 150 of each kind.
	// Partitions share them, but get at least fewestJointProbes each.
	jointProbes, fewestJointProbes = 1200, 240
	// A sample of under smallJointSample rows, 30 to a cell, is not to be its
	// own judge: a second one of jointCheckRows is.
	smallJointSample, jointCheckRows = 300_000, 1_000_000
	// Where a sampled row stands for over coarseSample rows, a probe needs
	// fewestJointHits sampled rows for its count to mean something.
	coarseSample, fewestJointHits = 5, 10
)

// buildJoint reads the plan's tree, and calls keep for each histogram to store, children first.
func (s *Session) buildJoint(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, plan *sampling.Plan, o AnalyzeOptions, keep func(*export.Stored) error) error {
	if err := checkJointOptions(o.Build); err != nil {
		return err
	}
	independent, err := independentJointProbes(ctx, tx, target, plan)
	if err != nil {
		return err
	}
	leaves := len(plan.Tree.Leaves())
	return plan.ReadJoint(ctx, tx, func(r sampling.JointResult) error {
		for _, note := range r.Notes {
			if sameTable(r.Subject.Table, target.Table) {
				s.notef("%s: %s", r.Subject, note)
			}
		}
		stored, err := jointOf(r, o.Build.Buckets, leaves)
		if err != nil {
			return err
		}
		if stored.Probes = independent[keyOf(r.Subject)]; stored.Probes == nil {
			stored.Probes = jointProbesOf(r, leaves)
		}
		return keep(stored)
	})
}

func checkJointOptions(o builders.Options) error {
	if o != (builders.Options{Method: o.Method, Buckets: o.Buckets, Seed: o.Seed}) || cmp.Or(o.Method, jointMethod) != jointMethod {
		return fmt.Errorf("a group of columns is built by --method %s alone, whose one option is --buckets: leave the others out, or analyze the group on its own", jointMethod)
	}
	return nil
}

// jointOf builds the histogram of one table, of as many cells as suit it if cells is 0.
func jointOf(r sampling.JointResult, cells, leaves int) (*export.Stored, error) {
	if cells == 0 {
		if cells = joint.DefaultCells; !r.Subject.Table.Inherited {
			cells /= leaves
		}
		if !r.Exact {
			cells = min(cells, r.Sample.Len()/sampledPerCell)
		}
		cells = max(cells, fewestCells)
	}
	j, err := joint.Build(r.Sample, cells)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.Subject, err)
	}
	return &export.Stored{Subject: r.Subject, Method: jointMethod, SampleRows: float64(r.Sample.Len()), Exact: r.Exact, Joint: j}, nil
}

// jointProbesOf returns the queries by which an apply of r's group will be judged.
func jointProbesOf(r sampling.JointResult, leaves int) []workload.Probe {
	if r.Subject.Table.Inherited {
		return nil // Conditions are estimated from the children's statistics.
	}
	scale := r.Sample.Scale()
	return slices.DeleteFunc(boxes.Probes(r.Sample, max(jointProbes/leaves, fewestJointProbes), checkSeed), func(p workload.Probe) bool {
		return scale > coarseSample && p.Rows < fewestJointHits*scale
	})
}

// secondPlan plans another sample of about checkRows if the plan's has fewer than smallRows, and else returns nil.
func secondPlan(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, plan *sampling.Plan, smallRows, checkRows float64) (*sampling.Plan, error) {
	if plan.Fraction >= 1 || plan.Rows < 0 || plan.Rows*plan.Fraction >= smallRows {
		return nil, nil
	}
	options := plan.Options
	options.Size, options.Seed, options.Progress = sampling.Size{Fraction: min(checkRows/plan.Rows, 1)}, plan.Seed+1, nil
	return sampling.NewPlan(ctx, tx, target, options)
}

// independentJointProbes returns probes from a second sample if the plan's is small, and else nil.
func independentJointProbes(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, plan *sampling.Plan) (map[subjectKey][]workload.Probe, error) {
	second, err := secondPlan(ctx, tx, target, plan, smallJointSample, jointCheckRows)
	if second == nil {
		return nil, err
	}
	probes := map[subjectKey][]workload.Probe{}
	return probes, second.ReadJoint(ctx, tx, func(r sampling.JointResult) error {
		probes[keyOf(r.Subject)] = jointProbesOf(r, len(second.Tree.Leaves()))
		return nil
	})
}

// evalJoint returns the planner's evaluation on the mixed workload, and then the histogram's.
func (s *Session) evalJoint(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, plan *sampling.Plan, o EvalOptions) (evaluations []Evaluation, err error) {
	var cells int
	if len(o.Methods) > 0 {
		cells = o.Methods[0].Buckets
	}
	err = plan.ReadJoint(ctx, tx, func(r sampling.JointResult) error {
		if !sameTable(r.Subject.Table, target.Table) {
			return nil
		}
		evaluations, err = evalGroup(ctx, tx, r, cells, o)
		return err
	})
	return evaluations, err
}

func evalGroup(ctx context.Context, tx *pgsource.Tx, r sampling.JointResult, cells int, o EvalOptions) ([]Evaluation, error) {
	start := time.Now()
	s, err := jointOf(r, cells, 1)
	if err != nil {
		return nil, err
	}
	built := Evaluation{Subject: r.Subject, Method: jointMethod, Size: s.Size(), BuildTime: time.Since(start)}
	s.Probes = boxes.Probes(r.Sample, o.Queries, uint64(o.Seed))
	built.Errors = workload.ScoreFunc(s.Probes, func(p workload.Probe) float64 { return s.Count(p.Box) })
	planned, err := tx.PlannedRows(ctx, Queries(r.Subject, s.Probes))
	if err != nil {
		return nil, err
	}
	present := Evaluation{Subject: r.Subject, Method: PlannerMethod, Errors: workload.Score(s.Probes, planned)}
	for i := range s.Columns {
		if stats, err := tx.Statistics(ctx, pgsource.Subject{Table: s.Table, Columns: s.Columns[i : i+1]}); err != nil {
			return nil, err
		} else if stats != nil {
			present.Size += len(stats.MCVs) + stats.Bins()
		}
	}
	if !s.Table.Inherited && s.Rows() > 0 {
		built.Applied, err = scoreList(ctx, tx, s)
	}
	return []Evaluation{present, built}, err
}

// scoreList returns the errors that the planner would make on s's probes with s applied.
func scoreList(ctx context.Context, tx *pgsource.Tx, s *export.Stored) (*workload.Summary, error) {
	list, err := export.CompileJoint(ctx, tx, s, 0)
	if err != nil {
		return nil, err
	}
	rows := s.Rows()
	return new(workload.ScoreFunc(s.Probes, func(p workload.Probe) float64 { return list.Estimate(p.Box) * rows })), nil
}
