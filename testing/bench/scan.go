package main

import (
	"context"
	"fmt"
	"io"
	"time"
)

func init() { suites["scan"] = benchScan }

// timedStep is something whose best time of a few runs is reported.
type timedStep struct {
	name string
	run  func() (finished, error)
}

func benchScan(ctx context.Context, out io.Writer) error {
	return withLive(ctx, []string{"flights"}, func(l *live) error {
		statements := func(sql ...string) func() (finished, error) {
			return func() (finished, error) { return timed(func() error { return l.exec(ctx, sql...) }) }
		}
		analyze := func(args ...string) func() (finished, error) {
			return func() (finished, error) {
				return l.pghisto(ctx, append([]string{"analyze", "--sample", "full", "--apply"}, args...)...)
			}
		}
		const groupings = "SELECT count(*) FROM (SELECT FROM flights GROUP BY GROUPING SETS (departed, delay, distance, origin, destination)) counted"
		best, err := bestOf(3, []timedStep{
			{"`ANALYZE` at target 10000", statements("SET default_statistics_target = 10000", "ANALYZE flights")},
			{"`ANALYZE` at target 100", statements("SET default_statistics_target = 100", "ANALYZE flights")},
			{"binary `COPY` of every column", func() (finished, error) {
				return timed(func() error {
					_, err := l.conn.PgConn().CopyTo(ctx, io.Discard, "COPY flights TO STDOUT (FORMAT binary)")
					return err
				})
			}},
			{"`GROUPING SETS` on the server, results not sent", statements("SET work_mem = '256MB'", groupings)},
			{"pghisto", analyze("flights")},
			{"pghisto `--jobs 1`", analyze("flights", "--jobs", "1")},
		})
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "PostgreSQL %d, best of 3 runs.\n", l.server.Version)
		printHeader(out, "3 million rows", "Time", "of target 10000's", "of COPY's", "Peak memory")
		for _, step := range best {
			printRow(out, step.name, seconds(step.took), ratio(step.took, best[0].took), ratio(step.took, best[2].took), step.peakMemory())
		}
		// Each copy is moved by a few seconds, so that the distinct values grow tenfold too.
		if err := l.exec(ctx, `CREATE UNLOGGED TABLE big WITH (autovacuum_enabled = off) AS
			SELECT departed + copy * interval '5 s' AS departed, delay, distance, origin, destination FROM flights, generate_series(0, 9) copy`, "VACUUM ANALYZE big"); err != nil {
			return err
		}
		big, err := bestOf(1, []timedStep{{"pghisto", analyze("big")}, {"pghisto `--memory 64MB`", analyze("big", "--memory", "64MB")}})
		printHeader(out, "30 million rows", "Time", "of 3 million's", "Peak memory")
		for _, step := range big {
			printRow(out, step.name, seconds(step.took), ratio(step.took, best[4].took), step.peakMemory())
		}
		return err
	})
}

func timed(work func() error) (finished, error) {
	start := time.Now()
	err := work()
	return finished{took: time.Since(start)}, err
}

type namedRun struct {
	name string
	finished
}

// bestOf takes turns among the steps, so that a slow spell of the machine falls on all.
func bestOf(rounds int, steps []timedStep) ([]namedRun, error) {
	best := make([]namedRun, len(steps))
	for round := range rounds {
		for i, step := range steps {
			run, err := step.run()
			if err != nil {
				return nil, err
			}
			if round == 0 || run.took < best[i].took {
				best[i] = namedRun{step.name, run}
			}
		}
	}
	return best, nil
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }

func ratio(a, b time.Duration) string { return fmt.Sprintf("%.2f×", float64(a)/float64(b)) }
