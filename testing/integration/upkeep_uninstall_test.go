package integration

import (
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// userObjects lists every object that has been made in the database.
func userObjects(db *pgtest.DB) string {
	return pgtest.Query[string](db, `
		SELECT string_agg(object, E'\n' ORDER BY object) FROM (
			SELECT pg_describe_object(classid, objid, 0) FROM pg_depend WHERE objid >= 16384
			UNION SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_') o (object)`)
}

func TestUninstallLeavesNoTrace(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		lopsidedPartitions(db, "t")
		lopsidedTable(db, "parent")
		db.Exec(`CREATE TABLE child () INHERITS (parent) WITH (autovacuum_enabled = off); INSERT INTO child TABLE parent;
			ALTER TABLE parent ALTER a SET STATISTICS 7;
			CREATE MATERIALIZED VIEW never_analyzed WITH (autovacuum_enabled = off) AS TABLE t`)
		state, objects := plannerState(db), userObjects(db)
		db.Exec("CREATE TABLE doomed AS TABLE t")
		// A parent's column has two histograms and one pin, and a group's first column is pinned.
		pghisto(t, db.DSN, "analyze", "t.a", "t.(a,b)", "parent.a", "never_analyzed.b", "doomed.a", "--apply", "--pin", "--force")
		db.Exec("DROP TABLE doomed")
		wantPhrases(t, pghisto(t, db.DSN, "uninstall").stdout, "public.t.a: reverted", "dropped the pghisto schema")
		wantUnchanged(t, state, wholeState(db))
		wantUnchanged(t, objects, userObjects(db))
		wantPhrases(t, pghisto(t, db.DSN, "uninstall").stdout, "not installed")
	})
}

func TestUninstallNeverDropsWhatIsTheUsers(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin")
	for _, c := range []struct{ create, drop, named string }{
		{"CREATE VIEW dashboard AS TABLE pghisto.histograms", "DROP VIEW dashboard", "view public.dashboard"},
		{"CREATE VIEW guess AS SELECT pghisto.estimate_count('t', 'a', '1', '2')", "DROP VIEW guess", "view public.guess"},
		{"CREATE TABLE backup AS SELECT saved FROM pghisto.installs", "DROP TABLE backup", "column saved of table public.backup"},
		{"CREATE TABLE pghisto.notes (line text)", "DROP TABLE pghisto.notes", "table pghisto.notes"},
		{"CREATE VIEW pghisto.mine AS TABLE pghisto.history", "DROP VIEW pghisto.mine", "view pghisto.mine"},
		{"CREATE FUNCTION pghisto.one() RETURNS int RETURN 1", "DROP FUNCTION pghisto.one", "function pghisto.one()"},
	} {
		db.Exec(c.create)
		before := wholeState(db)
		try(t, db.DSN, "uninstall").wantFailure(t, 1, "would also drop", c.named)
		wantUnchanged(t, before, wholeState(db))
		db.Exec(c.drop)
	}
	pghisto(t, db.DSN, "uninstall")
}
