package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"time"
)

func init() { suites["watch"] = benchWatch }

const (
	pgbenchScale   = "5" // half a million accounts
	pgbenchClients = "4"
	pgbenchPhase   = 10 * time.Second
	watchedPhases  = 3
	watchedColumn  = "pgbench_accounts.abalance"
)

var pgbenchRate = regexp.MustCompile(`tps = ([0-9.]+)`)

// pgbench runs the TPC-B-like script for a phase, and returns its transactions a second.
func (l *live) pgbench(ctx context.Context) (float64, error) {
	out, err := exec.CommandContext(ctx, "pgbench", "-n", "-M", "prepared", "-c", pgbenchClients, "-T", fmt.Sprint(pgbenchPhase.Seconds()), l.dsn).CombinedOutput()
	match := pgbenchRate.FindSubmatch(out)
	if err != nil || match == nil {
		return 0, fmt.Errorf("pgbench: %w\n%s", err, out)
	}
	return strconv.ParseFloat(string(match[1]), 64)
}

func benchWatch(ctx context.Context, out io.Writer) error {
	return withLive(ctx, nil, func(l *live) error {
		if text, err := exec.CommandContext(ctx, "pgbench", "-i", "-q", "-s", pgbenchScale, l.dsn).CombinedOutput(); err != nil {
			return fmt.Errorf("this suite needs pgbench on the PATH: %w\n%s", err, text)
		}
		printHeader(out, "pgbench", "Transactions a second", "Not yet saved, median", "Not yet saved, most", "Watcher's peak memory so far")
		alone, err := l.pgbench(ctx)
		if err != nil {
			return err
		}
		printRow(out, "Alone", fmt.Sprintf("%.0f", alone), "", "", "")
		if err := l.exec(ctx, "ALTER TABLE pgbench_accounts REPLICA IDENTITY FULL"); err != nil {
			return err
		}
		scan, err := l.pghisto(ctx, "watch", watchedColumn, "--once")
		if err != nil {
			return err
		}
		if err := l.watchUnderLoad(ctx, out); err != nil {
			return err
		}
		printHeader(out, "`watch --once`", "Rows", "Seconds", "Rows a second", "Peak memory")
		if err := l.printCatchUp(ctx, out, "First scan", "SELECT count(*) FROM pgbench_accounts", scan); err != nil {
			return err
		}
		return l.watchBacklogs(ctx, out)
	})
}

func (l *live) watchUnderLoad(ctx context.Context, out io.Writer) (err error) {
	watcher := exec.CommandContext(ctx, l.binary, "watch", watchedColumn, "--every", "1s", "--dsn", l.dsn)
	var stderr bytes.Buffer
	watcher.Stderr = &stderr
	if err := watcher.Start(); err != nil {
		return err
	}
	defer func() {
		if stopErr := cmp.Or(watcher.Process.Signal(os.Interrupt), watcher.Wait()); stopErr != nil {
			err = fmt.Errorf("pghisto watch: %w\n%s", stopErr, &stderr)
		}
	}()
	for phase := range watchedPhases {
		rate, lags, err := l.lagsUnderLoad(ctx)
		if err != nil {
			return err
		}
		name := fmt.Sprintf("Watched, seconds %.0f to %.0f", float64(phase)*pgbenchPhase.Seconds(), float64(phase+1)*pgbenchPhase.Seconds())
		printRow(out, name, fmt.Sprintf("%.0f", rate), fmt.Sprintf("%.2f s", lags[len(lags)/2]), fmt.Sprintf("%.2f s", lags[len(lags)-1]),
			finished{peakKB: residentPeak(watcher.Process.Pid)}.peakMemory())
	}
	return nil
}

// lagsUnderLoad runs a phase, and returns in ascending order how many seconds'
// worth of its log lay past the watcher's saved position at each look.
func (l *live) lagsUnderLoad(ctx context.Context) (rate float64, lags []float64, err error) {
	ended := make(chan error, 1)
	var measured float64
	go func() {
		var err error
		measured, err = l.pgbench(ctx)
		ended <- err
	}()
	var positions []float64
	for tick := time.Tick(100 * time.Millisecond); len(ended) == 0; <-tick {
		var position, lag float64
		if err := l.conn.QueryRow(ctx, "SELECT (pg_current_wal_lsn() - '0/0')::float8, (pg_current_wal_lsn() - position)::float8 FROM pghisto.watches").Scan(&position, &lag); err != nil {
			return 0, nil, err
		}
		positions, lags = append(positions, position), append(lags, lag)
	}
	if err := <-ended; err != nil {
		return 0, nil, err
	}
	for i := range lags {
		lags[i] *= pgbenchPhase.Seconds() / (positions[len(positions)-1] - positions[0])
	}
	slices.Sort(lags)
	return measured, lags, nil
}

// watchBacklogs times how fast the watcher reads what was written while it was stopped.
func (l *live) watchBacklogs(ctx context.Context, out io.Writer) error {
	if err := l.exec(ctx, "TRUNCATE pgbench_history"); err != nil {
		return err
	}
	if _, err := l.pgbench(ctx); err != nil {
		return err
	}
	run, err := l.pghisto(ctx, "watch", watchedColumn, "--once")
	if err != nil {
		return err
	}
	if err := l.printCatchUp(ctx, out, fmt.Sprint(pgbenchPhase, " of pgbench"), "SELECT count(*) FROM pgbench_history", run); err != nil {
		return err
	}
	if err := l.exec(ctx, "UPDATE pgbench_accounts SET abalance = abalance + aid"); err != nil {
		return err
	}
	if run, err = l.pghisto(ctx, "watch", watchedColumn, "--once"); err != nil {
		return err
	}
	return l.printCatchUp(ctx, out, "One UPDATE of every row", "SELECT count(*) FROM pgbench_accounts", run)
}

func (l *live) printCatchUp(ctx context.Context, out io.Writer, name, countRows string, run finished) error {
	var rows float64
	err := l.conn.QueryRow(ctx, countRows).Scan(&rows)
	printRow(out, name, fmt.Sprintf("%.0f", rows), fmt.Sprintf("%.1f", run.took.Seconds()), fmt.Sprintf("%.0f", rows/run.took.Seconds()), run.peakMemory())
	return err
}
