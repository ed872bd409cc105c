package pgsource

import (
	"context"
	"errors"
	"fmt"
)

// checkNotRewritten fails if t has had new files since the transaction's
// snapshot, in which a table that TRUNCATE or ALTER TABLE rewrote looks empty.
func (tx *Tx) checkNotRewritten(ctx context.Context, t Table) error {
	if !t.HasPages() {
		return nil
	}
	// The row is the snapshot's, and the function answers for the present.
	results, err := tx.Conn().PgConn().Exec(ctx, fmt.Sprintf(
		"SELECT FROM pg_class WHERE oid = %d AND relfilenode NOT IN (0, pg_relation_filenode(oid))", t.OID)).ReadAll()
	if err == nil && len(results[0].Rows) > 0 {
		err = errors.New("it was truncated or rewritten meanwhile, and nothing was changed: run the command again")
	}
	return err
}
