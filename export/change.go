package export

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/pghisto/pghisto/pgsource"
)

// Change is a change to the planner's statistics, as the statements that make it.
type Change struct {
	Statements []string
	// Summary says in a few words what it installs.
	Summary string
	// Notes are what the user should know before or after running it.
	Notes []string
}

// Run makes the change in tx.
func (c Change) Run(ctx context.Context, tx *pgsource.Tx) error { return tx.Run(ctx, c.Statements...) }

func (c *Change) add(statements ...string) { c.Statements = append(c.Statements, statements...) }

// Script returns the changes as one transaction for psql.
func Script(lockTimeout time.Duration, changes ...Change) string {
	var b strings.Builder
	b.WriteString("BEGIN;\nSET LOCAL client_encoding = UTF8;\n" + pgsource.Settings(lockTimeout) + ";\n")
	for _, c := range changes {
		b.WriteString("\n" + strings.Join(c.Statements, ";\n") + ";\n")
	}
	return b.String() + "\nCOMMIT;\n"
}

// doBlock wraps PL/pgSQL in quotes that nothing in it can close.
func doBlock(body string) string {
	tag := "$pghisto$"
	for n := 1; strings.Contains(body, tag); n++ {
		tag = fmt.Sprintf("$pghisto%d$", n)
	}
	return "DO " + tag + "\n" + body + "\n" + tag
}

func regclass(t pgsource.Table) string { return pgsource.Literal(t.SQL()) + "::regclass" }

// restoreArguments names a table to the pg_restore_*_stats functions.
func restoreArguments(t pgsource.Table) string {
	return fmt.Sprintf("'schemaname', %s, 'relname', %s", pgsource.Literal(t.Schema), pgsource.Literal(t.Name))
}

// cachedStatsRow is [pgsource.Subject.StatsRow] with a plan that the session keeps. Its arrays are of text.
func cachedStatsRow(s pgsource.Subject) string {
	return fmt.Sprintf("FROM pghisto.stats_row(%s, %s, %s, %t) WHERE true",
		pgsource.Literal(s.Table.Schema), pgsource.Literal(s.Table.Name), pgsource.Literal(s.Columns[0].Name), s.Table.Inherited)
}

// lockTable returns the statement that keeps ANALYZE and DDL away from t, and
// not queries, or "" if LOCK does not work on it for this role.
func lockTable(t pgsource.Table, r rights) string {
	if r.locks && (t.Kind == pgsource.PlainTable || t.Kind == pgsource.PartitionedTable) {
		return "LOCK TABLE ONLY " + t.SQL() + " IN SHARE UPDATE EXCLUSIVE MODE"
	}
	return ""
}

// Lock keeps ANALYZE and DDL away from s's table until the transaction ends,
// and returns s's columns as the catalog has them then. It fails if a column has changed.
func Lock(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) (pgsource.Subject, error) {
	r, err := readRights(ctx, tx, s.Table)
	if err != nil {
		return s, err
	}
	if err := tx.Run(ctx, lockTable(s.Table, r)); err != nil {
		return s, fmt.Errorf("locking %s: %w", s.Table, err)
	}
	if len(s.Columns) == 0 {
		return s, nil
	}
	return tx.Reread(ctx, s)
}

// LocksTooMuchToPlan reports whether a query on all of t would lock so many
// partitions and indexes that other sessions might find the server's lock table full.
func LocksTooMuchToPlan(ctx context.Context, tx *pgsource.Tx, t pgsource.Table) (tooMuch bool, err error) {
	if !t.Inherited {
		return false, nil
	}
	// Half of the table is left to them.
	err = tx.QueryRow(ctx, `
		WITH RECURSIVE family (member) AS (SELECT $1::oid UNION SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = member)
		SELECT sum(1 + (SELECT count(*) FROM pg_index WHERE indrelid = member))
			> current_setting('max_locks_per_transaction')::bigint * current_setting('max_connections')::int / 2
		FROM family`, t.OID).Scan(&tooMuch)
	return tooMuch, err
}

// setTarget returns the statement that sets a column's statistics target. Even
// with the present value it locks the table and makes cached plans replan.
func setTarget(t pgsource.Table, c pgsource.Column, target int) string {
	return setTargetTo(t, c) + strconv.Itoa(target)
}

func setTargetTo(t pgsource.Table, c pgsource.Column) string {
	return fmt.Sprintf("ALTER TABLE ONLY %s ALTER COLUMN %s SET STATISTICS ", t.SQL(), pgsource.Identifier(c.Name))
}

// touch returns a statement that takes the lock of [Lock] on any kind of table,
// and makes its cached plans replan at commit.
func touch(s pgsource.Subject, r rights) string {
	if r.owns {
		// The target is read when this runs: an earlier change may have pinned or unpinned the column.
		return doBlock(fmt.Sprintf(`BEGIN
  EXECUTE %s || (SELECT coalesce(attstattarget, -1) FROM pg_attribute WHERE attrelid = %s AND attname = %s);
END`, pgsource.Literal(setTargetTo(s.Table, s.Columns[0])), regclass(s.Table), pgsource.Literal(s.Columns[0].Name)))
	}
	// Without ownership, the one way is to change the table's row of pg_class and change it back.
	return doBlock(fmt.Sprintf(`DECLARE visible int;
BEGIN
  PERFORM pg_restore_relation_stats(%[1]s);
  SELECT relallvisible INTO visible FROM pg_class WHERE oid = %[2]s;
  PERFORM pg_restore_relation_stats(%[1]s, 'relallvisible', visible + 1);
  PERFORM pg_restore_relation_stats(%[1]s, 'relallvisible', visible);
END`, restoreArguments(s.Table), regclass(s.Table)))
}
