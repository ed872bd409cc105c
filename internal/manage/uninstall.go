package manage

import (
	"context"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// EnsureSchema is [export.EnsureSchema], with a warning if the new schema will get in the way of backups.
func (s *Session) EnsureSchema(ctx context.Context, tx *pgsource.Tx) (changed bool, err error) {
	if changed, err = export.EnsureSchema(ctx, tx); !changed {
		return false, err
	}
	warning, err := export.DumpWarning(ctx, tx)
	if warning != "" {
		s.Note(warning)
	}
	return true, err
}

// Uninstall reverts everything and drops the pghisto schema, in one transaction.
// Once nothing can refuse that any more, it calls release to drop what lives
// outside transactions. It reports whether there was a schema.
func (s *Session) Uninstall(ctx context.Context, release func(*pgsource.Tx) error) (reversions []Reversion, found bool, err error) {
	err = s.Conn.Write(ctx, func(tx *pgsource.Tx) error {
		if found, err = export.HasSchema(ctx, tx); err != nil || !found {
			return err
		}
		if err := export.BeginDrop(ctx, tx); err != nil {
			return err
		}
		list := func() ([]export.Entry, error) { return export.List(ctx, tx) }
		if reversions, err = revert(ctx, tx, list, RevertOptions{}); err != nil {
			return err
		}
		if err := export.CheckNothingInstalled(ctx, tx); err != nil {
			return err
		}
		if err := release(tx); err != nil {
			return err
		}
		return export.DropSchema(ctx, tx)
	})
	return reversions, found, err
}
