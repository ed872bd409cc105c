package manage

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
)

// AnalyzeOptions say how to build histograms and whether to install them.
type AnalyzeOptions struct {
	Recipe
	Limits
	// Apply is nil to leave the planner alone.
	Apply *ApplyOptions
}

// Analysis describes a histogram that was stored.
type Analysis struct {
	Subject pgsource.Subject
	// Root is false for a partition or child of the table that was named.
	Root                          bool
	Version, Buckets              int
	Method, Sample                string
	Exact                         bool
	Rows, NullFrac, Distinct, SSE float64
	// Outcome is nil unless it was to be applied.
	Outcome *Outcome
}

// Describe returns the analysis of a stored histogram.
func Describe(s *export.Stored) Analysis {
	a := Analysis{
		Subject: s.Subject, Root: true, Version: s.Version, Buckets: s.Size(), Method: s.Method, Sample: s.Sample,
		Exact: s.Exact, Rows: s.Rows(), SSE: s.SSE,
	}
	if h := s.Histogram; h != nil {
		a.NullFrac, a.Distinct = h.NullFraction(), h.Distinct()
	}
	return a
}

// Analyze builds and stores the histograms of the targets. The columns of one
// table are read in one scan, and stored and applied in one transaction, after
// which done is called.
func (s *Session) Analyze(ctx context.Context, targets []pgsource.Target, o AnalyzeOptions, done func([]Analysis) error) error {
	targets = groupsLast(mergeTargets(targets), isGroup)
	if err := s.Conn.Read(ctx, func(tx *pgsource.Tx) error { return checkAnalyze(ctx, tx, targets, o.Apply) }); err != nil {
		return err
	}
	for _, target := range targets {
		for _, c := range target.Table.Columns {
			if target.Whole && !c.Supported {
				s.notef("%s.%s: skipped, since its type %s is not supported", target.Table, c, c.Type)
			}
		}
		analyses, err := s.analyze(ctx, target, o)
		if err == nil {
			err = done(analyses)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// mergeTargets joins the single columns of each table into one target.
func mergeTargets(targets []pgsource.Target) (merged []pgsource.Target) {
	for _, t := range targets {
		i := slices.IndexFunc(merged, func(m pgsource.Target) bool { return !m.Group && sameTable(m.Table, t.Table) })
		if t.Group || i < 0 {
			merged = append(merged, t)
			continue
		}
		added := slices.DeleteFunc(slices.Clone(t.Columns), func(c pgsource.Column) bool { return slices.Contains(merged[i].Columns, c) })
		merged[i].Columns, merged[i].Whole = slices.Concat(merged[i].Columns, added), merged[i].Whole || t.Whole
	}
	return merged
}

// checkAnalyze finds a lack of rights before a long scan rather than after.
func checkAnalyze(ctx context.Context, tx *pgsource.Tx, targets []pgsource.Target, apply *ApplyOptions) error {
	if err := export.CheckWritable(ctx, tx); err != nil {
		return err
	}
	for _, t := range targets {
		if apply != nil {
			if err := checkApply(ctx, tx, t.Table, t.Group, apply.Pin); err != nil {
				return err
			}
		}
		if err := export.CheckStore(ctx, tx, t.Table); err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) analyze(ctx context.Context, target pgsource.Target, o AnalyzeOptions) ([]Analysis, error) {
	const spoolShare = 8
	built := &spool{room: o.Memory / spoolShare}
	defer built.close()
	o.Command, o.Build.Seed = analyzeCommand, uint64(o.Seed)
	recipe, err := json.Marshal(o.Recipe)
	if err != nil {
		return nil, err
	}
	var changes map[uint32]pgsource.Changes
	if err := s.Conn.Read(ctx, func(tx *pgsource.Tx) (err error) {
		changes, err = tx.Changes(ctx, target.Table)
		return err
	}); err != nil {
		return nil, err
	}
	err = s.Reading(ctx, target, o.Recipe, o.Limits, func(tx *pgsource.Tx, plan *sampling.Plan) error {
		// One time for all, by which the versions of a table and its partitions are matched.
		started := time.Now().Truncate(time.Microsecond)
		keep := func(stored *export.Stored) error {
			stored.CreatedAt, stored.Options, stored.Sample = started, recipe, plan.String()
			stored.Changes = changes[stored.Table.OID].Of(stored.Table)
			return built.add(stored)
		}
		if target.Group {
			return s.buildJoint(ctx, tx, target, plan, o, keep)
		}
		return s.buildColumns(ctx, tx, target, plan, o.Build, keep)
	})
	if err != nil {
		return nil, err
	}
	return s.store(ctx, target, built, o.Apply)
}

func (s *Session) buildColumns(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, plan *sampling.Plan, o builders.Options, keep func(*export.Stored) error) error {
	independent, err := independentProbes(ctx, tx, target, plan)
	if err != nil {
		return err
	}
	tables := len(plan.Tree.Tables())
	return plan.Read(ctx, tx, func(r sampling.Result) error {
		built, err := builders.Build(ctx, r.Distribution, o)
		if err != nil {
			return fmt.Errorf("%s: %w", r.Subject, err)
		}
		built.Histogram.Wide = r.Wide
		for _, note := range append(r.Notes, built.Notes...) {
			if sameTable(r.Subject.Table, target.Table) {
				s.notef("%s: %s", r.Subject, note)
			}
		}
		probes, found := independent[keyOf(r.Subject)]
		if !found {
			probes = probesOf(r, plan.Fraction, tables)
		}
		return keep(&export.Stored{
			Subject: r.Subject, Method: built.Method, SampleRows: r.RowsRead, Exact: r.Exact,
			SSE: built.SSE, Width: r.Width, Histogram: built.Histogram, Probes: probes,
		})
	})
}

// store saves and applies in one transaction, so that a failure leaves neither.
func (s *Session) store(ctx context.Context, target pgsource.Target, built *spool, apply *ApplyOptions) (analyses []Analysis, err error) {
	err = s.Writing(ctx, target.Table, func(tx *pgsource.Tx) error {
		if apply != nil {
			// DDL locks a parent before its partitions, and the other order could deadlock with it.
			if _, err := export.Lock(ctx, tx, pgsource.Subject{Table: target.Table}); err != nil {
				return err
			}
		}
		return built.each(func(stored *export.Stored) (err error) {
			if err := export.CheckStore(ctx, tx, stored.Table); err != nil {
				return err
			}
			if stored.Subject, err = tx.Reread(ctx, stored.Subject); err != nil {
				return err
			}
			if err := export.Save(ctx, tx, stored); err != nil {
				return err
			}
			a := Describe(stored)
			if a.Root = sameTable(stored.Table, target.Table); apply != nil {
				o := *apply
				o.Fresh, o.Many = stored.Sample == sampling.Full || stored.Table.Kind == pgsource.ForeignTable, built.len() > fewInstalls
				o.Recent = true
				if a.Outcome, err = Install(ctx, tx, stored, o); err != nil {
					return err
				}
			}
			analyses = append(analyses, a)
			return nil
		})
	})
	return analyses, err
}
