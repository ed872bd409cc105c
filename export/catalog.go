package export

import (
	"context"
	"fmt"

	"github.com/pghisto/pghisto/internal/pgstats"
	"github.com/pghisto/pghisto/pgsource"
)

// statsText is the part of a pg_stats row that pghisto owns, as the type
// pghisto.statistics has it. An empty text is an absent array.
type statsText struct {
	nullFrac, distinct  float32
	mcvs, freqs, bounds string
}

func newStatsText(s *pgstats.Statistics) statsText {
	text := statsText{nullFrac: s.NullFrac, distinct: s.Distinct}
	if len(s.MCVs) > 0 {
		text.mcvs, text.freqs = pgsource.ArrayText(s.Kind, s.MCVs), floatsText(s.Freqs)
	}
	if len(s.Bounds) > 0 {
		text.bounds = pgsource.ArrayText(s.Kind, s.Bounds)
	}
	return text
}

func textOrNull(text string) string {
	if text == "" {
		return "NULL"
	}
	return pgsource.Literal(text)
}

// writeStats returns the statement that gives a column those statistics. It
// keeps the rest of the row; width is for a column that has no row yet.
func writeStats(serverVersion int, s pgsource.Subject, stats statsText, width int) string {
	if serverVersion >= restoreVersion {
		return restoreStats(s, stats, width)
	}
	return updateStats(s, stats, width)
}

// statsWriter returns the server version whose way of writing keeps all of a
// column's slots. Clearing and restoring would lose one of a kind that an
// extension made, which only a role that may write pg_statistic can see or keep.
func statsWriter(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) (int, error) {
	var direct bool
	err := tx.QueryRow(ctx, "SELECT has_table_privilege('pg_statistic', 'UPDATE')").Scan(&direct)
	if err == nil && direct {
		err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_statistic WHERE starelid = $1 AND staattnum = $2 AND stainherit = $3
			AND greatest(stakind1, stakind2, stakind3, stakind4, stakind5) > 3)`, s.Table.OID, s.Columns[0].Number, s.Table.Inherited).Scan(&direct)
	}
	if direct {
		return restoreVersion - 1, err
	}
	return tx.Version, err
}

// restoreStats clears the row first, because restoring merges and cannot take a list away.
func restoreStats(s pgsource.Subject, stats statsText, width int) string {
	return doBlock(fmt.Sprintf(`DECLARE kept record;
BEGIN
  SELECT avg_width, correlation INTO kept %s;
  IF FOUND THEN
    PERFORM %s;
  END IF;
  IF NOT pg_restore_attribute_stats(%s, 'attname', %s, 'inherited', %t,
    'null_frac', real '%v', 'n_distinct', real '%v', 'avg_width', coalesce(kept.avg_width, %d), 'correlation', kept.correlation,
    'most_common_vals', %s::text,
    'most_common_freqs', %s::real[],
    'histogram_bounds', %s::text)
  THEN
    RAISE data_exception USING MESSAGE = 'the server refused a value in the statistics';
  END IF;
END`, cachedStatsRow(s), clearCall(s), restoreArguments(s.Table), pgsource.Literal(s.Columns[0].Name), s.Table.Inherited,
		stats.nullFrac, stats.distinct, width, textOrNull(stats.mcvs), textOrNull(stats.freqs), textOrNull(stats.bounds)))
}

func clearCall(s pgsource.Subject) string {
	return fmt.Sprintf("pg_clear_attribute_stats(%s, %s, %s, %t)",
		pgsource.Literal(s.Table.Schema), pgsource.Literal(s.Table.Name), pgsource.Literal(s.Columns[0].Name), s.Table.Inherited)
}

// updateStats writes slots of kind 1 (MCVs) and 2 (bounds) where they are, or
// else in a free one. It fills before it clears, so that writing the old
// statistics back puts each in its old slot.
func updateStats(s pgsource.Subject, stats statsText, width int) string {
	c := s.Columns[0]
	operand := c.BaseType
	switch {
	case c.Enum:
		operand = "anyenum"
	case operand == "character varying":
		operand = "text"
	}
	return doBlock(fmt.Sprintf(`DECLARE
  col pg_attribute;
  wanted record;
  slot int;
BEGIN
  SELECT * INTO STRICT col FROM pg_attribute WHERE attrelid = %[1]s AND attname = %[2]s;
  INSERT INTO pg_statistic SELECT col.attrelid, col.attnum, %[3]t, 0, %[4]d, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0
    WHERE NOT EXISTS (SELECT FROM pg_statistic WHERE %[5]s);
  UPDATE pg_statistic SET stanullfrac = real '%[6]v', stadistinct = real '%[7]v' WHERE %[5]s;
  FOR wanted IN SELECT * FROM (VALUES
      (1, '=(%[8]s,%[8]s)'::regoperator, %[9]s::text,
        %[10]s::real[]),
      (2, '<(%[8]s,%[8]s)', %[11]s, NULL)) v (kind, op, vals, numbers) ORDER BY vals IS NULL, kind
  LOOP
    SELECT coalesce(array_position(kinds, wanted.kind), array_position(kinds, 0)) INTO slot
      FROM pg_statistic, LATERAL (SELECT ARRAY[stakind1, stakind2, stakind3, stakind4, stakind5]::int[]) k (kinds) WHERE %[5]s;
    CONTINUE WHEN slot IS NULL AND wanted.vals IS NULL;
    IF slot IS NULL THEN
      RAISE 'all five statistics slots of the column are taken by other kinds';
    END IF;
    EXECUTE format('UPDATE pg_statistic SET stakind%%1$s = $1 * $10, staop%%1$s = $2::bigint * $10, stacoll%%1$s = $3::bigint * $10,
        stanumbers%%1$s = $4, stavalues%%1$s = array_in($5::cstring, $6, $7) WHERE starelid = $8 AND staattnum = $9 AND stainherit = %[3]t', slot)
      USING wanted.kind, wanted.op::oid, col.attcollation, wanted.numbers, wanted.vals, col.atttypid, col.atttypmod,
        col.attrelid, col.attnum, (wanted.vals IS NOT NULL)::int;
  END LOOP;
END`, regclass(s.Table), pgsource.Literal(c.Name), s.Table.Inherited, width,
		fmt.Sprintf("starelid = col.attrelid AND staattnum = col.attnum AND stainherit = %t", s.Table.Inherited),
		stats.nullFrac, stats.distinct, operand, textOrNull(stats.mcvs), textOrNull(stats.freqs), textOrNull(stats.bounds)))
}

// removeStats returns the statement that leaves a column without statistics.
func removeStats(serverVersion int, s pgsource.Subject) string {
	if serverVersion >= restoreVersion {
		return "SELECT " + clearCall(s)
	}
	return fmt.Sprintf("DELETE FROM pg_statistic USING pg_attribute WHERE attrelid = %s AND attname = %s AND starelid = attrelid AND staattnum = attnum AND stainherit = %t",
		regclass(s.Table), pgsource.Literal(s.Columns[0].Name), s.Table.Inherited)
}

// verifyStats returns the statement that reads the statistics back, and fails
// unless they are whole and the bounds ascend by the server's own comparison.
func verifyStats(s pgsource.Subject, stats *pgstats.Statistics) string {
	c := s.Columns[0]
	return doBlock(fmt.Sprintf(`BEGIN
  IF NOT EXISTS (SELECT %s
    AND null_frac = real '%v' AND n_distinct = real '%v'
    AND coalesce(cardinality(most_common_vals), 0) = %[4]d AND coalesce(cardinality(most_common_freqs), 0) = %[4]d
    AND coalesce(cardinality(histogram_bounds), 0) = %d
    AND NOT EXISTS (SELECT FROM (SELECT bound%s < lag(bound) OVER () FROM unnest(histogram_bounds::text::%s[]) bound) b (falls) WHERE falls))
  THEN
    RAISE 'the statistics did not read back as they were written';
  END IF;
END`, cachedStatsRow(s), stats.NullFrac, stats.Distinct, len(stats.MCVs), len(stats.Bounds), c.Collate(), c.BaseType))
}

// setSize returns the PL/pgSQL statement that sets a table's size to two expressions.
func setSize(serverVersion int, t pgsource.Table, tuples, pages string) string {
	if serverVersion >= restoreVersion {
		return fmt.Sprintf("PERFORM pg_restore_relation_stats(%s, 'reltuples', (%s)::real, 'relpages', (%s)::int)", restoreArguments(t), tuples, pages)
	}
	return fmt.Sprintf("UPDATE pg_class SET reltuples = %s, relpages = %s WHERE oid = %s", tuples, pages, regclass(t))
}

// resize returns the statement that tells the planner a table's row count.
func resize(serverVersion int, t pgsource.Table, rows float32) string {
	tuples := fmt.Sprintf("real '%v'", rows)
	body := setSize(serverVersion, t, tuples, fmt.Sprintf("pg_relation_size(%s) / current_setting('block_size')::int", regclass(t)))
	if t.Kind == pgsource.ForeignTable {
		// Pages only price the scan for most wrappers, but file_fdw scales the rows by them.
		const rowsPerPage = 100
		pages := fmt.Sprintf("ceil(%s / %d", tuples, rowsPerPage)
		body = fmt.Sprintf("%s;\n  EXECUTE %s INTO plan;\n  %s", setSize(serverVersion, t, tuples, pages+")"),
			pgsource.Literal("EXPLAIN (FORMAT JSON) SELECT FROM "+t.From()),
			setSize(serverVersion, t, tuples, fmt.Sprintf("round(%s) * (plan -> 0 -> 'Plan' ->> 'Plan Rows')::float8 / %s)", pages, tuples)))
	}
	return doBlock(fmt.Sprintf("DECLARE plan json;\nBEGIN\n  PERFORM pghisto.begin_resize(%s, %s);\n  %s;\nEND", regclass(t), tuples, body))
}

// restoreSize returns the statement that puts a table's size back once nothing
// of ours is installed on it, unless VACUUM or ANALYZE has set a newer one.
func restoreSize(serverVersion int, t pgsource.Table) string {
	return doBlock(fmt.Sprintf(`DECLARE saved pghisto.sizes;
BEGIN
  DELETE FROM pghisto.sizes WHERE rel = %[1]s
    AND NOT EXISTS (SELECT FROM pghisto.targets t JOIN pghisto.installs ON target = id WHERE t.rel = %[1]s) RETURNING * INTO saved;
  IF saved.reltuples = (SELECT reltuples FROM pg_class WHERE oid = %[1]s) THEN
    %[2]s;
  END IF;
END`, regclass(t), setSize(serverVersion, t, "saved.saved_reltuples", "saved.saved_relpages")))
}
