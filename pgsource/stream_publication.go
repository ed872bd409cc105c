package pgsource

import (
	"context"
	"fmt"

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

// CreatePublication makes a publication without tables.
func (tx *Tx) CreatePublication(ctx context.Context, name string) error {
	create := "CREATE PUBLICATION " + Identifier(name)
	if tx.Version >= generatedVersion {
		create += " WITH (publish_generated_columns = stored)"
	}
	return tx.Run(ctx, create)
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

// Publish adds a table to a publication, without its partitions or children: a
// later partition has no replica identity, and must not be published with it.
// The lock that it takes holds the table's identity still until the commit.
func (tx *Tx) Publish(ctx context.Context, name string, table Table) error {
	return tx.Run(ctx, fmt.Sprintf("ALTER PUBLICATION %s ADD TABLE ONLY %s", Identifier(name), table.SQL()))
}

// Unpublish takes a table, given as SQL, out of a publication.
func (tx *Tx) Unpublish(ctx context.Context, name, table string) error {
	return tx.Run(ctx, fmt.Sprintf("ALTER PUBLICATION %s DROP TABLE ONLY %s", Identifier(name), table))
}

// guardSQL is the body of a publication's guard. Nothing that goes wrong in it may fail the user's command.
const guardSQL = `
DECLARE
	exposed regclass;
BEGIN
	FOR exposed IN
		SELECT c.oid FROM pg_publication p JOIN pg_publication_rel r ON r.prpubid = p.oid JOIN pg_class c ON c.oid = r.prrelid
		WHERE p.pubname = %[1]s AND NOT ` + publishableSQL + `
	LOOP
		EXECUTE format('ALTER PUBLICATION %%I DROP TABLE ONLY %%s', %[1]s, exposed);
		RAISE WARNING 'pghisto no longer watches %%: it has no replica identity that can be published', exposed;
	END LOOP;
EXCEPTION WHEN OTHERS THEN
	RAISE WARNING 'pghisto could not check the publication %%: %%', %[1]s, SQLERRM;
END`

const guardSchema = "pghisto"

// guardName marks an event trigger, which has no schema, as belonging with ours.
func guardName(publication string) string { return guardSchema + "." + publication }

// GuardPublication installs an event trigger that takes a table out of the
// publication in the very command that removes its replica identity, after
// which its updates and deletes would fail. It needs a superuser and the stats schema.
func (tx *Tx) GuardPublication(ctx context.Context, name string) error {
	function, trigger := guardSchema+"."+Identifier(name)+"()", Identifier(guardName(name))
	return tx.Run(ctx,
		// Replacing a function would keep its owner, who could then run code as a superuser.
		"DROP FUNCTION IF EXISTS "+function+" CASCADE",
		fmt.Sprintf("CREATE FUNCTION %s RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %s",
			function, Literal(fmt.Sprintf(guardSQL, Literal(name)))),
		"REVOKE ALL ON FUNCTION "+function+" FROM PUBLIC",
		fmt.Sprintf("CREATE EVENT TRIGGER %s ON ddl_command_end EXECUTE FUNCTION %s", trigger, function),
		fmt.Sprintf("ALTER EVENT TRIGGER %s ENABLE ALWAYS", trigger))
}

// DropPublication drops a publication and its guard, if they exist. It waits for no lock on any table.
func (tx *Tx) DropPublication(ctx context.Context, name string) error {
	rows, _ := tx.Query(ctx, "SELECT format('DROP FUNCTION %s CASCADE', evtfoid::regprocedure) FROM pg_event_trigger WHERE evtname = $1::text::name", guardName(name))
	statements, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	return tx.Run(ctx, append(statements, "DROP PUBLICATION IF EXISTS "+Identifier(name))...)
}
