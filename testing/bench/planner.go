package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/internal/judge"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

func init() { suites["planner"] = benchPlanner }

// heldOutColumns had no part in setting any constant.
var heldOutColumns = []columnName{
	{"flights", "destination"}, {"posts", "score"}, {"posts", "lasteditoruserid"}, {"posts", "id"},
	{"users", "creationdate"}, {"users", "views"}, {"users", "upvotes"},
}

const (
	queriesPerColumn = 1200
	workloadSeed     = 1
	// A slow spell of the machine outlasts a column's queries, so its best median counts.
	planningPasses = 5
)

// plannedColumn is a column's workload, and how each kind of statistics did on it.
type plannedColumn struct {
	columnName
	probes  []workload.Probe
	queries []string
	qerrors map[string][]float64
	millis  map[string]float64
}

var statisticsKinds = []string{"target 100", "target 1000", "target 10000", "pghisto"}

func benchPlanner(ctx context.Context, out io.Writer) error {
	return withLive(ctx, []string{"flights", "posts", "users"}, func(l *live) error {
		columns, err := l.plannedColumns(ctx, slices.Concat(standardColumns, heldOutColumns))
		if err != nil {
			return err
		}
		joinRow := []string{"joining `posts.owneruserid` to `lasteditoruserid`"}
		for _, kind := range statisticsKinds {
			if err := l.installStatistics(ctx, kind); err != nil {
				return err
			}
			millis, err := l.joinMillis(ctx)
			if err != nil {
				return err
			}
			joinRow = append(joinRow, fmt.Sprintf("(%.1f ms)", millis))
			for _, c := range slices.Repeat(columns, planningPasses) {
				if err := c.measure(ctx, l, kind); err != nil {
					return err
				}
			}
		}
		fmt.Fprintf(out, "PostgreSQL %d, %d queries a column.\n", l.server.Version, queriesPerColumn)
		printHeader(out, "Columns", "Statistics", "p95", "p99", "Off by over 2×", "Planning, sum of medians", "of target 10000's")
		printPooled(out, "standard", columns[:len(standardColumns)])
		printPooled(out, "held out", columns[len(standardColumns):])
		printHeader(out, append([]string{"p95 (median planning time)"}, statisticsKinds...)...)
		for _, c := range columns {
			cells := []string{"`" + c.String() + "`"}
			for _, kind := range statisticsKinds {
				cells = append(cells, fmt.Sprintf("%s (%.0f µs)", render.Factor(workload.Summarize(c.qerrors[kind]).P95), 1000*c.millis[kind]))
			}
			printRow(out, cells...)
		}
		printRow(out, joinRow...)
		return nil
	})
}

// plannedColumns takes the true counts from the data files, not from anything that pghisto read.
func (l *live) plannedColumns(ctx context.Context, names []columnName) (columns []*plannedColumn, err error) {
	conn, err := pgsource.Connect(ctx, l.dsn)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	err = conn.Read(ctx, func(tx *pgsource.Tx) error {
		for _, name := range names {
			d, err := realColumn(name.table, name.column)
			if err != nil {
				return err
			}
			target, err := tx.Resolve(ctx, name.String())
			if err != nil {
				return err
			}
			probes := workload.Standard(d, queriesPerColumn, workloadSeed)
			columns = append(columns, &plannedColumn{name, probes, judge.Queries(target.Subjects()[0], probes), map[string][]float64{}, map[string]float64{}})
		}
		return nil
	})
	return columns, err
}

func (l *live) installStatistics(ctx context.Context, kind string) error {
	target, isStock := strings.CutPrefix(kind, "target ")
	if !isStock {
		target = "100" // pghisto starts from the default.
	}
	err := l.exec(ctx, "SET max_parallel_workers_per_gather = 0", "SET default_statistics_target = "+target, "ANALYZE flights, posts, users")
	if err == nil && !isStock {
		_, err = l.pghisto(ctx, "analyze", "flights", "posts", "users", "--apply")
	}
	return err
}

func (c *plannedColumn) measure(ctx context.Context, l *live, kind string) error {
	var qerrors, times []float64
	for i, query := range c.queries {
		rows, millis, err := l.explain(ctx, query)
		if err != nil {
			return err
		}
		qerrors, times = append(qerrors, workload.QError(rows, c.probes[i].Rows)), append(times, millis)
	}
	slices.Sort(times)
	median := times[len(times)/2]
	c.qerrors[kind], c.millis[kind] = qerrors, min(median, cmp.Or(c.millis[kind], median))
	return nil
}

func printPooled(out io.Writer, name string, columns []*plannedColumn) {
	qerrors, millis := map[string][]float64{}, map[string]float64{}
	for _, c := range columns {
		for _, kind := range statisticsKinds {
			qerrors[kind], millis[kind] = append(qerrors[kind], c.qerrors[kind]...), millis[kind]+c.millis[kind]
		}
	}
	for _, kind := range statisticsKinds {
		q := workload.Summarize(qerrors[kind])
		printRow(out, name, kind, render.Factor(q.P95), render.Factor(q.P99), fmt.Sprintf("%.1f%%", 100*q.Over2),
			fmt.Sprintf("%.2f ms", millis[kind]), fmt.Sprintf("%.2f", millis[kind]/millis["target 10000"]))
	}
}

// joinMillis returns the best planning time of a join in which both sides have long lists of common values.
func (l *live) joinMillis(ctx context.Context) (float64, error) {
	var times [3]float64
	for i := range times {
		var err error
		if _, times[i], err = l.explain(ctx, "SELECT FROM posts a JOIN posts b ON a.owneruserid = b.lasteditoruserid"); err != nil {
			return 0, err
		}
	}
	return slices.Min(times[:]), nil
}
