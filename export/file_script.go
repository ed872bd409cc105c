package export

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
	schema "github.com/pghisto/pghisto/sql"
)

const scriptPreface = `-- Histograms from pghisto export, for PostgreSQL %d. They hold real values of the columns.
--
-- Run it with psql -f, as a superuser or, from 18 on (19 for groups), as the tables' owner.
-- It is one transaction, and changes statistics only. For each histogram it checks the columns,
-- stores it in the pghisto schema, saves the planner's present statistics and installs its own.
-- pghisto revert undoes that. Unlike pghisto apply, it does not measure whether estimates improve.
\set ON_ERROR_STOP on
`

// scriptWriter spells nothing that depends on the database that the script will run in, unless it checks it there.
type scriptWriter struct {
	w           io.Writer
	lockTimeout time.Duration
	pin         bool

	serverVersion int
	database      uint32
	changes       []Change
	sizes         []*SourceSize
	sizeOf        map[uint32]*SourceSize
}

// NewScriptWriter returns a writer of a psql script that stores and installs
// histograms, in their own database or another. It pins those that are pinned
// now, or all if pin is set.
func NewScriptWriter(w io.Writer, lockTimeout time.Duration, pin bool) FileWriter {
	return &scriptWriter{w: w, lockTimeout: lockTimeout, pin: pin, sizeOf: map[uint32]*SourceSize{}}
}

func (w *scriptWriter) Add(ctx context.Context, tx *pgsource.Tx, item Item) error {
	if w.serverVersion == 0 {
		if err := tx.QueryRow(ctx, "SELECT oid FROM pg_database WHERE datname = current_database()").Scan(&w.database); err != nil {
			return err
		}
		w.serverVersion = tx.Version
	}
	var row string
	if err := tx.QueryRow(ctx, "SELECT to_json(v)::text FROM pghisto.versions v WHERE target = "+targetID(item.Subject)+" AND version = $1", item.Version).Scan(&row); err != nil {
		return err
	}
	use := cmp.Or(item.InUse, &Use{})
	change := Change{Statements: []string{checkColumns(item.Stored), storeRow(item.Stored, row)}}
	install, err := planPortably(ctx, tx, item.Stored, use.MaxSize)
	if err != nil {
		return err
	}
	if len(install.Statements) > 0 {
		change.add(install.Statements...)
		change.add(finishPortably(item.Stored, item.Joint == nil && (w.pin || use.Pinned)))
		w.addSize(item)
	}
	change.Statements[0] = comment(fmt.Sprintf("%s: %s", item.Subject, cmp.Or(install.Summary, "stored only"))) + change.Statements[0]
	w.changes = append(w.changes, change)
	return nil
}

func (w *scriptWriter) addSize(item Item) {
	if item.Table.Inherited {
		return
	}
	size := w.sizeOf[item.Table.OID]
	if size == nil {
		size = &SourceSize{}
		w.sizeOf[item.Table.OID], w.sizes = size, append(w.sizes, size)
	}
	size.Add(item)
}

func (w *scriptWriter) Close() error {
	prelude, err := scriptPrelude(w.serverVersion)
	if err != nil {
		return err
	}
	changes := append([]Change{prelude}, w.changes...)
	elsewhere := "(SELECT oid FROM pg_database WHERE datname = current_database()) <> %d OR rel::oid <> %d"
	for _, z := range w.sizes {
		if z.settable() {
			changes = append(changes, Change{Statements: []string{
				comment(fmt.Sprintf("%s: in another database, where it is smaller, plan for %.0f rows", z.Table, z.Rows)) +
					z.enlarge(w.serverVersion, fmt.Sprintf(elsewhere, w.database, z.Table.OID)),
			}})
		}
	}
	_, err = io.WriteString(w.w, fmt.Sprintf(scriptPreface, w.serverVersion)+Script(w.lockTimeout, changes...))
	return err
}

// comment keeps text on one line, so that no name can end the comment.
func comment(text string) string {
	quoted := strconv.QuoteToGraphic(text)
	return "-- " + strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`) + "\n"
}

// scriptPrelude checks the server, and brings the schema to a database that lacks it.
func scriptPrelude(serverVersion int) (Change, error) {
	install := "CREATE SCHEMA IF NOT EXISTS pghisto;\n"
	for version := 1; version <= schema.Version; version++ {
		script, err := schema.Migration(version)
		if err != nil {
			return Change{}, err
		}
		install += script
	}
	return Change{Statements: []string{doBlock(fmt.Sprintf(`BEGIN
  IF current_setting('server_version_num')::int / 10000 <> %[1]d THEN
    RAISE 'this script is for PostgreSQL %[1]d, and the server runs %%', current_setting('server_version')
      USING HINT = 'Use pghisto export and pghisto import, which work between versions.';
  END IF;
  PERFORM pg_advisory_xact_lock(%[2]d, 0);
  -- Up to "End of the schema" it is what pghisto init does, and is skipped where that has been run.
  IF to_regprocedure('pghisto.schema_version()') IS NULL THEN
    EXECUTE $schema$
%[3]s$schema$;
  END IF;
  -- End of the schema.
  IF pghisto.schema_version() <> %[4]d THEN
    RAISE 'this script is for version %[4]d of the pghisto schema, and the database has %%', pghisto.schema_version()
      USING HINT = 'Run pghisto init and pghisto export with the same release.';
  END IF;
END`, serverVersion, lockClass, install, schema.Version))}}, nil
}

// checkColumns returns the statement that locks s's table, and fails unless its
// columns have the types that s is of and sort its text in the same way.
func checkColumns(s *Stored) string {
	const hint = "USING HINT = 'Use pghisto export and pghisto import, which adapt to that where they can.'"
	var b strings.Builder
	for i, c := range s.Columns {
		name := pgsource.Literal(s.Table.String() + "." + c.String())
		fmt.Fprintf(&b, `  SELECT * INTO col FROM pg_attribute WHERE attrelid = %s AND attname = %s AND NOT attisdropped;
  IF format_type(col.atttypid, col.atttypmod) IS DISTINCT FROM %s THEN
    RAISE '%% is missing here, or does not have the type %%', %s, %[3]s %[5]s;
  END IF;
`, regclass(s.Table), pgsource.Literal(c.Name), pgsource.Literal(c.Type), name, hint)
		if c.Kind != histogram.Text {
			continue
		}
		fmt.Fprintf(&b, `  EXECUTE format('SELECT bool_and(rises) FROM (SELECT v::%%1$s %%2$s > lag(v::%%1$s) OVER () FROM unnest($1) v) r (rises)',
      %s, (SELECT 'COLLATE ' || col.attcollation::regcollation WHERE col.attcollation <> 0))
    INTO ascends USING %s::text[];
  IF NOT ascends THEN
    RAISE '%% sorts in another order here', %s %s;
  END IF;
`, pgsource.Literal(c.BaseType), pgsource.Literal(pgsource.ArrayText(c.Kind, ascending(s.Values(i)))), name, hint)
	}
	if CheckHasStatistics(s.Table) == nil {
		fmt.Fprintf(&b, "  -- This changes nothing, but keeps ANALYZE away and has cached plans made anew.\n  %s;\n", retarget("coalesce(col.attstattarget, -1)"))
	}
	return doBlock("DECLARE\n  col pg_attribute;\n  ascends boolean;\nBEGIN\n" + b.String() + "END")
}

// retarget returns PL/pgSQL that sets the statistics target of col, a row of pg_attribute, to an expression.
func retarget(target string) string {
	return "EXECUTE format('ALTER TABLE ONLY %s ALTER COLUMN %I SET STATISTICS %s', col.attrelid::regclass, col.attname, " + target + ")"
}

// storeRow returns the statement that stores row, a row of pghisto.versions as JSON, unless the database has it.
func storeRow(s *Stored, row string) string {
	return doBlock(fmt.Sprintf(`DECLARE v pghisto.versions := json_populate_record(NULL::pghisto.versions,
  %s);
BEGIN
  v.target := pghisto.ensure_target(%s);
  IF NOT EXISTS (SELECT FROM pghisto.versions WHERE target = v.target AND created_at = v.created_at) THEN
    v.created_by := current_user;
    SELECT coalesce(max(version), 0) + 1 INTO v.version FROM pghisto.versions WHERE target = v.target;
    WITH RECURSIVE tree (relid) AS (SELECT %s::oid UNION SELECT inhrelid FROM tree JOIN pg_inherits ON inhparent = relid AND %t)
    SELECT coalesce(sum(n_tup_ins + n_tup_upd + n_tup_del), 0) INTO v.changes FROM tree JOIN pg_stat_all_tables USING (relid);
    INSERT INTO pghisto.versions SELECT v.*;
  END IF;
END`, pgsource.Literal(row), targetArguments(s.Subject), regclass(s.Table), s.Table.Inherited))
}

// planPortably is the change that installs s, less its opening, which would copy this database's statistics target.
func planPortably(ctx context.Context, tx *pgsource.Tx, s *Stored, maxSize int) (change Change, err error) {
	if s.Table.Kind == pgsource.View {
		return change, nil
	}
	opening, err := beginChange(ctx, tx, s.Subject)
	if err != nil {
		return change, err
	}
	planOf := PlanInstall
	if s.Joint != nil {
		planOf = PlanInstallJoint
	}
	if change, err = planOf(ctx, tx, s, InstallOptions{MaxSize: maxSize}); len(change.Statements) > 0 {
		change.Statements = change.Statements[len(opening.Statements):]
	}
	return change, err
}

// finishPortably returns the statement that records s under the version number
// that it has in the database at hand, and pins it.
func finishPortably(s *Stored, pin bool) string {
	record := fmt.Sprintf(`UPDATE pghisto.installs i SET version = (SELECT max(v.version) FROM pghisto.versions v WHERE v.target = i.target AND created_at = '%s')
  WHERE target = %s`, s.CreatedAt.UTC().Format(time.RFC3339Nano), targetID(s.Subject))
	if !pin {
		return record
	}
	return record + ";\n" + doBlock(fmt.Sprintf(`DECLARE col pg_attribute;
BEGIN
  -- Pin it: at a target of 0, ANALYZE leaves the column alone.
  SELECT * INTO STRICT col FROM pg_attribute WHERE attrelid = %s AND attname = %s;
  UPDATE pghisto.installs SET pinned_from = coalesce(nullif(coalesce(col.attstattarget, -1), 0), pinned_from) WHERE target = %s;
  %s;
END`, regclass(s.Table), pgsource.Literal(s.Columns[0].Name), targetID(s.Subject), retarget("0")))
}
