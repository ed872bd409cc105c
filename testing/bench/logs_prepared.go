package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/feedback"
	"github.com/pghisto/pghisto/testing/pgtest"
)

func init() { suites["prepared"] = benchPrepared }

// shopSchema has an order every 10 minutes, up to now.
const shopSchema = `
	CREATE TABLE customer AS SELECT i id, md5(i::text) AS name, upper(md5(i::text)) || '@example.com' AS email, i % 20 AS region,
		jsonb_build_object('plan', i % 7) AS profile FROM generate_series(1, 3000) i;
	CREATE TABLE orders AS SELECT i id, 1 + i * 7 % 3000 AS customer, (ARRAY['new', 'paid', 'sent'])[1 + i % 3] AS status,
		i * 13 % 1000 AS total, placed, placed::date + 14 AS due, 0 AS reminders
	FROM generate_series(1, 30000) i, LATERAL (SELECT now() - (i - 0.5) * interval '10 minutes') t (placed);
	ALTER TABLE customer ADD PRIMARY KEY (id); ALTER TABLE orders ADD PRIMARY KEY (id);
	CREATE INDEX ON orders (customer); CREATE INDEX ON orders (placed); ANALYZE`

// shopQueries each take a number from 1 to 99, written as format says.
var shopQueries = []struct{ sql, format string }{
	{"SELECT * FROM orders WHERE id = $1", "%d"},
	{"SELECT * FROM customer WHERE id = $1", "%d"},
	{"SELECT * FROM orders WHERE customer = $1 AND status = 'paid'", "%d"},
	{"SELECT count(*) FROM orders WHERE total BETWEEN $1 AND 500", "%d"},
	{"SELECT * FROM orders WHERE id = ANY ($1)", "{%d,200,300}"},
	{"SELECT count(*) FROM orders WHERE status = 'new' AND total > $1", "9%d"},
	{"SELECT * FROM orders WHERE total > $1 ORDER BY placed DESC LIMIT 20", "%d"},
	{"SELECT * FROM customer c JOIN orders o ON o.customer = c.id WHERE c.id = $1", "%d"},
	{"SELECT count(*) FROM customer c JOIN orders o ON o.customer = c.id WHERE c.region = $1", "%d"},
	{"SELECT sum(total) FROM orders WHERE placed > now() - $1::interval", "%d hours"},
	{"SELECT count(*) FROM orders WHERE due < current_date - $1::int AND status = 'new'", "%d"},
	{"SELECT * FROM customer WHERE name LIKE $1", "%d%%"},
	{"SELECT * FROM customer WHERE name LIKE $1", "%%%d%%"},
	{"SELECT * FROM customer WHERE lower(email) = $1", "%d@example.com"},
	{"SELECT count(*) FROM customer WHERE profile ->> 'plan' = $1", "%d"},
	{"UPDATE orders SET reminders = reminders + 1 WHERE customer = $1", "%d"},
}

func benchPrepared(ctx context.Context, out io.Writer) error {
	printHeader(out, "PostgreSQL", "Statements logged", "Scans", "Usable", "Of those, counts that differ from count(*)")
	for _, version := range []int{14, 18} {
		for _, threshold := range []string{"-1", "0"} {
			options := pgtest.Options{Version: version, Settings: map[string]string{
				"logging_collector": "on", "log_line_prefix": "%m [%p] ", "log_min_duration_statement": threshold, "autovacuum": "off",
			}}
			err := pgtest.WithDatabase(ctx, options, func(server *pgtest.Server, _ string, conn *pgx.Conn) error {
				if err := runShop(ctx, conn); err != nil {
					return err
				}
				log, err := server.Log(ctx, pgtest.Stderr)
				if err != nil {
					return err
				}
				count, err := countScans(ctx, conn, log)
				printRow(out, strconv.Itoa(version), map[string]string{"-1": "no", "0": "yes"}[threshold], strconv.Itoa(count.scans),
					fmt.Sprintf("%.0f%%", 100*float64(count.usable)/float64(count.scans)), strconv.Itoa(count.wrong))
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// runShop prepares each statement once, as drivers do, so that the server may turn to a generic plan.
func runShop(ctx context.Context, conn *pgx.Conn) error {
	const rounds = 50
	_, err := conn.Exec(ctx, shopSchema+`; LOAD 'auto_explain';
		SET auto_explain.log_analyze = on; SET auto_explain.log_timing = off; SET auto_explain.log_min_duration = 0`)
	random := rand.New(rand.NewPCG(1, 1))
	for i := 0; i < rounds*len(shopQueries) && err == nil; i++ {
		q := shopQueries[i%len(shopQueries)]
		_, err = conn.Exec(ctx, q.sql, fmt.Sprintf(q.format, 1+random.IntN(99)))
	}
	if err == nil {
		_, err = conn.Exec(ctx, "SET auto_explain.log_min_duration = -1")
	}
	return err
}

type scanCount struct{ scans, usable, wrong int }

// countScans counts a scan once, though it may also give the record of its index condition alone.
func countScans(ctx context.Context, conn *pgx.Conn, log []byte) (count scanCount, err error) {
	scanner := feedback.NewScanner(bytes.NewReader(log), "-")
	defer scanner.Close()
	for scanner.Scan() {
		r := scanner.Record()
		if r.PlannedRows == feedback.Unknown {
			continue
		}
		count.scans++
		if !r.Usable() {
			continue
		}
		count.usable++
		var truth float64
		if err := conn.QueryRow(ctx, "SELECT count(*)::float8 FROM "+r.Relation()+" WHERE "+r.Predicate.SQL()).Scan(&truth); err != nil {
			return count, err
		}
		if truth != r.Rows {
			count.wrong++
		}
	}
	return count, scanner.Err()
}
