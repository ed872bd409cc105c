package store

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/pgsource"
)

// WatchState is a row of pghisto.watches.
type WatchState struct {
	Name   string
	Table  uint32
	Column int16
	// Label is the target as it was spelled, and Type the column's type at the start.
	Label, Type string
	Position    pgsource.LSN
	SavedAt     time.Time
	// Token is what [SaveWatch] needs to be the latest to have claimed the watch.
	Token string
}

// MemberState is a row of pghisto.sketches.
type MemberState struct {
	Member              uint32
	Since               pgsource.LSN
	Definition          string
	File, ColumnVersion uint32
	// Sketch may be nil in a save, to keep the stored one.
	Sketch []byte
}

var watchColumns = "name::text, rel::oid, attnum, label, type, position::text, " + plausibleTime("saved_at") + ", token::text"

// Watches returns the watches that the role may see: none if there is no stats schema.
func Watches(ctx context.Context, tx *pgsource.Tx) ([]WatchState, error) {
	if present, err := HasSchema(ctx, tx); err != nil || !present {
		return nil, err
	}
	rows, _ := tx.Query(ctx, "SELECT "+watchColumns+" FROM pghisto.watches ORDER BY label")
	return pgx.CollectRows(rows, pgx.RowToStructByPos[WatchState])
}

// ClaimWatch returns a watch's state under a new token, or nil if it has none.
// It waits for a save that a killed process left in flight.
func ClaimWatch(ctx context.Context, tx *pgsource.Tx, name string) (*WatchState, error) {
	if present, err := HasSchema(ctx, tx); err != nil || !present {
		return nil, err
	}
	rows, _ := tx.Query(ctx, "UPDATE pghisto.watches SET token = DEFAULT WHERE name = $1::text::name RETURNING "+watchColumns, name)
	state, err := pgx.CollectOneRow(rows, pgx.RowToAddrOfStructByPos[WatchState])
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	return state, err
}

// EachMember calls visit for each of a watch's sketches.
func EachMember(ctx context.Context, tx *pgsource.Tx, name string, visit func(MemberState) error) error {
	rows, _ := tx.Query(ctx, "SELECT member, since::text, definition, file, column_version, sketch FROM pghisto.sketches WHERE watch = $1::text::name", name)
	var m MemberState
	_, err := pgx.ForEachRow(rows, []any{&m.Member, &m.Since, &m.Definition, &m.File, &m.ColumnVersion, &m.Sketch}, func() error { return visit(m) })
	return err
}

// ErrWatchClaimed is returned when a watch was claimed by another or deleted.
var ErrWatchClaimed = errors.New("the watch's state was claimed or deleted by another session")

// SaveWatch records a watch's position, and forgets the sketches of all but the
// given members. A watch without a token is new, and gets one.
func SaveWatch(ctx context.Context, tx *pgsource.Tx, w *WatchState, members []uint32) error {
	// The position is acknowledged next, so the commit must be on disk. It need not wait for a standby, which has no slot.
	if err := tx.Run(ctx, "SET LOCAL synchronous_commit = local"); err != nil {
		return err
	}
	if w.Token == "" {
		return tx.QueryRow(ctx, `INSERT INTO pghisto.watches (name, rel, attnum, label, type, position)
			VALUES ($1::text, $2::oid, $3, $4, $5, $6::text::pg_lsn) RETURNING token::text`,
			w.Name, w.Table, w.Column, w.Label, w.Type, w.Position.String()).Scan(&w.Token)
	}
	updated, err := tx.Exec(ctx, `UPDATE pghisto.watches SET position = $3::text::pg_lsn, label = $4, saved_at = now()
		WHERE name = $1::text::name AND token::text = $2`, w.Name, w.Token, w.Position.String(), w.Label)
	if err != nil {
		return err
	} else if updated.RowsAffected() == 0 {
		return ErrWatchClaimed
	}
	_, err = deleteFrom(ctx, tx, "sketches", "watch = $1::text::name AND member <> ALL (coalesce($2::oid[], '{}'))", w.Name, members)
	return err
}

// SaveMember records one sketch. It belongs in the transaction of a [SaveWatch].
func SaveMember(ctx context.Context, tx *pgsource.Tx, name string, m MemberState) error {
	statement := `INSERT INTO pghisto.sketches VALUES ($1::text, $2, $3::text::pg_lsn, $4, $5, $6, $7)
		ON CONFLICT (watch, member) DO UPDATE SET since = excluded.since, definition = $4, file = $5, column_version = $6, sketch = $7`
	if m.Sketch == nil {
		statement = `UPDATE pghisto.sketches SET since = $3::text::pg_lsn, definition = $4, file = $5, column_version = $6, sketch = coalesce($7, sketch)
			WHERE watch = $1::text::name AND member = $2`
	}
	_, err := tx.Exec(ctx, statement, name, m.Member, m.Since.String(), m.Definition, m.File, m.ColumnVersion, m.Sketch)
	return err
}

// DeleteWatch forgets a watch's state, if it has any.
func DeleteWatch(ctx context.Context, tx *pgsource.Tx, name string) error {
	_, err := deleteFrom(ctx, tx, "watches", "name = $1::text::name", name)
	return err
}
