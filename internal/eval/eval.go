// Package eval compares the methods and the planner on a user's own columns.
package eval

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/analyze"
	"github.com/pghisto/pghisto/internal/install"
	"github.com/pghisto/pghisto/internal/judge"
	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/internal/session"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/internal/workload/boxes"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
)

// Options say which methods to compare, and on how many queries.
type Options struct {
	session.Recipe
	session.Limits
	// Methods holds the options of each method to run.
	Methods []builders.Options
	Queries int
}

// PlannerMethod names the planner's present estimates among the methods.
const PlannerMethod = "planner"

// Evaluation is how well one method estimates one subject.
type Evaluation struct {
	Subject pgsource.Subject
	Method  string
	// Size is buckets or cells, and for the planner its common values and bins.
	Size      int
	BuildTime time.Duration
	// Errors are those of estimates from the histogram itself.
	Errors workload.Summary
	// Applied is what the planner's errors would be with it, by our model of the planner. It may be nil.
	Applied *workload.Summary
	// Failure says why the method did not run.
	Failure string
}

// Run runs the standard workload against each method and the planner. It writes nothing.
func Run(ctx context.Context, s *session.Session, targets []pgsource.Target, o Options, done func([]Evaluation) error) error {
	for _, target := range analyze.MergeTargets(targets) {
		var all []Evaluation
		err := s.Reading(ctx, target, o.Recipe, o.Limits, func(tx *pgsource.Tx, plan *sampling.Plan) (err error) {
			if plan.Fraction < 1 {
				s.Note("the answers come from the sample too, which flatters every method but the planner; queries that few sampled rows meet are left out")
			}
			if target.Group {
				all, err = evalJoint(ctx, tx, target, plan, o)
				return err
			}
			return plan.Read(ctx, tx, func(r sampling.Result) error {
				if !store.SameTable(r.Subject.Table, target.Table) {
					return nil
				}
				evaluations, err := evalColumn(ctx, tx, r, plan.Fraction, o)
				all = append(all, evaluations...)
				return err
			})
		})
		if err == nil {
			err = done(all)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func evalColumn(ctx context.Context, tx *pgsource.Tx, r sampling.Result, fraction float64, o Options) ([]Evaluation, error) {
	probes := slices.DeleteFunc(workload.Standard(r.Distribution, o.Queries, uint64(o.Seed)), func(p workload.Probe) bool { return analyze.IsGuess(p, fraction) })
	present, err := evalPlanner(ctx, tx, r.Subject, probes)
	if err != nil {
		return nil, err
	}
	evaluations := []Evaluation{present}
	for _, options := range o.Methods {
		e := Evaluation{Subject: r.Subject, Method: options.Method}
		start := time.Now()
		built, _, err := analyze.BuildColumn(ctx, r, options)
		e.BuildTime = time.Since(start)
		if tooSlow, found := errors.AsType[*builders.TooSlowError](err); found {
			e.BuildTime, e.Failure = 0, tooSlow.Error()
		} else if err != nil {
			return nil, err
		} else if err := e.score(ctx, tx, built, probes, analyze.Ends(r.Distribution)); err != nil {
			return nil, err
		}
		evaluations = append(evaluations, e)
	}
	return evaluations, nil
}

// evalPlanner returns the evaluation of the planner as it is.
func evalPlanner(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject, probes []workload.Probe) (Evaluation, error) {
	planned, err := judge.Estimates(ctx, tx, s, probes)
	if err != nil {
		return Evaluation{}, err
	}
	e := Evaluation{Subject: s, Method: PlannerMethod, Errors: workload.Score(probes, planned)}
	for i := range s.Columns {
		stats, err := tx.Statistics(ctx, pgsource.Subject{Table: s.Table, Columns: s.Columns[i : i+1]})
		if err != nil {
			return e, err
		}
		if stats != nil {
			e.Size += len(stats.MCVs) + stats.Bins()
		}
	}
	return e, nil
}

// score fills in the errors of s on the probes, and those that the planner would make with what apply compiles of it.
func (e *Evaluation) score(ctx context.Context, tx *pgsource.Tx, s *store.Stored, probes []workload.Probe, ends []histogram.Value) error {
	s.Probes = probes
	e.Size = s.Size()
	e.Errors = workload.ScoreFunc(probes, func(p workload.Probe) float64 { return s.Count(p.Box) })
	rows := s.Rows()
	if rows == 0 {
		return nil
	}
	statistic, err := install.Compile(ctx, tx, s, new(0.0))
	if err != nil {
		return err
	}
	if selectivity := statistic.Selectivity(rows, ends); selectivity != nil {
		e.Applied = new(workload.ScoreFunc(probes, func(p workload.Probe) float64 { return planner.ClampRows(selectivity(p.Box) * rows) }))
	}
	return nil
}

// evalJoint returns the planner's evaluation on the mixed workload, and then the histogram's.
func evalJoint(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, plan *sampling.Plan, o Options) (evaluations []Evaluation, err error) {
	var cells int
	if len(o.Methods) > 0 {
		cells = o.Methods[0].Buckets
	}
	err = plan.ReadJoint(ctx, tx, func(r sampling.JointResult) error {
		if !store.SameTable(r.Subject.Table, target.Table) {
			return nil
		}
		evaluations, err = evalGroup(ctx, tx, r, cells, o)
		return err
	})
	return evaluations, err
}

func evalGroup(ctx context.Context, tx *pgsource.Tx, r sampling.JointResult, cells int, o Options) ([]Evaluation, error) {
	start := time.Now()
	s, err := analyze.BuildGroup(r, cells, 1)
	if err != nil {
		return nil, err
	}
	built := Evaluation{Subject: r.Subject, Method: s.Method, BuildTime: time.Since(start)}
	probes := boxes.Probes(r.Sample, o.Queries, uint64(o.Seed))
	present, err := evalPlanner(ctx, tx, r.Subject, probes)
	if err != nil {
		return nil, err
	}
	err = built.score(ctx, tx, s, probes, nil)
	return []Evaluation{present, built}, err
}
