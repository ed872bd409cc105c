package integration

import (
	"fmt"
	"strings"
	"testing"
	"unicode"

	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/testing/pgtest"
)

// awkwardTexts serve as names and as values.
var awkwardTexts = []string{
	`it's "a.b", {c}\`, "$pghisto$ $$ %s %1$I $1 --", "line\nbreak\r\t\x1b[2J\u202e", "表.列 Ünï עברית 🙂", "NULL",
}

func wantNoEscapes(t *testing.T, r result) {
	t.Helper()
	if text := r.stdout + r.stderr; strings.ContainsFunc(text, func(c rune) bool {
		return c != '\n' && (unicode.IsControl(c) || unicode.Is(unicode.Bidi_Control, c))
	}) {
		t.Errorf("the terminal would act on %q", text)
	}
}

func TestAwkwardNamesAndValuesStayText(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		if db.Version < 19 {
			db.Exec("ALTER DATABASE " + db.Name + " SET standard_conforming_strings = off")
		}
		var tables, columns []string
		for _, text := range awkwardTexts {
			name := pgsource.Identifier(text)
			table := name + "." + name
			db.Exec(fmt.Sprintf("CREATE SCHEMA %s; CREATE TABLE %s (%[1]s text) WITH (autovacuum_enabled = off)", name, table))
			db.Exec("INSERT INTO "+table+" SELECT value FROM unnest($1::text[]) WITH ORDINALITY u (value, n), generate_series(1, 20 * n * n)", awkwardTexts)
			db.Exec("SET LOCAL default_statistics_target = 3; ANALYZE " + table)
			tables, columns = append(tables, table), append(columns, table+"."+name)
		}
		publishCounts(db)
		original := plannerState(db)
		run := func(args ...string) {
			t.Helper()
			wantNoEscapes(t, pghisto(t, db.DSN, append(args, columns...)...))
		}
		run("analyze", "--apply", "--growth", "0", "--pin")
		for i, table := range tables {
			for _, value := range awkwardTexts {
				wantWithin(t, db, 1.01, fmt.Sprintf("SELECT FROM %s WHERE %s = %s", table, pgsource.Identifier(awkwardTexts[i]), pgsource.Literal(value)))
			}
		}
		for _, name := range []string{"show", "history", "status"} {
			run(name)
		}
		// What status prints as a target can be given back as one.
		var targets []string
		for _, s := range jsonLines[standing](t, pghisto(t, db.DSN, "status", "--format", "json").stdout) {
			targets = append(targets, s.Target)
		}
		wantNoEscapes(t, pghisto(t, db.DSN, append([]string{"revert"}, targets...)...))
		wantUnchanged(t, original, plannerState(db))

		db.Exec(pghisto(t, db.DSN, append([]string{"apply", "--pin", "--dry-run"}, columns...)...).stdout)
		h := holding(t, db, "LOCK "+tables[2])
		r := try(t, db.DSN, "revert", columns[2], "--lock-timeout", "50ms")
		r.wantFailure(t, 1, "holds AccessExclusiveLock")
		wantNoEscapes(t, r)
		h.run("ROLLBACK")
		wantNoEscapes(t, pghisto(t, db.DSN, "uninstall"))
		wantUnchanged(t, original, wholeState(db))
	})
}
