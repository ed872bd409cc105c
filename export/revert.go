package export

import (
	"context"
	"fmt"

	"github.com/pghisto/pghisto/pgsource"
)

// PlanRevert returns the change that undoes an applied entry whose columns
// exist. Statistics that ANALYZE has written since are newer than the saved
// ones, and stay unless force is set. It writes nothing.
func PlanRevert(ctx context.Context, tx *pgsource.Tx, e Entry, force bool) (Change, error) {
	s := e.Subject
	change, err := beginChange(ctx, tx, s)
	if err != nil {
		return change, err
	}
	if len(s.Columns) > 1 {
		err = planJointRevert(ctx, tx, e, &change)
	} else {
		err = planColumnRevert(ctx, tx, e, force, &change)
	}
	change.add(fmt.Sprintf("DELETE FROM pghisto.installs WHERE target = %d", e.ID), restoreSize(tx.Version, s.Table))
	return change, err
}

func planColumnRevert(ctx context.Context, tx *pgsource.Tx, e Entry, force bool, change *Change) error {
	s := e.Subject
	var saved statsText
	var hasSaved, hasPresent bool
	var width int
	if err := tx.QueryRow(ctx, `
		SELECT (saved).null_frac IS NOT NULL, (pghisto.present_statistics(target)).null_frac IS NOT NULL,
			coalesce((saved).null_frac, 0), coalesce((saved).n_distinct, 0),
			coalesce((saved).most_common_vals, ''), coalesce((saved).most_common_freqs, ''), coalesce((saved).histogram_bounds, ''),
			coalesce((SELECT avg_width FROM pghisto.versions v WHERE v.target = i.target AND v.version = i.version), 0)
		FROM pghisto.installs i WHERE target = $1`, e.ID,
	).Scan(&hasSaved, &hasPresent, &saved.nullFrac, &saved.distinct, &saved.mcvs, &saved.freqs, &saved.bounds, &width); err != nil {
		return err
	}
	if hasSaved && e.Intact {
		if fits, err := saved.fits(ctx, tx, s.Columns[0]); err != nil {
			return err
		} else if hasSaved = fits; !fits {
			change.Notes = append(change.Notes, "the saved statistics hold values that the column's type no longer has: run ANALYZE on it")
		}
	}
	switch {
	case !e.Intact:
		change.Summary = "its type has changed, so there are no statistics to put back"
	case !e.Applied.Current && hasPresent && !force:
		change.Summary = "ANALYZE has written newer statistics, which stay"
	case hasSaved:
		change.Summary = "put back the earlier statistics"
		writer, err := statsWriter(ctx, tx, s)
		if err != nil {
			return err
		}
		change.add(writeStats(writer, s, saved, width))
	default:
		change.Summary = "left without statistics, as it was"
		change.add(removeStats(tx.Version, s))
	}
	// A target that the user has set since the pin is theirs.
	if from := e.Applied.PinnedFrom; from != nil && s.Columns[0].StatisticsTarget == 0 {
		change.Summary += "; unpinned"
		change.add(setTarget(s.Table, s.Columns[0], *from))
	}
	return nil
}

// fits reports whether c's type still takes the values, which a renamed enum label or a new constraint can prevent.
func (t statsText) fits(ctx context.Context, tx *pgsource.Tx, c pgsource.Column) (bool, error) {
	if !c.Domain && !c.Enum {
		return true, nil
	}
	err := tx.Try(ctx, func() error {
		return tx.Run(ctx, fmt.Sprintf("SELECT cardinality(%s::%s[]), cardinality(%s::%[2]s[])", textOrNull(t.mcvs), c.Type, textOrNull(t.bounds)))
	})
	if pgsource.IsBadValue(err) {
		return false, nil
	}
	return err == nil, err
}
