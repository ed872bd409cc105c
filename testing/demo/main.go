// Command demo shows pghisto at work on generated data in a throwaway server.
package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/testing/pgtest"
)

//go:embed shop.sql
var shop string

var conditions = []string{
	"status = 'disputed'",
	"amount BETWEEN 3000 AND 3500",
	"amount = 999",
	"expires_at BETWEEN '2025-11-20' AND '2025-11-26'",
}

// slowQuery looks cheap as a nested loop to a planner that expects one order on each side.
const slowQuery = `SELECT count(*) FROM orders a JOIN orders b USING (customer_id)
WHERE a.expires_at BETWEEN '2025-11-20' AND '2025-11-23'
  AND b.expires_at BETWEEN '2025-11-23' AND '2025-11-26'`

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := pgtest.WithProgram(ctx, func(program string) error {
		return pgtest.WithDatabase(ctx, pgtest.Options{}, func(_ *pgtest.Server, dsn string, conn *pgx.Conn) error {
			return demo{program, dsn, conn}.run(ctx)
		})
	})
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

type demo struct {
	program, dsn string
	conn         *pgx.Conn
}

func (d demo) run(ctx context.Context) error {
	fmt.Println("Loading a million generated orders, and running PostgreSQL's own ANALYZE.")
	if _, err := d.conn.Exec(ctx, shop+"SET max_parallel_workers_per_gather = 0"); err != nil {
		return err
	}
	before, err := d.explainAll(ctx)
	if err != nil {
		return err
	}
	if err := errors.Join(d.pghisto(ctx, "analyze", "orders.status", "orders.amount", "orders.expires_at", "--apply"),
		d.pghisto(ctx, "show", "orders.amount", "--lines", "10")); err != nil {
		return err
	}
	after, err := d.explainAll(ctx)
	if err != nil {
		return err
	}
	fmt.Print("\nThe planner's estimates, in rows:\n\n")
	t := render.NewTable("WHERE", ">before", ">after", ">truth")
	for i, condition := range conditions {
		t.Add(condition, render.Count(before[i].Plan.Planned), render.Count(after[i].Plan.Planned), render.Count(after[i].Plan.Actual))
	}
	t.Write(os.Stdout)
	was, is := before[len(conditions)], after[len(conditions)]
	fmt.Printf("\n%s\n\n  before: %-12s %6.0f ms\n  after:  %-12s %6.0f ms\n", slowQuery, was.Plan.join(), was.Millis, is.Plan.join(), is.Millis)
	if was.Plan.join() == is.Plan.join() {
		return errors.New("the query's plan did not change")
	}
	return d.pghisto(ctx, "revert", "orders")
}

func (d demo) pghisto(ctx context.Context, args ...string) error {
	fmt.Printf("\n$ pghisto %s\n", strings.Join(args, " "))
	command := exec.CommandContext(ctx, d.program, append(args, "--dsn", d.dsn)...)
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	return command.Run()
}

type explained struct {
	Plan   node
	Millis float64 `json:"Execution Time"`
}

type node struct {
	Type    string  `json:"Node Type"`
	Planned float64 `json:"Plan Rows"`
	Actual  float64 `json:"Actual Rows"`
	Plans   []node
}

// join returns the type of the first node with two inputs.
func (n node) join() string {
	if len(n.Plans) == 1 {
		return n.Plans[0].join()
	}
	return n.Type
}

// explainAll runs each of the conditions and then the slow query.
func (d demo) explainAll(ctx context.Context) (all []explained, err error) {
	var queries []string
	for _, condition := range conditions {
		queries = append(queries, "SELECT * FROM orders WHERE "+condition)
	}
	for _, query := range append(queries, slowQuery) {
		var plans []explained
		if err := d.conn.QueryRow(ctx, "EXPLAIN (ANALYZE, TIMING off, FORMAT JSON) "+query).Scan(&plans); err != nil {
			return nil, err
		}
		all = append(all, plans...)
	}
	return all, nil
}
