package integration

import (
	"fmt"
	"os"
	"testing"

	"github.com/pghisto/pghisto/feedback"
)

const ticketSchema = `
	CREATE TABLE ticket AS SELECT i id, jsonb_build_object('queue', CASE WHEN i % 5 = 0 THEN i % 40 ELSE 1 END) AS data,
		timestamp '2030-01-01' + i * interval '1 minute' AS opened FROM generate_series(1, 8000) i;
	CREATE FUNCTION shard(n int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN n % 4; END';
	ANALYZE ticket`

func TestFeedbackOnExpressions(t *testing.T) {
	t.Parallel()
	db := newLoggingDB(t, 0)
	db.Exec(ticketSchema)
	statements := []string{"SELECT FROM ticket WHERE opened::date = '2030-01-02'", "SELECT FROM ticket WHERE shard(id) = 1"}
	for queue := range 30 {
		statements = append(statements, fmt.Sprintf("SELECT FROM ticket WHERE (data ->> 'queue')::int <= %d", queue))
	}
	db.Exec("SET auto_explain.log_verbose = on")
	log := autoExplained(t, db, statements...)

	// Were the server to parse or plan a logged expression, this one would now fail.
	db.Exec("ALTER FUNCTION shard RENAME TO hidden")
	const queue = `public.ticket.((data ->> 'queue'::text)::integer)`
	try(t, db.DSN, "feedback", "train", log).
		wantFailure(t, 1, "expression is neither named nor stored", "--target 'public.ticket.(shard(id))'", "(data ->> ", "::integer)")
	db.Exec("ALTER FUNCTION hidden RENAME TO shard")

	if got := mend(t, db, log, "--target", queue); got.Records != 30 {
		t.Errorf("%d records were taken", got.Records)
	}
	wantWithin(t, db, 1.2, "SELECT FROM ticket WHERE (data ->> 'queue')::int <= 12", "SELECT FROM ticket WHERE (data ->> 'queue')::int < 6")

	pghisto(t, db.DSN, "analyze", "ticket.(shard(id))", "ticket.(opened::date)")
	text, err := os.ReadFile(log)
	if err != nil {
		t.Fatal(err)
	}
	evidence, refusals := takeIn(t, db.DSN, text, func(r *feedback.Record) {
		if r.Reason == feedback.UnknownFunction { // as the intake does
			r.Reason = ""
		}
	})
	if len(evidence) != 3 || len(refusals) > 0 {
		t.Fatalf("%d stored expressions were matched, and %+v refused", len(evidence), refusals)
	}
	for _, e := range evidence {
		wantTrueCounts(t, db, e.Subject, e.Records)
	}
}
