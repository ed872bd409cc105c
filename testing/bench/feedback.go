package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

func init() { suites["feedback"] = benchFeedback }

const (
	feedbackRecords = 1000
	feedbackTests   = 400
	manyRecords     = 100_000
)

var feedbackMethods = []string{"auto", "equihist", "sphist"}

// feedbackColumn is a real column, with what it takes to write plans for it.
type feedbackColumn struct {
	columnName
	*histogram.Distribution
}

// benchFeedback trains on one draw of the standard workload, and asks EXPLAIN about another.
func benchFeedback(ctx context.Context, out io.Writer) error {
	return withLive(ctx, []string{"flights", "posts", "users"}, func(l *live) error {
		printHeader(out, "Column", "ANALYZE", "`auto`", "`equihist`", "`sphist`")
		var c feedbackColumn
		for _, name := range standardColumns {
			d, err := realColumn(name.table, name.column)
			if err != nil {
				return err
			}
			row, err := feedbackColumn{name, d}.compareMethods(ctx, l)
			if err != nil {
				return err
			}
			if printRow(out, row...); name.column == "creationdate" {
				c = feedbackColumn{name, d}
			}
		}
		printHeader(out, "Records of "+c.String(), "`feedback train --apply`", "Peak memory")
		return c.withLog(manyRecords, func(log string) error {
			for _, pass := range []string{"100,000, all new", "the same log again"} {
				run, err := l.pghisto(ctx, "feedback", "train", log, "--apply", "--growth", "0")
				if err != nil {
					return err
				}
				printRow(out, pass, fmt.Sprintf("%.1f s", run.took.Seconds()), run.peakMemory())
			}
			return nil
		})
	})
}

func (c feedbackColumn) compareMethods(ctx context.Context, l *live) (row []string, err error) {
	before, err := c.plannerError(ctx, l)
	if err != nil {
		return nil, err
	}
	row = []string{c.String(), before}
	err = c.withLog(feedbackRecords, func(log string) error {
		for _, method := range feedbackMethods {
			run, err := l.pghisto(ctx, "feedback", "train", log, "--method", method, "--apply", "--growth", "0")
			if err != nil {
				return err
			}
			if strings.Contains(run.stdout, "left alone") {
				row = append(row, "refused")
				continue
			}
			after, err := c.plannerError(ctx, l)
			if row = append(row, after); err != nil {
				return err
			}
			if _, err := l.pghisto(ctx, "revert", c.String()); err != nil {
				return err
			}
		}
		return l.exec(ctx, "DELETE FROM pghisto.records")
	})
	return row, err
}

func (c feedbackColumn) condition(p workload.Probe) string {
	types := map[histogram.Kind]string{histogram.Integer: "integer", histogram.Timestamp: "timestamp without time zone", histogram.Text: "text"}
	return pgsource.Column{Name: c.column, Kind: c.Kind, BaseType: types[c.Kind]}.Predicate(p.Box[0])
}

// plannerError returns the mean and p95 q-error of EXPLAIN.
func (c feedbackColumn) plannerError(ctx context.Context, l *live) (string, error) {
	const testSeed = 2
	probes := workload.Standard(c.Distribution, feedbackTests, testSeed)
	estimates := make([]float64, len(probes))
	err := l.exec(ctx, "SET max_parallel_workers_per_gather = 0")
	for i := 0; i < len(probes) && err == nil; i++ {
		estimates[i], _, err = l.explain(ctx, "SELECT FROM "+c.table+" WHERE "+c.condition(probes[i]))
	}
	s := workload.Score(probes, estimates)
	return fmt.Sprintf("%.2f / %.1f", s.Mean, s.P95), err
}

// withLog writes the entries that auto_explain would for so many queries, without the wait for running them.
func (c feedbackColumn) withLog(records int, work func(path string) error) error {
	const trainingSeed = 1
	var log bytes.Buffer
	size := c.Rows()
	for i, p := range workload.Standard(c.Distribution, records, trainingSeed) {
		fmt.Fprintf(&log, "2030-01-01 00:%02d:%02d.%03d UTC [7] LOG:  duration: 1.000 ms  plan:\n"+
			"\tSeq Scan on %s  (cost=0.00..1.00 rows=1 width=0) (actual rows=%.0f loops=1)\n\t  Filter: (%s)\n\t  Rows Removed by Filter: %.0f\n",
			i/60_000, i/1000%60, i%1000, c.table, p.Rows, c.condition(p), size-p.Rows)
	}
	dir, err := os.MkdirTemp("", "pghisto-feedback-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }() // A leftover does not spoil the measurement.
	path := filepath.Join(dir, "postgresql.log")
	if err := os.WriteFile(path, log.Bytes(), 0o600); err != nil {
		return err
	}
	return work(path)
}
