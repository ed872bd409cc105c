package export

import (
	"context"
	"fmt"
	"strings"

	"github.com/pghisto/pghisto/pgsource"
)

// BeginDrop checks that the role may drop the pghisto schema and that nothing of
// the user's would go with it, and then keeps all other writers out.
func BeginDrop(ctx context.Context, tx *pgsource.Tx) error {
	if err := CheckPrimary(ctx, tx); err != nil {
		return err
	}
	var owner string
	var owns bool
	var dependents []string
	if err := tx.QueryRow(ctx, `
		SELECT nspowner::regrole::text, pg_has_role(nspowner, 'USAGE'), ARRAY(
			WITH ours (classid, objid) AS (
				SELECT 'pg_class'::regclass, oid FROM pg_class WHERE relnamespace = n.oid
				UNION ALL SELECT 'pg_proc'::regclass, oid FROM pg_proc WHERE pronamespace = n.oid
				UNION ALL SELECT 'pg_type'::regclass, oid FROM pg_type WHERE typnamespace = n.oid)
			SELECT DISTINCT pg_describe_object(d.classid, d.objid, d.objsubid)
			FROM ours JOIN pg_depend d ON (refclassid, refobjid) = (ours.classid, ours.objid) AND deptype = 'n',
				pg_identify_object_as_address(d.classid, d.objid, d.objsubid) a
			WHERE a.object_names[1] !~ '^pghisto($|\.)')
		FROM pg_namespace n WHERE nspname = 'pghisto'`).Scan(&owner, &owns, &dependents); err != nil {
		return err
	}
	if !owns {
		return fmt.Errorf("only the owner of the pghisto schema may drop it: connect as %s or as a superuser", owner)
	}
	if len(dependents) > 0 {
		return fmt.Errorf("dropping the pghisto schema would also drop %s: drop or change that first", strings.Join(dependents, ", "))
	}
	if err := tx.Run(ctx, advisoryLock(0), "LOCK TABLE pghisto.targets, pghisto.installs"); err != nil {
		return fmt.Errorf("locking the pghisto schema: %w", err)
	}
	return nil
}

// CheckNothingInstalled returns an error if statistics are installed that [List] does not show to this role.
func CheckNothingInstalled(ctx context.Context, tx *pgsource.Tx) error {
	var left int
	err := tx.QueryRow(ctx, "SELECT count(*) FROM pghisto.targets t JOIN pghisto.installs ON target = id WHERE pghisto.locate(t) IS NOT NULL").Scan(&left)
	if err == nil && left > 0 {
		err = fmt.Errorf("%d columns that this role may not read still have pghisto's statistics: run uninstall as a superuser", left)
	}
	return err
}

// DropSchema drops the pghisto schema, and the extension if that is how it was installed.
func DropSchema(ctx context.Context, tx *pgsource.Tx) error {
	return tx.Run(ctx, "DROP EXTENSION IF EXISTS pghisto", "DROP SCHEMA pghisto CASCADE")
}
