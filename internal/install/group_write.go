package install

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"strings"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/codec"
	"github.com/pghisto/pghisto/internal/planner/mcvlist"
	"github.com/pghisto/pghisto/internal/sqltext"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// listWriter spells the statements that put a list in a statistics object.
type listWriter struct {
	subject pgsource.Subject
	list    *mcvlist.List
}

var notPlain = regexp.MustCompile(`[^a-z0-9]+`)

// name returns the object's name, in the form that pghisto.joint_objects looks for.
func (w listWriter) name() string {
	// This leaves room in 63 bytes for the prefix and the checksum.
	const longest = 46
	s := w.subject
	words := notPlain.ReplaceAllString(strings.ToLower(s.Table.Name+"_"+strings.Join(s.ColumnNames(), "_")), "_")
	identity := fmt.Append(nil, s.Table.OID, w.each(",", func(_ int, c pgsource.Column) string { return fmt.Sprint(c.Number) }))
	return fmt.Sprintf("pghisto_%s_%08x", words[:min(len(words), longest)], crc32.ChecksumIEEE(identity))
}

func (w listWriter) object() string {
	return pgsource.Identifier(w.subject.Table.Schema) + "." + w.name()
}

// each joins what spell makes of each column and its number from 1.
func (w listWriter) each(separator string, spell func(n int, c pgsource.Column) string) string {
	words := make([]string, len(w.subject.Columns))
	for i, c := range w.subject.Columns {
		words[i] = spell(i+1, c)
	}
	return strings.Join(words, separator)
}

func (w listWriter) itemColumns() string {
	return w.each(", ", func(n int, _ pgsource.Column) string { return fmt.Sprintf("c%d", n) })
}

// items returns a query for the list's items, with the columns c1, c2 and so on
// of the table's own types. Points that those round to the same values are merged.
// A domain's values stay of its base type, so that none of its constraints runs.
func (w listWriter) items() string {
	var frequencies, bases []float64
	for _, item := range w.list.Items {
		frequencies, bases = append(frequencies, item.Frequency), append(bases, item.Base)
	}
	return fmt.Sprintf("SELECT %s, sum(frequency) AS frequency, least(sum(base), 1) AS base\nFROM unnest(\n  %s,\n  '%s'::float8[],\n  '%s'::float8[]\n) u (%s, frequency, base) GROUP BY %s",
		w.each(", ", func(n int, c pgsource.Column) string {
			if c.Domain {
				return fmt.Sprintf("v%d%s AS c%[1]d", n, c.Collate())
			}
			return fmt.Sprintf("v%d::%s%s AS c%[1]d", n, c.Type, c.Collate())
		}),
		w.each(",\n  ", func(n int, c pgsource.Column) string {
			return pgsource.Literal(w.valuesText(n-1, c.Kind)) + "::" + c.BaseType + "[]"
		}),
		codec.FloatsText(frequencies), codec.FloatsText(bases),
		w.each(", ", func(n int, _ pgsource.Column) string { return fmt.Sprintf("v%d", n) }), w.itemColumns())
}

func (w listWriter) valuesText(column int, kind histogram.Kind) string {
	elements := make([]string, len(w.list.Items))
	for i, item := range w.list.Items {
		elements[i] = "NULL"
		if v := item.Values[column]; v != nil {
			alone := pgsource.ArrayText(kind, []histogram.Value{*v})
			elements[i] = alone[1 : len(alone)-1]
		}
	}
	return "{" + strings.Join(elements, ",") + "}"
}

// point returns SQL for an item's values as the server prints them in a list.
func (w listWriter) point() string {
	return "ARRAY[" + w.each(", ", func(n int, _ pgsource.Column) string {
		return fmt.Sprintf("CASE WHEN c%d IS NOT NULL THEN format('%%s', c%[1]d) END", n)
	}) + `] COLLATE "C"`
}

// scratch names the temporary table, and its statistics object, through which a list is made without pg_restore_extended_stats.
const scratch = "pg_temp.pghisto_items"

func (w listWriter) statements(serverVersion int) []string {
	direct := func() string { return w.throughScratch(serverVersion) }
	if serverVersion < restoreJointVersion {
		return []string{w.ensureObject(), direct()}
	}
	return []string{w.ensureObject(), asRoleMay(w.subject, direct, func() string { return w.fill("("+w.items()+") items", w.restore()) })}
}

// ourObjects returns the FROM item for pghisto's statistics objects on the subject.
func (w listWriter) ourObjects() string {
	return "pghisto.joint_objects(" + store.TargetID(w.subject) + ")"
}

// ensureObject returns the statement that makes the object unless there is one.
// A list is replaced in place, because dropping its object fails the queries that are being planned.
func (w listWriter) ensureObject() string {
	return sqltext.Do(fmt.Sprintf(`DECLARE object record;
BEGIN
  IF NOT EXISTS (SELECT FROM %[1]s) THEN
    CREATE STATISTICS %[2]s (mcv) ON %[3]s FROM %[4]s;
    COMMENT ON STATISTICS %[2]s IS 'A histogram installed by pghisto apply; pghisto revert removes it';
  END IF;
  -- At a target of 0, ANALYZE leaves the object alone.
  FOR object IN SELECT * FROM %[1]s WHERE stxstattarget IS DISTINCT FROM 0 LOOP
    EXECUTE format('ALTER STATISTICS %%s.%%I SET STATISTICS 0', object.stxnamespace::regnamespace, object.stxname);
  END LOOP;
END`, w.ourObjects(), w.object(), w.subject.ColumnsSQL(), w.subject.Table.SQL()))
}

// throughScratch returns the statements with which a superuser writes the list into the catalog.
func (w listWriter) throughScratch(serverVersion int) string {
	return strings.Join([]string{
		fmt.Sprintf("CREATE TABLE %s AS %s", scratch, w.items()),
		fmt.Sprintf("CREATE STATISTICS %s (mcv) ON %s FROM %[1]s", scratch, w.itemColumns()),
		fmt.Sprintf("ALTER STATISTICS %s SET STATISTICS %d", scratch, mcvlist.MaxItems),
		fmt.Sprintf("ANALYZE %s (%s)", scratch, w.itemColumns()),
		// The type has no input function, but is a bytea inside.
		"CREATE FUNCTION pg_temp.pghisto_list(bytea) RETURNS pg_mcv_list LANGUAGE internal STRICT AS 'byteasend'",
		w.fill(scratch, w.transplant(serverVersion)),
		"DROP FUNCTION pg_temp.pghisto_list",
		"DROP TABLE " + scratch,
	}, ";\n")
}

// fill wraps the PL/pgSQL that writes the list in the checks before and after.
// The planner trusts a list blindly, so one of other types could crash it.
func (w listWriter) fill(items, write string) string {
	return sqltext.Do(fmt.Sprintf(`DECLARE
  object pg_statistic_ext;
  wanted record;
  heir regrole;
  home text;
BEGIN
  SELECT * INTO object FROM %[1]s ORDER BY oid LIMIT 1;
  SELECT nspname INTO STRICT home FROM pg_namespace WHERE oid = object.stxnamespace;
  IF ARRAY(SELECT attname || ' ' || format_type(atttypid, atttypmod) FROM unnest(object.stxkeys) WITH ORDINALITY k (number, n)
      JOIN pg_attribute ON attrelid = object.stxrelid AND attnum = number ORDER BY n) <> ARRAY[%[2]s]
  THEN
    RAISE 'the columns do not have the types and order that the list was made for' USING HINT = 'Run pghisto analyze on them again.';
  END IF;
  SELECT array_agg(point) AS points, array_agg(frequency) AS frequencies, array_agg(base) AS bases INTO wanted
    FROM (SELECT %[3]s AS point, frequency, base FROM %[4]s ORDER BY frequency DESC, point) sorted;
%[5]s
  IF NOT EXISTS (SELECT FROM pg_stats_ext WHERE statistics_schemaname = home AND statistics_name = object.stxname
    AND most_common_vals = wanted.points COLLATE "C" AND most_common_freqs = wanted.frequencies AND most_common_base_freqs = wanted.bases
    AND (SELECT sum(f) <= 1 AND min(f) >= 0 FROM unnest(most_common_freqs) f))
  THEN
    RAISE 'the list did not read back as it was written';
  END IF;
  -- The table's owner is to be able to drop it.
  SELECT relowner INTO heir FROM pg_class WHERE oid = object.stxrelid AND relowner <> object.stxowner
    AND (current_setting('is_superuser')::bool OR has_schema_privilege(relowner, relnamespace, 'CREATE'));
  IF FOUND THEN
    EXECUTE format('ALTER STATISTICS %%s.%%I OWNER TO %%s', object.stxnamespace::regnamespace, object.stxname, heir);
  END IF;
END`, w.ourObjects(),
		w.each(", ", func(_ int, c pgsource.Column) string { return pgsource.Literal(c.Name + " " + c.Type) }),
		w.point(), items, write))
}

func (w listWriter) restore() string {
	return fmt.Sprintf(`  IF NOT pg_restore_extended_stats(%s, 'statistics_schemaname', home, 'statistics_name', object.stxname::text, 'inherited', false,
    'most_common_vals', wanted.points, 'most_common_freqs', wanted.frequencies, 'most_common_base_freqs', wanted.bases)
  THEN
    RAISE data_exception USING MESSAGE = 'the server refused a value in the list';
  END IF;`, restoreArguments(w.subject.Table))
}

// transplant copies the list that ANALYZE made of the scratch table, with our
// frequencies in place of its own. The server has thus laid out every value,
// length and offset itself, and only plain numbers are written here.
//
// A list ends with its items. Each has a NULL flag for every column, the
// frequency and the base frequency in the server's byte order, and a 16-bit
// index for every column. The magic number at the start gives the byte order.
func (w listWriter) transplant(serverVersion int) string {
	const firstWithInherit, frequencyBytes, indexBytes = 15, 16, 2
	columns := len(w.subject.Columns)
	var reversed []string
	for i := range frequencyBytes {
		reversed = append(reversed, fmt.Sprintf("substr(bytes, %d, 1)", frequencyBytes-i))
	}
	put := "UPDATE pg_statistic_ext_data SET stxdmcv = pg_temp.pghisto_list(list) WHERE stxoid = object.oid"
	if serverVersion >= firstWithInherit {
		// From then on, an object has no row there until it has data.
		put += ` AND NOT stxdinherit;
    INSERT INTO pg_statistic_ext_data (stxoid, stxdinherit, stxdmcv) SELECT object.oid, false, pg_temp.pghisto_list(list) WHERE NOT FOUND`
	}
	return fmt.Sprintf(`  DECLARE
    made pg_mcv_list := (SELECT stxdmcv FROM pg_statistic_ext JOIN pg_statistic_ext_data ON stxoid = oid WHERE stxrelid = '%[1]s'::regclass);
    list bytea := made::bytea || ''::bytea;
    head int := length(list) - (SELECT count(*) FROM pg_mcv_list_items(made)) * %[2]d;
    big_endian boolean := substr(list, 1, 4) = '\xe1a651c2';
  BEGIN
    SELECT substr(list, 1, head) || string_agg(substr(item, 1, %[3]d) || CASE WHEN big_endian THEN float8send(frequency) || float8send(base)
        ELSE %[4]s END || substr(item, %[5]d), ''::bytea ORDER BY frequency DESC, point)
      INTO list
      FROM (SELECT "values" COLLATE "C" AS point, substr(list, head + index * %[2]d + 1, %[2]d) AS item FROM pg_mcv_list_items(made)) theirs
      JOIN (SELECT %[6]s AS point, frequency, base, float8send(base) || float8send(frequency) AS bytes FROM %[1]s OFFSET 0) ours USING (point);
    IF length(list) IS DISTINCT FROM length(made::bytea) OR NOT big_endian AND substr(list, 1, 4) <> '\xc251a6e1' THEN
      RAISE 'the server did not make the list that was expected';
    END IF;
    %[7]s;
  END;`, scratch, columns*(1+indexBytes)+frequencyBytes, columns, strings.Join(reversed, " || "), columns+frequencyBytes+1, w.point(), put)
}
