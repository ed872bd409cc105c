package export

import (
	"context"
	"fmt"
	"strings"

	"github.com/pghisto/pghisto/pgsource"
	schema "github.com/pghisto/pghisto/sql"
)

// lockClass is the first half of pghisto's advisory locks. The second is a table's OID, or one of these, which no table has.
const lockClass, schemaKey, refreshKey = pgsource.LockClass, 0, 1

// lockSchema returns the statement that waits until no other pghisto is installing or dropping the schema.
func lockSchema() string {
	return fmt.Sprintf("SELECT pg_advisory_xact_lock(%d, %d)", lockClass, schemaKey)
}

// Serialize waits until no other pghisto is writing about the tables, and keeps them out until the transaction ends.
func Serialize(ctx context.Context, tx *pgsource.Tx, tables ...pgsource.Table) error {
	// A command on a parent writes about its partitions, so the lock is the topmost
	// parent's. A fixed order keeps two commands from waiting for each other.
	_, err := tx.Exec(ctx, `
		WITH RECURSIVE family (member) AS (
			SELECT unnest($2::oid[]) UNION SELECT inhparent FROM family JOIN pg_inherits ON inhrelid = member)
		SELECT pg_advisory_xact_lock($1, member::int) FROM family
		WHERE NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = member) ORDER BY member`, lockClass, pgsource.OIDs(tables))
	if err != nil {
		names := make([]string, len(tables))
		for i, t := range tables {
			names[i] = t.String()
		}
		return fmt.Errorf("waiting for another pghisto that is writing about %s: %w", strings.Join(names, " or "), err)
	}
	return nil
}

// schemaState is what the database has of the pghisto schema.
type schemaState struct {
	exists, extension bool
	version           int // 0 if it holds nothing of ours
}

func readSchemaState(ctx context.Context, tx *pgsource.Tx) (s schemaState, err error) {
	var installed bool
	err = tx.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'pghisto'), EXISTS (SELECT FROM pg_extension WHERE extname = 'pghisto'),
			EXISTS (SELECT FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = 'pghisto' AND proname = 'schema_version')`,
	).Scan(&s.exists, &s.extension, &installed)
	if err == nil && installed {
		err = tx.QueryRow(ctx, "SELECT pghisto.schema_version()").Scan(&s.version)
	}
	if err == nil && s.version > schema.Version {
		err = fmt.Errorf("the pghisto schema has version %d, and this release knows up to %d: upgrade pghisto", s.version, schema.Version)
	}
	return s, err
}

// HasSchema reports whether the pghisto schema is installed. It fails if this release cannot read it.
func HasSchema(ctx context.Context, tx *pgsource.Tx) (bool, error) {
	s, err := readSchemaState(ctx, tx)
	if err == nil && s.version > 0 && s.version < schema.Version {
		err = fmt.Errorf("the pghisto schema has the older version %d: run pghisto init to upgrade it", s.version)
	}
	return s.version > 0, err
}

// EnsureSchema installs or upgrades the pghisto schema, and reports whether there was anything to do.
func EnsureSchema(ctx context.Context, tx *pgsource.Tx) (changed bool, err error) {
	s, err := readSchemaState(ctx, tx)
	if err != nil || s.version == schema.Version {
		return false, err
	}
	// A session notices new objects only when it locks a table that it has not locked yet.
	if err := tx.Run(ctx, lockSchema(), "SELECT FROM pg_description LIMIT 0"); err != nil {
		return false, fmt.Errorf("waiting for another pghisto to install the schema: %w", err)
	}
	if s, err = readSchemaState(ctx, tx); err != nil || s.version == schema.Version {
		return false, err
	}
	if s.extension {
		return false, fmt.Errorf("the pghisto extension has the older version %d: install the new files and run ALTER EXTENSION pghisto UPDATE", s.version)
	}
	if err := checkCreate(ctx, tx); err != nil {
		return false, err
	}
	var scripts []string
	if !s.exists {
		scripts = append(scripts, "CREATE SCHEMA pghisto")
	}
	for version := s.version + 1; version <= schema.Version; version++ {
		script, err := schema.Migration(version)
		if err != nil {
			return false, err
		}
		scripts = append(scripts, script)
	}
	if err := tx.Run(ctx, scripts...); err != nil {
		return false, fmt.Errorf("installing the pghisto schema: %w", err)
	}
	return true, nil
}

// TryRefreshLock takes the lock that one refresh at a time holds, until the transaction ends.
func TryRefreshLock(ctx context.Context, tx *pgsource.Tx) (got bool, err error) {
	results, err := tx.Conn().PgConn().Exec(ctx, fmt.Sprintf(
		"SET LOCAL idle_in_transaction_session_timeout = 0; SELECT pg_try_advisory_xact_lock(%d, %d)", lockClass, refreshKey)).ReadAll()
	return err == nil && string(results[1].Rows[0][0]) == "t", err
}
