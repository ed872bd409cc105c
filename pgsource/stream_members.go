package pgsource

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// generatedVersion is the first that can publish generated columns, and refuses
// updates under an identity with a generated column that is not published.
const generatedVersion = 18

// identityIndexSQL is the FROM clause for the index i that identifies the rows of the table c.
const identityIndexSQL = `pg_catalog.pg_index i WHERE i.indrelid = c.oid AND i.indisvalid AND i.indislive AND i.indimmediate
	AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident ELSE false END`

// virtualColumnSQL holds if c has a virtual generated column, which no publication can carry.
const virtualColumnSQL = `EXISTS (SELECT FROM pg_catalog.pg_attribute v WHERE v.attrelid = c.oid AND v.attgenerated = 'v' AND NOT v.attisdropped)`

// publishableSQL holds if UPDATE and DELETE on the table c work while it is in a publication.
const publishableSQL = `CASE c.relreplident WHEN 'f' THEN NOT ` + virtualColumnSQL + ` ELSE EXISTS (SELECT FROM ` + identityIndexSQL + `) END`

// Member is a table that holds rows of a followed column.
type Member struct {
	Table Table
	// Obstacle says why the column cannot be followed here and what to do, or is empty.
	Obstacle string
	// Published says whether the table is in the publication.
	Published bool
	// Definition differs whenever changes may have been missed: the table left
	// the publication for a while, or the column has another name or type.
	Definition string
	// A new File and ColumnVersion together mean that ALTER COLUMN may have
	// rewritten the values, which the log does not show. Either alone is harmless.
	File, ColumnVersion uint32
	// Replaced says that File is from an old snapshot, and the table has been emptied or rewritten since.
	Replaced bool

	// rawName is the column's name in the server's encoding.
	rawName      string
	typeOID      uint32
	typeModifier int32
}

// memberFacts are what decide a member's obstacle.
type memberFacts struct {
	logged, owned, covered, full, virtual bool
	generated, role                       string
}

// Members describes the given tables as sources of a column's changes. It takes no locks on them.
func (tx *Tx) Members(ctx context.Context, tables []Table, column, publication string) ([]Member, error) {
	byOID, oids := map[uint32]Table{}, []uint32{}
	for _, t := range tables {
		byOID[t.OID], oids = t, append(oids, t.OID)
	}
	rows, _ := tx.Query(ctx, `
		SELECT c.oid, r.oid IS NOT NULL, concat_ws(' ', r.oid, attnum, atttypid, atttypmod, attname),
			c.relfilenode, a.xmin::text::oid, coalesce(pg_relation_filenode(c.oid), 0) <> c.relfilenode,
			convert_to(attname, current_setting('server_encoding')), atttypid, atttypmod,
			c.relpersistence = 'p', pg_has_role(c.relowner, 'USAGE'),
			c.relreplident = 'f' OR EXISTS (SELECT FROM `+identityIndexSQL+` AND attnum = ANY (i.indkey[0:i.indnkeyatts - 1])),
			c.relreplident = 'f', `+virtualColumnSQL+`,
			attgenerated::text, quote_ident(current_user)
		FROM pg_class c JOIN pg_attribute a ON attrelid = c.oid AND attname = $2::text::name
		LEFT JOIN pg_publication_rel r ON prrelid = c.oid AND prpubid = (SELECT oid FROM pg_publication WHERE pubname = $3::text::name)
		WHERE c.oid = ANY ($1) ORDER BY c.oid`, oids, column, publication)
	var (
		members []Member
		m       Member
		f       memberFacts
		oid     uint32
		rawName []byte
	)
	_, err := pgx.ForEachRow(rows, []any{
		&oid, &m.Published, &m.Definition, &m.File, &m.ColumnVersion, &m.Replaced, &rawName, &m.typeOID, &m.typeModifier,
		&f.logged, &f.owned, &f.covered, &f.full, &f.virtual, &f.generated, &f.role,
	}, func() error {
		m.Table, m.rawName = byOID[oid], string(rawName)
		m.Obstacle = f.obstacle(m.Table, display(column), tx.Version)
		members = append(members, m)
		return nil
	})
	return members, err
}

func (f memberFacts) obstacle(t Table, column string, version int) string {
	const instead = "keep it current with pghisto refresh"
	switch {
	case t.Kind == ForeignTable:
		return fmt.Sprintf("%s is a foreign table, whose changes are in another server's log: watch it there", t)
	case t.Kind != PlainTable:
		return fmt.Sprintf("%s is a view, whose changes are not logged: %s", t, instead)
	case t.Schema == "pg_catalog" || t.Schema == "information_schema" || t.Schema == "pghisto":
		return fmt.Sprintf("%s belongs to the system: %s", t, instead)
	case !f.logged:
		return fmt.Sprintf("%s is unlogged, so its changes are not in the log: ALTER TABLE %[1]s SET LOGGED", t)
	case f.generated == "v" || f.generated != "" && version < generatedVersion:
		return fmt.Sprintf("%s.%s is a generated column, which this server does not publish: %s", t, column, instead)
	case f.virtual && (f.full || !f.covered):
		return fmt.Sprintf("%s has a virtual generated column, so under REPLICA IDENTITY FULL a publication would make its updates fail: "+
			"put %s in a unique index and ALTER TABLE %[1]s REPLICA IDENTITY USING INDEX, or %[3]s", t, column, instead)
	case !f.covered:
		return fmt.Sprintf("the replica identity of %s does not cover %s, so the log lacks the values that updates and deletes remove: "+
			"ALTER TABLE %[1]s REPLICA IDENTITY FULL", t, column)
	case !f.owned:
		return fmt.Sprintf("only the owner of %s may publish it: connect as the owner, or GRANT the owning role TO %s", t, f.role)
	}
	return ""
}
