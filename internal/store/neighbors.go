package store

import (
	"context"
	"fmt"
	"strings"

	"github.com/pghisto/pghisto/pgsource"
)

// Publications returns the publications that carry the schema's tables, or would once they exist, quoted.
func Publications(ctx context.Context, tx *pgsource.Tx) (names []string, err error) {
	err = tx.QueryRow(ctx, `
		SELECT ARRAY(SELECT quote_ident(pubname) FROM pg_publication WHERE coalesce(
			(SELECT c.oid IN (SELECT relid FROM pg_get_publication_tables(pubname::text))
				FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = 'pghisto' AND relname = 'targets'),
			puballtables) ORDER BY 1)`).Scan(&names)
	return names, err
}

// SubscribersReadySQL is the user's word that every subscriber has this version of the schema.
const SubscribersReadySQL = "SET LOCAL pghisto.subscribers_ready = on"

// Recovery says what to do about a subscriber that the schema's tables have halted.
const Recovery = "if a subscriber has stopped for lack of a table or column of pghisto's, run pghisto init on it, and it catches up"

// checkSubscribers refuses to add tables or columns that would halt a
// subscriber. pghisto.check_subscribers does the same, but only after a scan.
func checkSubscribers(ctx context.Context, tx *pgsource.Tx, version int) error {
	var ready bool
	if err := tx.QueryRow(ctx, "SELECT current_setting('pghisto.subscribers_ready', true) IS NOT DISTINCT FROM 'on'").Scan(&ready); err != nil || ready {
		return err
	}
	names, err := Publications(ctx, tx)
	if err != nil || len(names) == 0 {
		return err
	}
	const consent = "run pghisto init on every subscriber first, and then pghisto init --subscribers-ready here"
	publication := strings.Join(names, " and ")
	if version > 0 {
		return fmt.Errorf("the pghisto schema needs an upgrade, whose new columns the publication %s would carry and so halt its subscribers: %s; %s", publication, consent, Recovery)
	}
	return fmt.Errorf("the publication %s is FOR ALL TABLES, so the tables of the pghisto schema would halt every subscriber that lacks them, and nothing was stored: "+
		"publish only your own schemas or tables; or %s; or use pghisto eval and report, which store nothing", publication, consent)
}

// BackupRolesSQL selects the roles that may be making backups, and whose plain
// pg_dump works now but would stop at the schema's row-level security.
const BackupRolesSQL = `SELECT r.oid::regrole::text FROM pg_roles r
	WHERE rolcanlogin AND NOT rolbypassrls AND has_database_privilege(r.oid, current_database(), 'CONNECT')
		AND (pg_has_role(r.oid, 'pg_read_all_data', 'USAGE') OR pg_has_role(r.oid, 'pg_database_owner', 'USAGE'))
		AND NOT pg_has_role(r.oid, coalesce((SELECT nspowner FROM pg_namespace WHERE nspname = 'pghisto'), quote_ident(current_user)::regrole), 'USAGE')
		AND NOT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
			WHERE relkind IN ('r', 'p') AND nspname !~ '^(pg_|information_schema$|pghisto$)' AND NOT has_table_privilege(r.oid, c.oid, 'SELECT'))
	ORDER BY 1`

// BackupRemedy says how those roles can go on making backups.
const BackupRemedy = "add --enable-row-security to that pg_dump, or give the role BYPASSRLS"

func backupRoles(ctx context.Context, tx *pgsource.Tx) (string, error) {
	var roles []string
	err := tx.QueryRow(ctx, "SELECT ARRAY("+BackupRolesSQL+")").Scan(&roles)
	return strings.Join(roles, " or "), err
}

func checkBackups(ctx context.Context, tx *pgsource.Tx) error {
	roles, err := backupRoles(ctx, tx)
	if err != nil || roles == "" {
		return err
	}
	return fmt.Errorf("the pghisto schema has row-level security, which would make pg_dump fail as %s, so nothing was stored: "+
		"if that role makes backups, %s; then run pghisto init", roles, BackupRemedy)
}

// DumpWarning says whose pg_dump stops at the schema's row-level security. It is empty if nobody's does.
func DumpWarning(ctx context.Context, tx *pgsource.Tx) (string, error) {
	roles, err := backupRoles(ctx, tx)
	if err != nil || roles == "" {
		return "", err
	}
	return fmt.Sprintf("the pghisto schema has row-level security, so pg_dump as %s now fails: %s", roles, BackupRemedy), nil
}

// SubscriberWarning tells the user of publications that carry the schema's tables. It is empty if there are none.
func SubscriberWarning(ctx context.Context, tx *pgsource.Tx) (string, error) {
	if installed, err := HasSchema(ctx, tx); err != nil || !installed {
		return "", err
	}
	names, err := Publications(ctx, tx)
	if err != nil || len(names) == 0 {
		return "", err
	}
	return fmt.Sprintf("changes to the pghisto schema are published by %s; %s", strings.Join(names, " and "), Recovery), nil
}
