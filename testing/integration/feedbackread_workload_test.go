package integration

import (
	"strings"

	"github.com/pghisto/pghisto/feedback"
)

const trapSchema = `
CREATE TYPE mood AS ENUM ('sad', 'ok', 'it''s fine');
CREATE TABLE item AS
SELECT g AS id, g % 100 AS grp, nullif(g % 7, 0) AS maybe, (ARRAY['new', 'paid', 'it''s "x", y', E'two\nlines', E'a\\b', 'naïve <&>'])[1 + g % 6]::varchar(20) AS status,
       date '2024-01-01' + g % 300 AS day, timestamptz '2024-01-01 00:00Z' + g * interval '1 min' AS at, (g / 8.0 - 50)::numeric(10,3) AS price,
       nullif(g % 3, 2) = 1 AS flag, (enum_range(NULL::mood))[1 + g % 3] AS mood
FROM generate_series(1, 6000) g;
ALTER TABLE item ADD PRIMARY KEY (id);
CREATE INDEX ON item (grp);
CREATE INDEX item_open ON item (day) WHERE status = 'new';
CREATE TABLE few AS SELECT g AS id, g % 4 AS k, NULL::int AS nothing FROM generate_series(1, 20) g;
CREATE UNIQUE INDEX ON few (id);
CREATE TABLE "Odd ""T"" on (cost=" AS SELECT g AS "My.Col", g AS "order" FROM generate_series(1, 50) g;
CREATE TABLE part (k int, v int) PARTITION BY RANGE (k);
CREATE TABLE part_a PARTITION OF part FOR VALUES FROM (0) TO (3000);
CREATE TABLE part_b PARTITION OF part FOR VALUES FROM (3000) TO (6000);
CREATE TABLE part_c PARTITION OF part FOR VALUES FROM (6000) TO (9000);
INSERT INTO part SELECT g, g % 10 FROM generate_series(0, 8999) g;
CREATE FOREIGN TABLE remote (id int, k int) SERVER loop OPTIONS (table_name 'few');
CREATE FUNCTION first_of(n int) RETURNS int LANGUAGE plpgsql AS $$
DECLARE found_id int;
BEGIN SELECT id INTO found_id FROM few WHERE k > 1; RETURN found_id; END $$;`

// trap is a query and the verdicts on its scans: "" for a usable one.
type trap struct {
	setup, query string
	want         []feedback.Reason
	// since is the first version to give these verdicts, and before holds for older ones.
	since  int
	before []feedback.Reason
	// logOnly is set if EXPLAIN cannot run the query the way a client does, or the verdict needs its text.
	logOnly bool
}

const (
	usable     feedback.Reason = ""
	early                      = feedback.StoppedEarly
	joined                     = feedback.JoinCondition
	unknown                    = feedback.UnknownParameter
	unmodelled                 = feedback.UnmodelledClause

	onlyLoops = "SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_memoize = off;"
	onlyHash  = "SET enable_nestloop = off; SET enable_mergejoin = off;"
	onlyMerge = "SET enable_nestloop = off; SET enable_hashjoin = off; SET enable_sort = off;"
	indexOnly = "SET enable_seqscan = off; SET enable_bitmapscan = off;"
	noIndexes = "SET enable_indexscan = off; SET enable_bitmapscan = off;"
	bitmaps   = "SET enable_seqscan = off; SET enable_indexscan = off;"
	generic   = "SET plan_cache_mode = force_generic_plan;"
	parallel  = `SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
		SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0;`
)

func verdicts(reasons ...feedback.Reason) []feedback.Reason { return reasons }

func plain(where string) trap {
	return trap{query: "SELECT * FROM item WHERE " + where, want: verdicts(usable)}
}

var traps = []trap{
	plain("id BETWEEN 100 AND 250"),
	plain("250 > id AND -3 < id"),
	plain("grp IN (1, 2, 3) AND maybe IS NULL"),
	plain("maybe NOT IN (1, 2) AND id <> 9"),
	plain("maybe = 1 OR maybe = 3 OR maybe IS NULL"),
	plain("maybe IS DISTINCT FROM 2"),
	plain(`status = 'it''s "x", y'`),
	plain(`status IN ('it''s "x", y', E'a\\b', 'naïve <&>', NULL)`),
	{query: `SELECT * FROM item WHERE status = E'two\nlines'`, want: verdicts(usable), logOnly: true},
	plain("day >= '2024-03-01' AND at < '2024-01-03 12:00+02' AND price > -10.5"),
	plain("id > 10.5 AND id < 4000000000"),
	plain("flag"), plain("NOT flag"), plain("flag IS NOT TRUE"),
	plain("mood >= 'ok'"),
	plain("id IN (" + strings.Repeat("5, 17, 4000, ", 200) + "1)"),
	plain("id < 0"),
	plain("grp = 3 /*\nSeq Scan on item  (cost=0.00..1.00 rows=1 width=4) (actual rows=1 loops=1)\n  Filter: (grp = 4)\n*/"),
	{query: `SELECT * FROM "Odd ""T"" on (cost=" AS "a b" WHERE "My.Col" < 9 AND "order" > 2`, want: verdicts(usable)},
	{setup: bitmaps, query: "SELECT * FROM item WHERE grp = 5 AND id < 900", want: verdicts(usable)},
	{setup: bitmaps, query: "SELECT * FROM item WHERE id < 5 OR grp = 9", want: verdicts(unmodelled)},
	{setup: bitmaps, query: "SELECT * FROM item WHERE day < '2024-02-01' AND status = 'new'", want: verdicts(usable)},
	{setup: indexOnly, query: "SELECT * FROM item WHERE day < '2024-02-01' AND status = 'new'", want: verdicts(feedback.HiddenCondition)},
	{setup: indexOnly, query: "SELECT id FROM item WHERE id > 5900 ORDER BY id DESC", want: verdicts(usable)},
	{setup: indexOnly, query: "SELECT * FROM item WHERE id < 500 AND grp % 2 = 0", want: verdicts(usable, usable)},
	{setup: indexOnly, query: "SELECT * FROM item WHERE id < 500 AND grp > maybe", want: verdicts(unmodelled, usable)},
	plain("upper(status) IN ('NEW', 'PAID') AND extract(month FROM day) = 2"),
	{query: "SELECT * FROM item WHERE id + random() < 9", want: verdicts(feedback.UnknownFunction)},
	plain("status LIKE 'na%'"),
	{query: "SELECT * FROM item WHERE status LIKE '%e%'", want: verdicts(unmodelled)},
	{query: "SELECT * FROM item WHERE maybe < grp", want: verdicts(unmodelled)},
	{query: "SELECT * FROM item TABLESAMPLE BERNOULLI (10) REPEATABLE (1) WHERE maybe = 1", want: verdicts(feedback.Sampled)},
	{query: "SELECT * FROM remote WHERE k = 1", want: verdicts(feedback.Foreign)},
	{query: "SELECT * FROM part WHERE k BETWEEN 2500 AND 3200 AND v < 5", want: verdicts(usable, usable)},

	// Early stops, and the nodes that shield a scan from them.
	{query: "SELECT * FROM item WHERE maybe = 1 LIMIT 5", want: verdicts(early)},
	{query: "SELECT * FROM item WHERE maybe = 9 LIMIT 5", want: verdicts(usable)},
	{query: "SELECT * FROM item WHERE maybe = 1 LIMIT 5 OFFSET 5000", want: verdicts(usable)},
	{query: "SELECT * FROM item WHERE maybe = 1 LIMIT 0", want: verdicts(feedback.NeverExecuted)},
	{query: "SELECT * FROM item WHERE maybe = 1 ORDER BY price LIMIT 5", want: verdicts(usable)},
	{query: "SELECT status, count(*) FROM item WHERE maybe = 1 GROUP BY 1 LIMIT 1", want: verdicts(usable)},
	{setup: indexOnly, query: "SELECT grp, count(*) FROM item WHERE grp > 5 GROUP BY 1 ORDER BY 1 LIMIT 2", want: verdicts(early)},
	{setup: indexOnly, query: "SELECT * FROM item WHERE grp > 5 ORDER BY grp, price LIMIT 2", want: verdicts(early)},
	{query: "SELECT min(id) FROM item WHERE id > 77", want: verdicts(early)},
	{query: "SELECT EXISTS (SELECT FROM item WHERE maybe = 1)", want: verdicts(early)},
	{query: "SELECT ARRAY(SELECT id FROM few WHERE k = 1)", want: verdicts(usable)},
	{query: "SELECT * FROM few WHERE id NOT IN (SELECT grp FROM item WHERE maybe = 1)", want: verdicts(unmodelled, usable)},
	{query: "SELECT * FROM few WHERE id < ANY (SELECT grp FROM item WHERE maybe = 1) OR k = 9", want: verdicts(unmodelled, early)},
	{query: "WITH c AS MATERIALIZED (SELECT * FROM item WHERE maybe = 1) SELECT * FROM c LIMIT 3", want: verdicts(early)},
	{query: "WITH c AS MATERIALIZED (SELECT * FROM item WHERE maybe = 1) SELECT count(*) FROM c", want: verdicts(usable)},
	{query: `WITH c AS MATERIALIZED (SELECT * FROM item WHERE maybe = 1)
		SELECT id, (WITH c AS MATERIALIZED (SELECT * FROM few) SELECT count(*) FROM c) FROM c LIMIT 1`, want: verdicts(early)},
	{setup: indexOnly, query: "SELECT * FROM (SELECT row_number() OVER (ORDER BY id) AS n FROM item WHERE id > 9) s WHERE n < 4",
		since: 15, want: verdicts(early), before: verdicts(usable)},
	{query: "SELECT * FROM item WHERE maybe = 1 LIMIT 2 FOR UPDATE", want: verdicts(early)},
	{query: "SELECT * FROM few WHERE k = 1 FOR UPDATE", want: verdicts(usable)},
	{query: "SELECT id FROM few WHERE k = 1 INTERSECT SELECT grp FROM item WHERE maybe = 1 LIMIT 1", want: verdicts(usable, usable)},
	{query: "DECLARE c CURSOR FOR SELECT * FROM item WHERE maybe = 1; FETCH 3 FROM c; CLOSE c", want: verdicts(early), logOnly: true},
	{setup: "SET auto_explain.log_nested_statements = on", query: "SELECT first_of(1)", want: verdicts(early), logOnly: true},

	// Joins.
	{setup: onlyHash, query: "SELECT * FROM item i JOIN few f ON f.k = i.grp WHERE i.maybe = 1 AND f.id < 9", want: verdicts(usable, usable)},
	{setup: onlyHash, query: "SELECT * FROM item i JOIN few f ON f.k = i.grp WHERE i.maybe = 1 AND f.id = 99", want: verdicts(early, usable)},
	{setup: onlyHash, query: "SELECT * FROM item i JOIN few f ON f.nothing = i.grp WHERE i.maybe = 1 AND f.id < 9", want: verdicts(early, usable)},
	{setup: onlyHash, query: "SELECT * FROM item i LEFT JOIN few f ON f.k = i.grp AND f.id = 99 WHERE i.maybe = 1", want: verdicts(usable, usable)},
	{setup: onlyMerge, query: "SELECT * FROM item i JOIN few f USING (id) WHERE i.maybe = 1 AND f.k = 1", want: verdicts(early, early)},
	{setup: onlyLoops + indexOnly, query: "SELECT * FROM few f JOIN item i USING (id) WHERE f.id < 3 AND i.maybe > 0", want: verdicts(usable, joined)},
	{setup: onlyLoops + noIndexes, query: "SELECT * FROM few f JOIN item i ON i.grp > f.k WHERE f.id = 3 AND i.maybe = 1", want: verdicts(usable, usable)},
	{setup: onlyLoops + noIndexes, query: "SELECT * FROM few f LEFT JOIN item i ON i.id = f.k AND i.maybe > 0 WHERE f.id = 3", want: verdicts(usable, early)},
	{setup: onlyLoops + noIndexes, query: "SELECT * FROM few f WHERE k = 1 AND EXISTS (SELECT FROM item WHERE maybe = 1 AND grp > f.id)", want: verdicts(usable, early)},
	{setup: onlyLoops + noIndexes, query: "SELECT * FROM few f WHERE k = 1 AND NOT EXISTS (SELECT FROM item WHERE maybe = 1 AND grp > f.id)", want: verdicts(usable, early)},
	{query: "SELECT (SELECT count(*) FROM item WHERE maybe = f.k) FROM few f", want: verdicts(joined)},
	{query: "SELECT (SELECT sum(grp + f.k) FROM item WHERE maybe = 2) FROM few f", want: verdicts(usable)},

	// Parameters.
	{setup: generic + "PREPARE p (int, text, int[]) AS SELECT * FROM item WHERE id < $1 AND status <> $2 AND maybe = ANY ($3);",
		query: `EXECUTE p (900, 'it''s "x", y', '{1,2,NULL}')`, since: 16, want: verdicts(usable), before: verdicts(unknown), logOnly: true},
	{setup: generic + "PREPARE p (int, int) AS SELECT * FROM item WHERE maybe = (SELECT 1) AND grp < (SELECT $1 + $2);",
		query: "EXECUTE p (3, 4)", since: 17, want: verdicts(unmodelled), before: verdicts(unknown), logOnly: true},
	{setup: generic + "PREPARE p (int) AS SELECT * FROM part WHERE k < $1;",
		query: "EXECUTE p (3500)", since: 16, want: verdicts(usable, usable), before: verdicts(unknown, unknown), logOnly: true},

	// Parallel workers.
	{setup: parallel + noIndexes, query: "SELECT * FROM item WHERE maybe = 1 AND grp < 2", want: verdicts(usable)},
	{setup: parallel + noIndexes, query: "SELECT count(*) FROM item WHERE maybe > 1", want: verdicts(usable)},
	{setup: parallel + noIndexes, query: "SELECT * FROM item WHERE maybe > 1 ORDER BY price LIMIT 1", want: verdicts(usable)},
	{setup: parallel, query: "SELECT count(*) FROM part WHERE v < 7", want: verdicts(usable, usable, usable)},

	// Changes. Each is rolled back.
	{query: "UPDATE few SET nothing = k WHERE k = 1", want: verdicts(usable), logOnly: true},
	{query: "UPDATE few SET nothing = 1, k = 7 WHERE k = 1", want: verdicts(feedback.Changed)},
	{query: "DELETE FROM part WHERE k < 10", want: verdicts(feedback.Changed)},
	{query: "INSERT INTO part SELECT id, k FROM few WHERE k = 2", want: verdicts(usable)},
}

func (tr trap) verdicts(version int) []feedback.Reason {
	if version < tr.since {
		return tr.before
	}
	return tr.want
}
