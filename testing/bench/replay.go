package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/internal/workload"
)

func init() { suites["replay"] = benchReplay }

// growingTable is a real table whose rows arrive in time order.
type growingTable struct {
	name string
	// query yields the columns. Its rows arrive by order, which leaves no ties that matter.
	query, order     string
	columns, indexed []string
}

var growingTables = []growingTable{
	{
		name: "posts", order: "creationdate, id",
		query:   "SELECT id, creationdate, creationdate::date AS day, owneruserid, score FROM posts",
		columns: []string{"id", "creationdate", "day", "owneruserid", "score"}, indexed: []string{"id", "day"},
	},
	{
		name: "flights", order: "departed, origin, delay",
		query:   "SELECT departed, departed::date AS day, origin, delay FROM flights WHERE distance % 8 = 0",
		columns: []string{"departed", "day", "origin", "delay"}, indexed: []string{"departed"},
	},
}

// twin is one of the copies of a growing table. Each lies in the schema of its name.
type twin struct {
	schema, title string
	// apply is nil, or the flags with which pghisto analyzes it at the start.
	apply []string
}

var (
	stockTwin = twin{"stock", "ANALYZE alone", nil}
	twins     = []twin{
		stockTwin,
		{"pinned", "pghisto, pinned", []string{"--apply", "--pin"}},
		{"unpinned", "pghisto, not pinned", []string{"--apply"}},
	}
)

const (
	// The tables start with firstShare of their rows, and the rest arrives in replaySteps.
	firstShare, replaySteps = 0.64, 12
	// autoanalyzeShare is the default of autovacuum_analyze_scale_factor.
	autoanalyzeShare = 0.1
	// Each step asks about the values of so many of its own rows, and of older ones.
	newValues, oldValues = 4, 2
	// muchWorse is the factor between two q-errors that counts as a real difference.
	muchWorse = 2
)

// replayedColumn has each twin's q-errors, by its schema, on the same queries.
type replayedColumn struct {
	table, column string
	qerrors       map[string][]float64
}

// replay is a growing table under way.
type replay struct {
	*live
	table growingTable
	// arrived is how many rows the twins have, and analyzed how many they had at the last ANALYZE.
	arrived, analyzed int
	columns           []replayedColumn
}

func benchReplay(ctx context.Context, out io.Writer) error {
	return withLive(ctx, []string{"posts", "flights"}, func(l *live) error {
		var columns []replayedColumn
		for _, table := range growingTables {
			r := &replay{live: l, table: table}
			if err := r.run(ctx); err != nil {
				return fmt.Errorf("%s: %w", table.name, err)
			}
			columns = append(columns, r.columns...)
		}
		printReplay(out, l.server.Version, columns)
		return nil
	})
}

func (r *replay) run(ctx context.Context) error {
	total, err := r.createTwins(ctx)
	if err != nil {
		return err
	}
	first := int(firstShare * float64(total))
	if err := r.grow(ctx, first); err != nil {
		return err
	}
	for _, t := range twins {
		if t.apply == nil {
			continue
		}
		if _, err := r.pghisto(ctx, append([]string{"analyze", r.copyIn(t)}, t.apply...)...); err != nil {
			return err
		}
	}
	for step := 1; step <= replaySteps; step++ {
		before := r.arrived
		if err := r.grow(ctx, first+(total-first)*step/replaySteps); err != nil {
			return err
		}
		for _, c := range r.columns {
			if err := r.ask(ctx, c, before); err != nil {
				return err
			}
		}
		// The estimates come first, since queries do not wait for cron.
		if _, err := r.pghisto(ctx, "refresh"); err != nil {
			return err
		}
	}
	return nil
}

// source names the table of all the rows, each with its place in the order of arrival.
func (r *replay) source() string { return r.table.name + "_source" }

func (r *replay) copyIn(t twin) string { return t.schema + "." + r.table.name }

// createTwins makes the empty twins, and returns how many rows are to come.
func (r *replay) createTwins(ctx context.Context) (total int, err error) {
	statements := []string{
		"SET max_parallel_workers_per_gather = 0",
		fmt.Sprintf("CREATE UNLOGGED TABLE %s AS SELECT row_number() OVER (ORDER BY %s) AS place, * FROM (%s) q", r.source(), r.table.order, r.table.query),
	}
	for _, t := range twins {
		statements = append(statements, "CREATE SCHEMA IF NOT EXISTS "+t.schema,
			fmt.Sprintf("CREATE TABLE %s WITH (autovacuum_enabled = off) AS %s WITH NO DATA", r.copyIn(t), r.table.query))
		for _, column := range r.table.indexed {
			statements = append(statements, fmt.Sprintf("CREATE INDEX ON %s (%s)", r.copyIn(t), column))
		}
	}
	for _, column := range r.table.columns {
		r.columns = append(r.columns, replayedColumn{r.table.name, column, map[string][]float64{}})
	}
	if err := r.exec(ctx, statements...); err != nil {
		return 0, err
	}
	err = r.conn.QueryRow(ctx, "SELECT count(*) FROM "+r.source()).Scan(&total)
	return total, err
}

// grow brings the twins to so many rows, and analyzes them when autovacuum would.
func (r *replay) grow(ctx context.Context, rows int) error {
	isDue := float64(rows-r.analyzed) > autoanalyzeShare*float64(r.analyzed)
	var statements []string
	for _, t := range twins {
		statements = append(statements, fmt.Sprintf("INSERT INTO %s SELECT %s FROM %s WHERE place > %d AND place <= %d ORDER BY place",
			r.copyIn(t), strings.Join(r.table.columns, ", "), r.source(), r.arrived, rows))
		if isDue {
			statements = append(statements, "ANALYZE "+r.copyIn(t))
		}
	}
	r.arrived = rows
	if isDue {
		r.analyzed = rows
	}
	if err := r.exec(ctx, statements...); err != nil {
		return err
	}
	// A session publishes its counts of changed rows at most once a second, at the end of a transaction.
	time.Sleep(time.Second)
	return r.exec(ctx, "SELECT")
}

// ask scores the twins on a column. The first old rows came before this step.
func (r *replay) ask(ctx context.Context, c replayedColumn, old int) error {
	recent, err := r.drawValues(ctx, c.column, old, r.arrived, newValues)
	if err != nil {
		return err
	}
	older, err := r.drawValues(ctx, c.column, 0, old, oldValues)
	if err != nil {
		return err
	}
	for _, value := range slices.Concat(recent, older) {
		for _, operator := range []string{" = ", " >= "} {
			if err := r.score(ctx, c, " WHERE "+c.column+operator+value); err != nil {
				return err
			}
		}
	}
	return nil
}

// drawValues returns a column's literals for n rows with places in (after, through], the same in every run.
func (r *replay) drawValues(ctx context.Context, column string, after, through, n int) ([]string, error) {
	rows, _ := r.conn.Query(ctx, fmt.Sprintf(`SELECT quote_literal(%[1]s) FROM %[2]s WHERE place > $1 AND place <= $2 AND %[1]s IS NOT NULL
		ORDER BY hashint8extended(place, $2 + hashtext('%[1]s')) LIMIT $3`, column, r.source()), after, through, n)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

func (r *replay) score(ctx context.Context, c replayedColumn, where string) error {
	var truth float64
	if err := r.conn.QueryRow(ctx, "SELECT count(*)::float8 FROM "+r.copyIn(stockTwin)+where, pgx.QueryExecModeSimpleProtocol).Scan(&truth); err != nil {
		return err
	}
	for _, t := range twins {
		rows, _, err := r.explain(ctx, "SELECT FROM "+r.copyIn(t)+where)
		if err != nil {
			return err
		}
		c.qerrors[t.schema] = append(c.qerrors[t.schema], workload.QError(rows, truth))
	}
	return nil
}

// replayCells returns t's p95 over some columns, and the shares of queries on which it is much worse and much better than ANALYZE alone.
func replayCells(t twin, columns ...replayedColumn) (p95, worse, better string) {
	var qerrors []float64
	var losses, wins float64
	for _, c := range columns {
		qerrors = append(qerrors, c.qerrors[t.schema]...)
		for i, ours := range c.qerrors[t.schema] {
			switch stock := c.qerrors[stockTwin.schema][i]; {
			case ours > muchWorse*stock:
				losses++
			case stock > muchWorse*ours:
				wins++
			}
		}
	}
	share := func(n float64) string { return fmt.Sprintf("%.1f%%", 100*n/float64(len(qerrors))) }
	return render.Factor(workload.Summarize(qerrors).P95), share(losses), share(wins)
}

func printReplay(out io.Writer, version int, columns []replayedColumn) {
	fmt.Fprintf(out, "PostgreSQL %d, %d estimates a column.\n", version, len(columns[0].qerrors[stockTwin.schema]))
	printHeader(out, "Statistics", "p95", "Over 2× worse than ANALYZE alone", "Over 2× better")
	titles := []string{"p95 (over 2× worse)"}
	for _, t := range twins {
		p95, worse, better := replayCells(t, columns...)
		if t.apply == nil {
			worse, better = "", ""
		}
		printRow(out, t.title, p95, worse, better)
		titles = append(titles, t.title)
	}
	printHeader(out, titles...)
	for _, c := range columns {
		cells := []string{"`" + c.table + "." + c.column + "`"}
		for _, t := range twins {
			cell, worse, _ := replayCells(t, c)
			if t.apply != nil {
				cell += " (" + worse + ")"
			}
			cells = append(cells, cell)
		}
		printRow(out, cells...)
	}
}
