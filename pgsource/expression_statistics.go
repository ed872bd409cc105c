package pgsource

import "fmt"

// Prints returns an SQL condition: that printed, which the server has made of an expression, is c.
// The server adds or leaves out a pair of parentheses, and breaks lines, by where the expression stands.
func (c Column) Prints(printed string) string {
	const squeezed = `regexp_replace(%s, '\s+(CASE|WHEN|ELSE|END)\M', '\1', 'g')`
	return fmt.Sprintf("(SELECT own IN (theirs, '(' || theirs || ')') OR theirs = '(' || own || ')' FROM %s own, %s theirs)",
		fmt.Sprintf(squeezed, Literal(c.Name)), fmt.Sprintf(squeezed, printed))
}

// IndexColumns returns a query for the columns of indexes that hold the expression
// of s. The planner reads their statistics before those of any statistics object.
//
// A row has the indexrelid, relname, attnum, attname and attstattarget; whether
// the index has the expression's collation; and whether it is a btree that leads with it.
func (s Subject) IndexColumns() string {
	c := s.Columns[0]
	return fmt.Sprintf(`SELECT indexrelid, relname, attnum, attname, coalesce(attstattarget, -1) AS attstattarget,
    indcollation[attnum - 1] IN (0, %s) AS same_collation, attnum = 1 AND relam = `+btreeOID+` AS leads
  FROM pg_index JOIN pg_class x ON x.oid = indexrelid JOIN pg_attribute ON attrelid = indexrelid
  WHERE indrelid = %s::regclass AND indpred IS NULL AND indisvalid AND relkind = 'i' AND indkey[attnum - 1] = 0
    AND %s`, c.CollationOID(), Literal(s.Table.SQL()), c.Prints("pg_get_indexdef(indexrelid, attnum, false)"))
}

// CollationOID returns the SQL for the OID of c's collation, which is 0 for none.
func (c Column) CollationOID() string {
	if c.Collation == "" {
		return "0::oid"
	}
	return Literal(c.Collation) + "::regcollation::oid"
}

// ExpressionStatistics returns a FROM item with the statistics of s's expression that
// the role may see. The planner reads the row that comes first by its column place.
// The column object has the OID of the statistics object, or NULL for an index.
func (s Subject) ExpressionStatistics() string {
	const statistics = "null_frac, n_distinct, avg_width, correlation, most_common_vals::text::text[], most_common_freqs, histogram_bounds::text::text[]"
	// Before 15 an object has one row, and the view has no column inherited.
	return fmt.Sprintf(`(SELECT -indexrelid::bigint AS place, NULL::oid AS object, %[1]s FROM (%[2]s) i,
    LATERAL (SELECT * FROM pg_stats WHERE schemaname = %[3]s AND tablename = i.relname AND attname = i.attname OFFSET 0) s
  UNION ALL SELECT found.* FROM (SELECT %[5]t AS inherited) absent, LATERAL (
    SELECT e.oid::bigint, e.oid, %[1]s FROM pg_stats_ext_exprs
    JOIN pg_namespace n ON nspname = statistics_schemaname JOIN pg_statistic_ext e ON stxnamespace = n.oid AND stxname = statistics_name
    WHERE schemaname = %[3]s AND tablename = %[4]s AND inherited = %[5]t AND null_frac IS NOT NULL AND %[6]s) found) statistics`,
		statistics, s.IndexColumns(), Literal(s.Table.Schema), Literal(s.Table.Name), s.Table.Inherited, s.Columns[0].Prints("expr"))
}
