package pgsource

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// Publications returns the publications whose names match a regular expression,
// and for each, whether it still carries every kind of change.
func (tx *Tx) Publications(ctx context.Context, pattern string) (complete map[string]bool, err error) {
	rows, _ := tx.Query(ctx, `SELECT pubname::text, pubinsert AND pubupdate AND pubdelete AND pubtruncate FROM pg_publication WHERE pubname ~ $1`, pattern)
	complete = map[string]bool{}
	var name string
	var all bool
	_, err = pgx.ForEachRow(rows, []any{&name, &all}, func() error {
		complete[name] = all
		return nil
	})
	return complete, err
}

// PublishedTables returns the OIDs and the SQL names of the tables in a publication.
func (tx *Tx) PublishedTables(ctx context.Context, name string) (map[uint32]string, error) {
	rows, _ := tx.Query(ctx, `SELECT prrelid, prrelid::regclass::text FROM pg_publication_rel
		JOIN pg_publication p ON p.oid = prpubid WHERE pubname = $1::text::name`, name)
	tables := map[uint32]string{}
	var oid uint32
	var table string
	_, err := pgx.ForEachRow(rows, []any{&oid, &table}, func() error {
		tables[oid] = table
		return nil
	})
	return tables, err
}
