package export

import (
	"context"
	"fmt"
	"math"

	"github.com/pghisto/pghisto/internal/pgstats"
	"github.com/pghisto/pghisto/internal/planner"
	"github.com/pghisto/pghisto/pgsource"
)

// InstallOptions say how to install a histogram.
type InstallOptions struct {
	// Pin keeps ANALYZE and autovacuum from overwriting the statistics.
	Pin bool
	// MaxSize bounds the entries that the planner gets. 0 is the default.
	MaxSize int
	// Fresh says that the histogram's row count is the table's at this moment.
	Fresh bool
	// Recent says that it was counted, and that few rows have changed since. It
	// then stands in for a row count that the planner lacks.
	Recent bool
}

// PlanInstall compiles a stored histogram of one column, and returns the change
// that installs it and saves what was there. It writes nothing. The change is
// empty if the histogram has no rows.
func PlanInstall(ctx context.Context, tx *pgsource.Tx, s *Stored, o InstallOptions) (Change, error) {
	stats, err := compile(ctx, tx, s, o.MaxSize)
	if err != nil || stats == nil {
		return Change{}, err
	}
	change, err := beginChange(ctx, tx, s.Subject)
	if err != nil {
		return change, err
	}
	change.Summary = fmt.Sprintf("%d common values and %d bins", len(stats.MCVs), stats.Bins())
	if stats.Bins() > planner.StockMaxSize {
		change.Notes = append(change.Notes, "it gets more bins than ANALYZE ever makes, as a wide gap in the values calls for; they lengthen planning, and --max-size bounds them")
	}
	writer, err := statsWriter(ctx, tx, s.Subject)
	if err != nil {
		return change, err
	}
	change.add("SELECT pghisto.begin_install("+targetID(s.Subject)+")",
		writeStats(writer, s.Subject, newStatsText(stats), s.Width), verifyStats(s.Subject, stats))
	if wrong, err := hasWrongSize(ctx, tx, s, o); err != nil {
		return change, err
	} else if wrong {
		change.add(resize(tx.Version, s.Table, float32(math.Ceil(s.Rows()))))
		change.Summary += ", and the table's row count"
	}
	pinnedFrom := "NULL"
	if c := s.Columns[0]; o.Pin && c.StatisticsTarget != 0 {
		pinnedFrom = fmt.Sprint(c.StatisticsTarget)
		change.add(setTarget(s.Table, c, 0))
		hazards, err := pinHazards(ctx, tx, s.Subject)
		if err != nil {
			return change, err
		}
		change.Notes = append(change.Notes, hazards...)
	}
	change.add(fmt.Sprintf("SELECT pghisto.finish_install(%s, %d, %d, %s)", targetID(s.Subject), s.Version, o.MaxSize, pinnedFrom))
	return change, nil
}

// beginChange starts a change to s with the locks that every change takes.
func beginChange(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) (change Change, err error) {
	r, err := readRights(ctx, tx, s.Table)
	change.add(touch(s, r))
	return change, err
}

func compile(ctx context.Context, tx *pgsource.Tx, s *Stored, maxSize int) (*pgstats.Statistics, error) {
	c := s.Columns[0]
	options := planner.Options{MaxSize: maxSize, Indexed: c.Indexed, Enum: c.Enum}
	stats := planner.Compile(s.Histogram, options)
	if stats == nil {
		return nil, nil
	}
	if c.Domain {
		if fits, err := newStatsText(stats).fits(ctx, tx, c); err != nil {
			return nil, err
		} else if !fits {
			options.SeenValuesOnly = true
			stats = planner.Compile(s.Histogram, options)
		}
	}
	if err := stats.Validate(); err != nil {
		return nil, fmt.Errorf("the statistics compiled for %s are not valid, so they were not installed: %w", s.Subject, err)
	}
	return stats, nil
}

// sizeTolerance is how far off the planner's row count may be before it is worth correcting.
const sizeTolerance = 0.02

// hasWrongSize reports whether the histogram knows the table's size better than the planner does.
func hasWrongSize(ctx context.Context, tx *pgsource.Tx, s *Stored, o InstallOptions) (bool, error) {
	if s.Table.Inherited {
		return false, nil // The planner adds up the children.
	}
	var unknown bool
	if err := tx.QueryRow(ctx, "SELECT reltuples < 0 FROM pg_class WHERE oid = $1", s.Table.OID).Scan(&unknown); err != nil {
		return false, err
	}
	if isForeign := s.Table.Kind == pgsource.ForeignTable; !o.Fresh && !isForeign {
		return unknown && o.Recent, nil
	} else if unknown {
		return true, nil
	}
	planned, err := tx.TableRows(ctx, s.Table)
	return math.Abs(planned-s.Rows()) > sizeTolerance*s.Rows(), err
}

// pinHazards returns what pinning a column does besides keeping its statistics.
func pinHazards(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) (notes []string, err error) {
	var isLast bool
	var objects []string
	err = tx.QueryRow(ctx, `
		SELECT NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND attnum <> $2 AND NOT attisdropped AND attstattarget IS DISTINCT FROM 0),
			ARRAY(SELECT stxname::text FROM pg_statistic_ext WHERE stxrelid = $1 AND $2 = ANY (stxkeys) AND stxstattarget IS DISTINCT FROM 0)`,
		s.Table.OID, s.Columns[0].Number).Scan(&isLast, &objects)
	if isLast {
		notes = append(notes, fmt.Sprintf("every column of %s is pinned, so ANALYZE will judge its row count from only 100 rows; VACUUM still counts well", s.Table))
	}
	for _, name := range objects {
		notes = append(notes, fmt.Sprintf("while the column is pinned, ANALYZE cannot rebuild the statistics object %s", pgsource.Identifier(name)))
	}
	return notes, err
}
