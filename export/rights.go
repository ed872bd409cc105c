package export

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/pgsource"
)

// restoreVersion is the first server version with pg_restore_attribute_stats.
const restoreVersion = 18

// rights is what the role may do with one table.
type rights struct {
	role, owner      string // quoted
	owns, maintains  bool
	superuser, locks bool
	// keeper says that the role owns the pghisto schema, or would on creating it.
	keeper bool
	// narrowed says that row-level security hides rows from the role.
	narrowed bool
}

func readRights(ctx context.Context, tx *pgsource.Tx, t pgsource.Table) (r rights, err error) {
	err = tx.QueryRow(ctx, `
		SELECT quote_ident(current_user), relowner::regrole::text, pg_has_role(relowner, 'USAGE'),
			pg_has_role(relowner, 'USAGE') OR pg_has_role('pg_database_owner', 'USAGE')
				OR CASE WHEN $2 THEN has_table_privilege(oid, 'MAINTAIN') ELSE false END,
			current_setting('is_superuser')::bool,
			has_table_privilege(oid, CASE WHEN $2 THEN 'MAINTAIN, UPDATE' ELSE 'UPDATE' END),
			coalesce((SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = to_regclass('pghisto.targets')), true), row_security_active(oid)
		FROM pg_class WHERE oid = $1`, t.OID, hasMaintain(tx),
	).Scan(&r.role, &r.owner, &r.owns, &r.maintains, &r.superuser, &r.locks, &r.keeper, &r.narrowed)
	if errors.Is(err, pgx.ErrNoRows) {
		err = fmt.Errorf("table %s %w any more", t, pgsource.ErrNotFound)
	}
	return r, err
}

func hasMaintain(tx *pgsource.Tx) bool {
	const firstWithMaintain = 17
	return tx.Version >= firstWithMaintain
}

// checkCreate returns why the role cannot create the schema's objects here, if it cannot.
func checkCreate(ctx context.Context, tx *pgsource.Tx) error {
	var role, database string
	var exists, allowed bool
	err := tx.QueryRow(ctx, `
		SELECT quote_ident(current_user), quote_ident(current_database()), n.oid IS NOT NULL,
			coalesce(has_schema_privilege(n.oid, 'CREATE'), has_database_privilege(current_database(), 'CREATE'))
		FROM (SELECT) one LEFT JOIN pg_namespace n ON nspname = 'pghisto'`).Scan(&role, &database, &exists, &allowed)
	switch {
	case err != nil || allowed:
		return err
	case exists:
		return fmt.Errorf("%s may not fill the pghisto schema: have its owner run pghisto init, or ALTER SCHEMA pghisto OWNER TO %[1]s", role)
	}
	return fmt.Errorf("%s may not create the pghisto schema: have the database's owner run pghisto init, or GRANT CREATE ON DATABASE %s TO %[1]s", role, database)
}

// IsStandby reports whether the server is replaying another's changes.
func IsStandby(ctx context.Context, tx *pgsource.Tx) (standby bool, err error) {
	err = tx.QueryRow(ctx, "SELECT pg_is_in_recovery()").Scan(&standby)
	return standby, err
}

// CheckPrimary returns an error if the server is a standby.
func CheckPrimary(ctx context.Context, tx *pgsource.Tx) error {
	if standby, err := IsStandby(ctx, tx); err != nil || !standby {
		return err
	}
	return errors.New("this server is a read-only standby: connect to the primary, and name the standby with --read-dsn to scan it instead")
}

// CheckWritable returns why nothing can be stored in this database, if so. It needs no write itself.
func CheckWritable(ctx context.Context, tx *pgsource.Tx) error {
	if err := CheckPrimary(ctx, tx); err != nil {
		return err
	}
	if s, err := readSchemaState(ctx, tx); err != nil || s.version > 0 {
		return err
	}
	return checkCreate(ctx, tx)
}

// DumpWarning names the roles that may be making backups, and whose pg_dump will
// stop at the row-level security of the pghisto schema. It is empty if there are none.
func DumpWarning(ctx context.Context, tx *pgsource.Tx) (string, error) {
	var roles []string
	err := tx.QueryRow(ctx, `
		SELECT ARRAY(SELECT r.oid::regrole::text FROM pg_roles r, pg_class c
			WHERE c.oid = 'pghisto.targets'::regclass AND rolcanlogin AND NOT rolbypassrls AND NOT pg_has_role(r.oid, relowner, 'USAGE')
				AND (pg_has_role(r.oid, 'pg_read_all_data', 'USAGE') OR pg_has_role(r.oid, 'pg_database_owner', 'USAGE')) ORDER BY 1)`).Scan(&roles)
	if err != nil || len(roles) == 0 {
		return "", err
	}
	return fmt.Sprintf("the pghisto schema has row-level security, so pg_dump as %s now needs --exclude-schema=pghisto, or the role needs BYPASSRLS",
		strings.Join(roles, " or ")), nil
}

// CheckStore returns why the role may not store histograms of t, with the grant that it lacks.
func CheckStore(ctx context.Context, tx *pgsource.Tx, t pgsource.Table) error {
	r, err := readRights(ctx, tx, t)
	switch {
	case err != nil:
		return err
	case r.narrowed:
		return fmt.Errorf("row-level security hides rows of %s from %s, and a histogram is of them all: connect as a role that it does not bind, or ALTER ROLE %[2]s BYPASSRLS", t, r.role)
	case r.keeper || r.maintains:
		return nil
	case hasMaintain(tx):
		return fmt.Errorf("%s may not store histograms of %s: GRANT MAINTAIN ON %[2]s TO %[1]s", r.role, t)
	}
	return fmt.Errorf("%s may not store histograms of %s, which takes its owner or the pghisto schema's: GRANT %[3]s TO %[1]s", r.role, t, r.owner)
}

// CheckApply returns why the role may not install statistics for t, with the grant that it lacks.
func CheckApply(ctx context.Context, tx *pgsource.Tx, t pgsource.Table, pin bool) error {
	if err := CheckHasStatistics(t); err != nil {
		return err
	}
	r, err := readRights(ctx, tx, t)
	switch {
	case err != nil:
		return err
	case tx.Version < restoreVersion && !r.superuser:
		return fmt.Errorf("before PostgreSQL %d only a superuser can write pg_statistic: connect as one, or ALTER ROLE %s SUPERUSER; from %[1]d on, GRANT MAINTAIN is enough",
			restoreVersion, r.role)
	case !r.maintains:
		return fmt.Errorf("%s may not write the statistics of %s: GRANT MAINTAIN ON %[2]s TO %[1]s", r.role, t)
	case pin && !r.owns:
		return fmt.Errorf("pinning and unpinning alter %s, which only its owner may: connect as %s, or GRANT %[2]s TO %[3]s", t, r.owner, r.role)
	}
	return nil
}

// CheckHasStatistics returns an error if t has no statistics of the planner's that pghisto could change.
func CheckHasStatistics(t pgsource.Table) error {
	if t.Schema == "pg_catalog" && t.Kind != pgsource.View {
		return fmt.Errorf("%s is a system catalog, whose statistics pghisto leaves alone: run ANALYZE on it", t)
	}
	if t.Kind == pgsource.View {
		return fmt.Errorf("%s is a view, for which the planner keeps no statistics: apply to the tables under it", t)
	}
	return nil
}
