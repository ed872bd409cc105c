package integration

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func TestAColumnOfAWholeTableThatWouldLoseSaysSo(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec("CREATE TABLE t AS SELECT g * g * g / 1000000 AS skewed, 1 AS constant FROM generate_series(1, 1000) g; ANALYZE t")
	out := pghisto(t, db.DSN, "analyze", "t", "--apply", "--growth", "0", "--method", "equi-width", "--buckets", "1").stdout
	wantPhrases(t, out, "t.skewed: left alone: the mean q-error would rise", "estimates as well without: constant\n")
}

func TestAParentFollowsOnlyItsOwnPartitions(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	db.Exec(`CREATE TABLE even (a int) PARTITION BY LIST (a); CREATE TABLE even_all PARTITION OF even DEFAULT;
		INSERT INTO even SELECT g % 4 FROM generate_series(1, 400) g; ANALYZE even`)
	pghisto(t, db.DSN, "analyze", "t.a", "even")
	out := pghisto(t, db.DSN, "apply", "t.a", "even", "--growth", "0").stdout
	wantPhrases(t, out, "t.a: applied")
	if strings.Contains(out, "even.a: applied") {
		t.Errorf("a parent followed another table's column of its name:\n%s", out)
	}
}

func TestStatusSaysWhenItCouldNotLookAtATable(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	reader := db.NewRole()
	db.Exec("CREATE SCHEMA app; GRANT USAGE ON SCHEMA app TO " + reader.Name)
	lopsidedTable(db, "app.t")
	pghisto(t, db.DSN, "analyze", "app.t.a")

	db.Exec(`GRANT SELECT (a) ON app.t TO ` + reader.Name + `; UPDATE app.t SET a = a WHERE ctid = '(0,1)'`)
	publishCounts(db)
	if r := pghisto(t, db.DSN, "status"); r.stderr != "" {
		t.Errorf("a table that can be read has the note %s", r.stderr)
	}
	// The reader may read the column, but planning would run another role's function.
	author := db.NewRole()
	db.Exec(`CREATE FUNCTION app.same(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1'; ALTER FUNCTION app.same OWNER TO ` + author.Name + `;
		CREATE INDEX ON app.t (app.same(a))`)
	wantPhrases(t, pghisto(t, reader.DSN, "status").stderr, "app.t.a: its table's pages could not be read", "belongs to "+author.Name)
	holding(t, db, "LOCK app.t")
	wantPhrases(t, pghisto(t, db.DSN, "status", "--format", "json").stdout, "another session has locked the table")
}
