package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/pgsource"
)

// Tuning is what one run of pghisto tune has applied, as far as that has not been reverted.
type Tuning struct {
	Name    string
	Entries []Entry
}

// MarkTuning records that the installs of the subjects belong to a tuning. Installing them again, as refresh does, keeps that.
func MarkTuning(ctx context.Context, tx *pgsource.Tx, name string, subjects []pgsource.Subject) error {
	statements := make([]string, len(subjects))
	for i, s := range subjects {
		statements[i] = fmt.Sprintf("UPDATE pghisto.installs SET tuning = %s WHERE target = %s", pgsource.Literal(name), TargetID(s))
	}
	return tx.Run(ctx, statements...)
}

// Tunings sorts those of the entries that tune has applied by their tunings.
func Tunings(ctx context.Context, tx *pgsource.Tx, entries []Entry) (tunings []Tuning, err error) {
	if len(entries) == 0 {
		return nil, nil
	}
	// A schema of version 1 lacks the column.
	rows, _ := tx.Query(ctx, `SELECT target, name FROM (SELECT NULL::text AS tuning) absent,
		LATERAL (SELECT target, tuning AS name FROM pghisto.installs) named WHERE name IS NOT NULL`)
	names := map[int64]string{}
	var id int64
	var name string
	if _, err := pgx.ForEachRow(rows, []any{&id, &name}, func() error {
		names[id] = name
		return nil
	}); err != nil {
		return nil, err
	}
	for _, e := range entries {
		if names[e.ID] == "" {
			continue
		}
		i := slices.IndexFunc(tunings, func(t Tuning) bool { return t.Name == names[e.ID] })
		if i < 0 {
			i, tunings = len(tunings), append(tunings, Tuning{Name: names[e.ID]})
		}
		tunings[i].Entries = append(tunings[i].Entries, e)
	}
	return tunings, nil
}
