package training

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/feedback/learn"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/install"
	"github.com/pghisto/pghisto/internal/judge"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

const (
	// mostTrials predicates are tested, each at the price of an EXPLAIN.
	mostTrials = 400
	// sizeDoubt is the factor between a table's logged and planned size that is worth a word.
	sizeDoubt = 1.25
	// leastCoverage is the share of a table that records alone must account for. The
	// planner keeps shares, so the rest would be spread over the rows that they speak of.
	leastCoverage = 0.8
)

// Options say how to train and what to do with the result.
type Options struct {
	Recipe
	// Wanted are the subjects that the user named.
	Wanted Selection
	// Apply is nil to leave the planner alone. Its Force also overrules the held-out test.
	Apply *install.Options
	// Replace forgets the records that were stored before.
	Replace bool
	// DryRun writes nothing.
	DryRun bool
}

// Result is what came of training on one subject.
type Result struct {
	Subject pgsource.Subject
	// Records were trained on, and New of all those given had not been stored before.
	Records, New int
	// Source is what the learner started from.
	Source string
	// Verdict is nil if nothing was learned.
	Verdict *Verdict
	// Refusal says why no histogram was kept, and is empty if one was.
	Refusal string
	// Version is 0 unless the histogram was stored.
	Version, Size int
	// Outcome is nil unless it was to be applied.
	Outcome *install.Outcome
	Notes   []string
}

// job is the training of one subject.
type job struct {
	Options
	Result
	conn         *pgsource.Conn
	known        *knowledge
	observations []learn.Observation
}

// Train adds the evidence to the subject's stored records, learns from them all,
// and stores and applies the histogram if it beats the planner on held-out records.
func Train(ctx context.Context, conn *pgsource.Conn, e *Evidence, o Options) (*Result, error) {
	j := &job{Options: o, Result: Result{Subject: e.Subject}, conn: conn}
	records, err := j.record(ctx, e.Records)
	if err != nil {
		return nil, err
	}
	if err := conn.Inspect(ctx, func(tx *pgsource.Tx) error { return j.prepare(ctx, tx, records, e.TableRows) }); err != nil {
		return nil, err
	}
	if j.Refusal == "" {
		err = j.run(ctx)
	}
	return &j.Result, err
}

// record returns the stored records together with the new ones, and stores those.
func (j *job) record(ctx context.Context, fresh []store.Record) (records []store.Record, err error) {
	merge := func(tx *pgsource.Tx) (err error) {
		if !j.Replace {
			records, err = store.LoadRecords(ctx, tx, j.Subject)
		}
		records = tidy(append(records, fresh...), MaxRecords)
		for _, r := range records {
			if r.StoredAt.IsZero() {
				j.New++
			}
		}
		return err
	}
	if j.DryRun {
		err = j.conn.Read(ctx, merge)
		return records, err
	}
	target := install.TargetOf(j.Subject)
	err = install.Commit(ctx, j.conn, install.Storing(nil, target), func(t *install.Transaction) error {
		// Nothing is to be stored for a role that could not then apply it.
		if err := install.Check(ctx, t.Tx, install.Storing(j.Apply, target)); err != nil {
			return err
		}
		if err := merge(t.Tx); err != nil || j.New == 0 {
			return err
		}
		return t.SaveRecords(ctx, j.Subject, records)
	})
	return records, err
}

func (j *job) forced() bool { return j.Apply != nil && j.Apply.Force }

func (j *job) notef(format string, args ...any) {
	j.Notes = append(j.Notes, fmt.Sprintf(format, args...))
}

// prepare loads what is known, and sets Refusal if there is nothing to learn from.
func (j *job) prepare(ctx context.Context, tx *pgsource.Tx, records []store.Record, loggedRows float64) error {
	state, err := readState(ctx, tx, j.Subject.Table)
	if err != nil {
		return err
	}
	all := len(records)
	records = slices.DeleteFunc(records, func(r store.Record) bool { return !r.StoredAt.IsZero() && state.outdates(r.StoredAt, r.Changes) })
	if j.Records = len(records); j.Records < all {
		j.notef("left out %s: the table has since changed and been analyzed", render.Plural(float64(all-j.Records), "stored record"))
	}
	if j.Records == 0 {
		j.Refusal = "no record is current"
		return nil
	}
	if records[len(records)-1].LoggedAt.Before(state.analyzed) {
		j.notef("every record is older than the table's last ANALYZE: if its rows have changed since, train on a newer log with --replace")
	}
	if loggedRows > 0 && workload.QError(state.planned, loggedRows) > sizeDoubt {
		j.notef("the log shows %s and the planner assumes %s: the log is old, or the table needs ANALYZE",
			render.Plural(loggedRows, "row"), render.Count(state.planned))
	}
	if j.known, err = loadKnowledge(ctx, tx, j.Subject, state); err != nil {
		return err
	}
	j.Source, j.observations = j.known.source, j.weigh(records)
	if err := j.known.rank(ctx, tx, j.Subject, j.observations); err != nil {
		return err
	}
	if slices.ContainsFunc(j.known.columns, func(c learn.Column) bool { return c.Prior.Size() == 0 }) && (len(j.known.columns) > 1 || j.Method != Auto) {
		j.Refusal = noStatistics
	}
	return j.dropOutgrown()
}

func (j *job) dropOutgrown() (err error) {
	if len(j.known.columns) > 1 {
		return nil
	}
	if j.observations, err = learn.WithoutOutgrown(j.known.columns[0], j.observations); err == nil && len(j.observations) < j.Records {
		j.notef("left out %s: later ones show that rows have since arrived in their ranges", render.Plural(float64(j.Records-len(j.observations)), "record"))
		j.Records = len(j.observations)
	}
	return err
}

const noStatistics = "there are no statistics to start from: run ANALYZE or pghisto analyze first"

func (j *job) run(ctx context.Context) error {
	probes, planned, err := j.askPlanner(ctx)
	if err != nil {
		return err
	}
	if j.Refusal = j.needless(workload.Score(probes, planned)); j.Refusal != "" {
		return nil
	}
	learned, err := j.learn(ctx, j.known, j.observations)
	if err != nil {
		return fmt.Errorf("training on %s: %w", j.Subject, err)
	}
	if j.known.columns[0].Prior.Rows() == 0 && learned.Rows() < leastCoverage*j.known.planned {
		j.Refusal = noStatistics
		return nil
	}
	trials, err := j.holdOut(ctx)
	if err != nil {
		return fmt.Errorf("testing on %s: %w", j.Subject, err)
	}
	j.Verdict, j.Size = new(verdictOf(j.Subject, j.known.planned, trials, planned)), learned.Size()
	if j.Method == Auto && learned.Histogram != nil && contradictory(learned.Histogram, trials, j.known.planned) && !j.forced() {
		j.Verdict.Better, j.Refusal = false, "the records contradict each other or the table's size: check that the log is of this table, run ANALYZE, or train on a shorter log with --replace"
		return nil
	}
	// A method asked for by name is stored to be looked at, however it did.
	if keep := j.Verdict.Better || j.forced() || j.Method != Auto && j.Apply == nil; !keep {
		j.Refusal = j.Verdict.refusal()
	}
	if j.Refusal != "" || j.DryRun {
		return nil
	}
	learned.Probes = probes
	err = j.commit(ctx, learned)
	if pgsource.IsBadValue(err) && slices.ContainsFunc(j.Subject.Columns, func(c pgsource.Column) bool { return c.Domain }) {
		return fmt.Errorf("%w: a learned bound breaks the constraint of a domain; pghisto analyze uses only values from the table", err)
	}
	return err
}

func (j *job) holdOut(ctx context.Context) ([]learn.Trial, error) {
	return learn.HoldOut(j.observations, mostTrials, func(shown []learn.Observation) (learn.Estimator, error) {
		s, err := j.learn(ctx, j.known, shown)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		// The planner would keep the shares, and multiply them by its own row count.
		scale := j.known.planned / max(s.Rows(), 1)
		return func(box []histogram.Filter) float64 { return scale * s.Count(box) }, nil
	})
}

// askPlanner returns the predicates that [learn.HoldOut] tries, in its order, with the planner's estimates.
func (j *job) askPlanner(ctx context.Context) (probes []workload.Probe, planned []float64, err error) {
	for _, o := range learn.HeldOut(j.observations, mostTrials) {
		probes = append(probes, workload.Probe{Box: o.Box, Rows: o.Rows})
	}
	err = j.conn.Inspect(ctx, func(tx *pgsource.Tx) (err error) {
		planned, err = judge.Estimates(ctx, tx, j.Subject, probes)
		return err
	})
	return probes, planned, err
}

// needless says why no histogram could be worth training, if that is so.
func (j *job) needless(present workload.Summary) string {
	switch {
	case j.forced() || j.Method != Auto:
		return ""
	case present.Max <= judge.Negligible*judge.Negligible:
		return fmt.Sprintf("the planner is already within %s× on these records", render.Factor(present.Max))
	case len(j.Subject.Columns) > 1 && present.Over2 == 0 && !j.Wanted.names(j.Subject):
		return "the planner is within 2× on these records, which is not worth a statistics object; --target trains it anyway"
	}
	return ""
}

func (v *Verdict) refusal() string {
	const remedy = "pghisto analyze reads the table instead, and --apply --force installs it anyway"
	if v.Improved == 0 && v.Worsened == 0 && v.Repeats < v.Before.Queries {
		return "no record bears out another: log more queries, or the same ones again; " + remedy
	}
	return "it is not better than the planner on held-out records; " + remedy
}

// commit saves and applies in one transaction, so that a failure leaves neither.
func (j *job) commit(ctx context.Context, s *store.Stored) (err error) {
	s.Method, s.Sample, s.Changes = string(j.Method), "feedback", j.known.changes
	if s.Options, err = json.Marshal(recipe{trainCommand, j.Method, j.Buckets}); err != nil {
		return err
	}
	if j.Method != Auto {
		j.notef("%s keeps nothing of the present statistics, not even where no query has asked", j.Method)
	}
	s.Subject = j.Subject
	return install.Commit(ctx, j.conn, install.Storing(j.Apply, install.TargetOf(j.Subject)), func(t *install.Transaction) error {
		if err := t.Save(ctx, s); err != nil {
			return err
		}
		j.Version = s.Version
		if j.Apply == nil {
			return nil
		}
		if j.Outcome, err = t.Install(ctx, s); err == nil {
			j.Outcome.Exact = true // The histogram is not, but the counts of its probes are.
		}
		return err
	})
}
