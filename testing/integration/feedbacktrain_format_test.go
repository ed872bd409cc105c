package integration

import (
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// recordsV1 are rows of pghisto.records as version 1 of the schema stores them. They must stay readable.
const recordsV1 = `
	INSERT INTO pghisto.records (target, id, logged_at, stored_at, position, changes, types, box, rows, planned_rows)
	SELECT pghisto.ensure_target('public.notes', false, '{day}'), id::uuid, now(), now(), position, 0, 'date', box::json, rows, 1
	FROM (VALUES
		('00000000-0000-0000-0000-000000000001', 1, '[{"ranges":[{"ge":"2030-02-01","lt":"2030-02-11"}]}]', 1000),
		('00000000-0000-0000-0000-000000000002', 2, '[{"ranges":[{"gt":"2030-01-31","le":"2030-02-10"}]}]', 1000),
		('00000000-0000-0000-0000-000000000003', 3, '[{"null":true}]', 0)
	) r (id, position, box, rows)`

func TestTrainOpensRecordsOfVersion1(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE notes (day date) WITH (autovacuum_enabled = off);
		INSERT INTO notes SELECT date '2030-01-01' + i % 31 FROM generate_series(1, 3100) i; ANALYZE notes;
		INSERT INTO notes SELECT date '2030-02-01' + i % 10 FROM generate_series(1, 1000) i`)
	pghisto(t, db.DSN, "init")
	db.Exec(recordsV1)
	if got := mend(t, db, "--stored"); got.Records != 3 {
		t.Errorf("%+v", got)
	}
	wantWithin(t, db, 1.3, "SELECT FROM notes WHERE day > '2030-02-05'", "SELECT FROM notes WHERE day = '2030-02-03'")
}
