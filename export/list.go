package export

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/pgsource"
)

// Entry is a subject that has a stored histogram or installed statistics.
type Entry struct {
	ID int64
	// Subject has no columns if they or the table are gone. Label is its last known name.
	Subject pgsource.Subject
	Label   string
	// Intact says that the columns exist, with the types that the histogram is of.
	Intact bool
	// Latest has Version 0 if nothing is stored, and Applied is nil if nothing is installed.
	Latest  Version
	Applied *Applied
}

// Version describes a stored histogram without its buckets.
type Version struct {
	Version   int       `json:"version"`
	CreatedAt time.Time `json:"created_at"`
	CreatedBy string    `json:"created_by"`
	Method    string    `json:"method"`
	Sample    string    `json:"sample"`
	Rows      float64   `json:"rows"`
	Buckets   int       `json:"buckets"`
	Applied   bool      `json:"applied"`
	// Options and Changes are as in [Stored].
	Options json.RawMessage `json:"options"`
	Changes int64           `json:"changes"`
}

// Applied says what pghisto has given the planner for a subject.
type Applied struct {
	Version   int       `json:"version"`
	AppliedAt time.Time `json:"applied_at"`
	MaxSize   int       `json:"max_size"`
	// PinnedFrom is the statistics target that the pin replaced, or nil if there is no pin.
	PinnedFrom *int `json:"pinned_from"`
	// Current says that the planner still has it.
	Current bool `json:"current"`
}

// versionJSON selects a [Version] from a row v of pghisto.versions.
const versionJSON = `json_build_object('version', v.version, 'created_at', v.created_at, 'created_by', v.created_by,
	'method', v.method, 'sample', v.sample, 'rows', v.rows, 'buckets', v.buckets, 'options', v.options, 'changes', v.changes,
	'applied', EXISTS (SELECT FROM pghisto.installs i WHERE i.target = v.target AND i.version = v.version))`

// List returns the entries that the role may see, of the given tables or of all
// if there are none. A parent comes after its partitions.
func List(ctx context.Context, tx *pgsource.Tx, tables ...pgsource.Table) ([]Entry, error) {
	if installed, err := HasSchema(ctx, tx); err != nil || !installed {
		return nil, err
	}
	if len(tables) == 0 {
		return list(ctx, tx, "true")
	}
	return list(ctx, tx, "rel = ANY ($1::oid[])", pgsource.OIDs(tables))
}

// Relist returns e as it is now, if it is still there.
func Relist(ctx context.Context, tx *pgsource.Tx, e Entry) (now Entry, found bool, err error) {
	entries, err := list(ctx, tx, "id = $1", e.ID)
	if err != nil || len(entries) == 0 {
		return e, false, err
	}
	return entries[0], true, nil
}

// list includes an orphan whose versions the role can no longer be shown, so that its maker can forget it.
func list(ctx context.Context, tx *pgsource.Tx, condition string, args ...any) ([]Entry, error) {
	rows, _ := tx.Query(ctx, `
		SELECT id, label, rel::oid, inherited, (pghisto.describe(rel, pghisto.locate(t))).attnames, pghisto.is_intact(t),
			coalesce(latest, json_build_object('created_at', created_at)), applied
		FROM pghisto.targets t
		LEFT JOIN LATERAL (SELECT `+versionJSON+` FROM pghisto.versions v WHERE target = id ORDER BY version DESC LIMIT 1) v (latest) ON true
		LEFT JOIN LATERAL (SELECT json_build_object('version', version, 'applied_at', applied_at, 'max_size', max_size, 'pinned_from', pinned_from,
				'current', CASE WHEN cardinality(attnums) > 1 THEN `+jointIsCurrent+` ELSE digest = pghisto.digest(pghisto.present_statistics(id)) END)
			FROM pghisto.installs i WHERE target = id) i (applied) ON true
		WHERE `+condition+` AND (pghisto.may_read(t) AND coalesce(latest, applied) IS NOT NULL OR pghisto.locate(t) IS NULL)
		ORDER BY inherited, CASE WHEN inherited THEN (SELECT count(*) FROM pg_partition_ancestors(rel)) END DESC, rel::text, cardinality(attnums), attnums`, args...)
	var oids []uint32
	var columns [][]string
	entries, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (e Entry, err error) {
		var names []string
		err = row.Scan(&e.ID, &e.Label, &e.Subject.Table.OID, &e.Subject.Table.Inherited, &names, &e.Intact, &e.Latest, &e.Applied)
		oids, columns = append(oids, e.Subject.Table.OID), append(columns, names)
		return e, err
	})
	if err != nil {
		return nil, err
	}
	present, err := tx.Tables(ctx, oids...)
	for i := range entries {
		entries[i].attach(present[oids[i]], columns[i])
	}
	return entries, err
}

// attach fills in the subject, supported or not: a pin outlives a change of type.
func (e *Entry) attach(table pgsource.Table, names []string) {
	table.Inherited = e.Subject.Table.Inherited
	e.Subject = pgsource.Subject{Table: table}
	for _, name := range names {
		c, _ := table.Column(name)
		e.Subject.Columns = append(e.Subject.Columns, c)
	}
	if len(names) > 0 {
		e.Label = e.Subject.String()
	}
}

// History returns the kept versions of an entry, newest first.
func History(ctx context.Context, tx *pgsource.Tx, e Entry) ([]Version, error) {
	rows, _ := tx.Query(ctx, "SELECT "+versionJSON+" FROM pghisto.versions v WHERE target = $1 ORDER BY version DESC", e.ID)
	return pgx.CollectRows(rows, pgx.RowTo[Version])
}

// TrackRenames brings up to date what the role may write of the record by which
// columns are found after a restore. It writes nothing unless they have changed.
func TrackRenames(ctx context.Context, tx *pgsource.Tx) error {
	if installed, err := HasSchema(ctx, tx); err != nil || !installed {
		return err
	}
	return tx.Run(ctx, `
		WITH intact AS MATERIALIZED (
			SELECT t.*, pghisto.locate(t) AS numbers FROM pghisto.targets t WHERE pghisto.is_intact(t) AND pghisto.may_write(id))
		SELECT pghisto.ensure_target(rel, inherited, present.attnames) FROM intact, pghisto.describe(rel, numbers) present
		WHERE origin <> pghisto.origin(rel) OR intact.attnames <> present.attnames OR NOT starts_with(label, rel::text || '.')
			OR neighbors <> ARRAY(SELECT pghisto.neighbors(rel, number) FROM unnest(numbers) number)`)
}

// Forget deletes all that is stored about an entry. It does not touch the planner.
func Forget(ctx context.Context, tx *pgsource.Tx, e Entry) error {
	deleted, err := tx.Exec(ctx, "DELETE FROM pghisto.targets WHERE id = $1", e.ID)
	if err == nil && deleted.RowsAffected() == 0 {
		return fmt.Errorf("this role may not forget %s: connect as its table's owner or the pghisto schema's", e.Label)
	} else if err != nil {
		return err
	}
	return tx.Run(ctx, "DELETE FROM pghisto.sizes WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = rel)")
}
