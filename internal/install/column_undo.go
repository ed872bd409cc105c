package install

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/internal/planner/elements"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// saved is what a column's install replaced.
type saved struct {
	// fits is false if there was nothing, or nothing that can be put back. Then flaw says why not.
	fits bool
	flaw error
	// stats is nil unless it fits, and for arrays.
	stats *planner.Statistics
	// text is the same as the server printed it, so that it goes back to the letter.
	text statsText
}

// readSaved trusts nothing of what it reads: the planner would crash on arrays that do not fit together.
func readSaved(ctx context.Context, tx *pgsource.Tx, e store.Entry) (s saved, err error) {
	var found, hasCorrelation bool
	var correlation *float32
	// A schema of version 1 has no columns for the correlation.
	err = tx.QueryRow(ctx, `
		SELECT (saved).null_frac IS NOT NULL, coalesce((saved).null_frac, 0), coalesce((saved).n_distinct, 0),
			coalesce((saved).most_common_vals, ''), coalesce((saved).most_common_freqs, ''), coalesce((saved).histogram_bounds, ''),
			coalesce((SELECT greatest(avg_width, 0) FROM pghisto.versions v WHERE v.target = i.target AND v.version = i.version), 0),
			coalesce(has_saved_correlation, false), saved_correlation
		FROM (SELECT target, version, saved, to_json(installs) AS whole FROM pghisto.installs WHERE target = $1) i,
			json_to_record(whole) AS later (has_saved_correlation boolean, saved_correlation real)`, e.ID,
	).Scan(&found, &s.text.nullFrac, &s.text.distinct, &s.text.mcvs, &s.text.freqs, &s.text.bounds, &s.text.width, &hasCorrelation, &correlation)
	if err != nil || !found {
		return s, err
	}
	switch {
	case hasCorrelation && correlation == nil:
		s.text.correlation = "NULL::real"
	case hasCorrelation && *correlation >= -1 && *correlation <= 1:
		s.text.correlation = fmt.Sprintf("real '%v'", *correlation)
	default:
		s.text.correlation = keptCorrelation
	}
	s.flaw = tx.Try(ctx, func() (err error) {
		s.stats, err = s.text.parse(ctx, tx, e.Subject)
		return err
	})
	s.fits = s.flaw == nil
	if ctx.Err() != nil || pgsource.IsTransient(s.flaw) {
		return s, s.flaw
	}
	return s, nil
}

// parse returns the statistics, ranked, or why the column cannot have them. Those of arrays are only checked.
func (t statsText) parse(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) (*planner.Statistics, error) {
	c := s.Columns[0]
	stats := &planner.Statistics{Kind: c.Kind, NullFrac: t.nullFrac, Distinct: t.distinct}
	if c.Array && t.mcvs == "{}" {
		// From 19 on, ANALYZE keeps the least frequency even if it lists no element.
		t.mcvs = ""
	}
	var mcvs, bounds []string
	var plain bool
	err := tx.QueryRow(ctx, `
		SELECT m, f, b, (SELECT bool_and(dimensions ~ '^\[1:\d+\]$' IS TRUE) IS NOT FALSE
			FROM (VALUES (m::text, array_dims(m)), (f::text, array_dims(f)), (b::text, array_dims(b))) a (whole, dimensions) WHERE whole IS NOT NULL)
		FROM (SELECT nullif($1, '')::text[], nullif($2, '')::real[], nullif($3, '')::text[]) arrays (m, f, b)`, t.mcvs, t.freqs, t.bounds,
	).Scan(&mcvs, &stats.Freqs, &bounds, &plain)
	if err != nil {
		return nil, err
	}
	if !plain || math.IsInf(float64(t.distinct), 0) {
		return nil, errors.New("an array is empty or nested, or a count is infinite")
	}
	values, err := tx.Cast(ctx, c, slices.Concat(mcvs, bounds))
	if err != nil {
		return nil, err
	}
	stats.MCVs, stats.Bounds = slices.Clip(values[:len(mcvs)]), values[len(mcvs):]
	if err := tx.Rank(ctx, c, stats.Values()); err != nil {
		return nil, err
	}
	if c.Array {
		return nil, errors.Join((&planner.Statistics{NullFrac: t.nullFrac}).Validate(), elements.CheckNumbers(stats.Freqs, len(mcvs)))
	}
	if err := checkDeclaredType(ctx, tx, s, stats); err != nil && !isUntrusted(err) {
		return nil, err
	}
	if err := stats.Validate(); err != nil {
		return nil, err
	}
	return stats, nil
}

func (column) Baseline(ctx context.Context, tx *pgsource.Tx, e store.Entry) ([]*planner.Statistics, error) {
	if e.Applied == nil || !e.Applied.Current {
		return Setting{}.presentStatistics(ctx, tx, e.Subject)
	}
	s, err := readSaved(ctx, tx, e)
	return []*planner.Statistics{s.stats}, err
}

// Undo keeps statistics that ANALYZE has written since, which are newer than the saved ones, unless force is set.
func (column) Undo(ctx context.Context, tx *pgsource.Tx, e store.Entry, force bool) (change Change, err error) {
	s := e.Subject
	var hasPresent bool
	if err := tx.QueryRow(ctx, "SELECT (pghisto.present_statistics($1)).null_frac IS NOT NULL", e.ID).Scan(&hasPresent); err != nil {
		return change, err
	}
	switch {
	case !e.Intact:
		change.Summary = "its type has changed, so there are no statistics to put back"
	case !e.Applied.Current && hasPresent && !force:
		change.Summary = "ANALYZE has written newer statistics, which stay"
	default:
		if change, err = putBack(ctx, tx, e); err != nil {
			return change, err
		}
	}
	// A target that the user has set since the pin is theirs.
	if from := e.Applied.PinnedFrom; from != nil && s.Columns[0].StatisticsTarget == 0 {
		change.Summary += "; unpinned"
		change.add(setTarget(s.Table, s.Columns[0], *from))
	}
	return change, nil
}

func putBack(ctx context.Context, tx *pgsource.Tx, e store.Entry) (Change, error) {
	s, err := readSaved(ctx, tx, e)
	if err != nil {
		return Change{}, err
	}
	if s.fits {
		write, err := writeStats(ctx, tx, e.Subject, s.text)
		return Change{Summary: "put back the earlier statistics", Statements: []string{write}}, err
	}
	change := Change{Summary: "left without statistics, as it was", Statements: []string{removeStats(tx.Version, e.Subject)}}
	if s.flaw != nil {
		change.Summary = "left without statistics"
		change.Notes = []string{fmt.Sprintf("the saved statistics are damaged or no longer fit the column (%v): run ANALYZE on it", s.flaw)}
	}
	return change, nil
}
