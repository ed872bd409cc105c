package manage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
)

// EvalOptions say which methods to compare, and on how many queries.
type EvalOptions struct {
	Recipe
	Limits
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

// Eval runs the standard workload against each method and the planner. It writes nothing.
func (s *Session) Eval(ctx context.Context, targets []pgsource.Target, o EvalOptions, done func([]Evaluation) error) error {
	for _, target := range mergeTargets(targets) {
		var all []Evaluation
		err := s.Reading(ctx, target, o.Recipe, o.Limits, func(tx *pgsource.Tx, plan *sampling.Plan) (err error) {
			if plan.Fraction < 1 {
				s.Note("the answers come from the sample too, which flatters every method but the planner; queries that few sampled rows meet are left out")
			}
			if target.Group {
				all, err = s.evalJoint(ctx, tx, target, plan, o)
				return err
			}
			return plan.Read(ctx, tx, func(r sampling.Result) error {
				if !sameTable(r.Subject.Table, target.Table) {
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

func evalColumn(ctx context.Context, tx *pgsource.Tx, r sampling.Result, fraction float64, o EvalOptions) ([]Evaluation, error) {
	probes := slices.DeleteFunc(workload.Standard(r.Distribution, o.Queries, uint64(o.Seed)), func(p workload.Probe) bool { return isGuess(p, fraction) })
	planned, err := tx.PlannedRows(ctx, Queries(r.Subject, probes))
	if err != nil {
		return nil, err
	}
	evaluations := []Evaluation{{Subject: r.Subject, Method: PlannerMethod, Errors: workload.Score(probes, planned)}}
	if stats, err := tx.Statistics(ctx, r.Subject); err != nil {
		return nil, err
	} else if stats != nil {
		evaluations[0].Size = len(stats.MCVs) + stats.Bins()
	}
	for _, options := range o.Methods {
		e, err := evalMethod(ctx, r, options, probes)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", r.Subject, err)
		}
		evaluations = append(evaluations, e)
	}
	return evaluations, nil
}

func evalMethod(ctx context.Context, r sampling.Result, options builders.Options, probes []workload.Probe) (Evaluation, error) {
	e := Evaluation{Subject: r.Subject, Method: options.Method}
	start := time.Now()
	built, err := builders.Build(ctx, r.Distribution, options)
	if tooSlow := new(builders.TooSlowError); errors.As(err, &tooSlow) {
		e.Failure = err.Error()
		return e, nil
	} else if err != nil {
		return e, err
	}
	h := built.Histogram
	e.BuildTime, e.Size, h.Wide = time.Since(start), h.Size(), r.Wide
	e.Errors = workload.ScoreFunc(probes, func(p workload.Probe) float64 { return h.Count(p.Box[0]) })
	c := r.Subject.Columns[0]
	if model := planner.CompileModel(h, planner.Options{Indexed: c.Indexed, Enum: c.Enum}); model != nil {
		e.Applied = new(workload.ScoreFunc(probes, func(p workload.Probe) float64 { return model.Estimate(p.Box[0]) }))
	}
	return e, nil
}
