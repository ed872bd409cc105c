package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// live is a database on a real server, and a pghisto binary to run against it.
type live struct {
	server *pgtest.Server
	dsn    string
	conn   *pgx.Conn
	binary string
}

var realTables = map[string]string{
	"flights": "departed timestamp, delay int, distance int, origin text, destination text",
	"posts": `id int PRIMARY KEY, posttypeid smallint, creationdate timestamp, score int, viewcount int,
		owneruserid int, answercount int, commentcount int, favoritecount int, lasteditoruserid int`,
	"users":     "id int PRIMARY KEY, reputation int, creationdate timestamp, views int, upvotes int, downvotes int",
	"badges":    "id int PRIMARY KEY, userid int, date timestamp",
	"postlinks": "id int PRIMARY KEY, creationdate timestamp, postid int, relatedpostid int, linktypeid smallint",
	"tags":      "id int PRIMARY KEY, count int, excerptpostid int",
}

// withLive runs work on a fresh database that holds the named real tables, vacuumed and analyzed.
func withLive(ctx context.Context, tables []string, work func(*live) error) error {
	for _, table := range tables {
		if _, err := dataFile(table + ".csv.xz"); err != nil {
			return err
		}
	}
	return pgtest.WithProgram(ctx, func(binary string) error {
		return pgtest.WithDatabase(ctx, pgtest.Options{}, func(server *pgtest.Server, dsn string, conn *pgx.Conn) error {
			l := &live{server, dsn, conn, binary}
			for _, table := range tables {
				if err := l.load(ctx, table); err != nil {
					return err
				}
			}
			return work(l)
		})
	})
}

func (l *live) load(ctx context.Context, table string) error {
	text, err := realCSV(table)
	if err != nil {
		return err
	}
	if err := l.exec(ctx, fmt.Sprintf("CREATE UNLOGGED TABLE %s (%s) WITH (autovacuum_enabled = off)", table, realTables[table])); err != nil {
		return err
	}
	if _, err := l.conn.PgConn().CopyFrom(ctx, bytes.NewReader(text), "COPY "+table+" FROM STDIN (FORMAT csv, HEADER)"); err != nil {
		return err
	}
	return l.exec(ctx, "VACUUM ANALYZE "+table)
}

// exec runs each statement on its own.
func (l *live) exec(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if _, err := l.conn.Exec(ctx, statement); err != nil {
			return fmt.Errorf("%s: %w", statement, err)
		}
	}
	return nil
}

// finished is a run that succeeded.
type finished struct {
	stdout string
	took   time.Duration
	// cpu is pghisto's own, without the server's.
	cpu time.Duration
	// peakKB is the most memory that pghisto had resident, or 0 if unknown.
	peakKB int
}

func (f finished) peakMemory() string {
	if f.peakKB == 0 {
		return ""
	}
	return fmt.Sprintf("%d MB", f.peakKB>>10)
}

func (l *live) pghisto(ctx context.Context, args ...string) (run finished, err error) {
	command := exec.CommandContext(ctx, l.binary, append(args, "--dsn", l.dsn)...)
	var stdout, stderr bytes.Buffer
	command.Stdout, command.Stderr = &stdout, &stderr
	start := time.Now()
	if err := command.Start(); err != nil {
		return run, err
	}
	ended := make(chan error)
	go func() { ended <- command.Wait() }()
	for tick := time.Tick(10 * time.Millisecond); ; {
		select {
		case <-tick:
			run.peakKB = max(run.peakKB, residentPeak(command.Process.Pid))
		case err := <-ended:
			if err != nil {
				return run, fmt.Errorf("pghisto %v: %w\n%s", args, err, &stderr)
			}
			run.stdout, run.took = stdout.String(), time.Since(start)
			run.cpu = command.ProcessState.UserTime() + command.ProcessState.SystemTime()
			return run, nil
		}
	}
}

// residentPeak returns a live process's peak memory in kB on Linux, and else 0.
// The figure that wait reports would include this process's own.
func residentPeak(pid int) (kB int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if _, rest, found := bytes.Cut(status, []byte("VmHWM:")); found {
		_, _ = fmt.Sscan(string(rest), &kB) // Unreadable is unknown.
	}
	return kB
}

// explain returns the planner's estimate of a query's rows, and the milliseconds that planning took.
func (l *live) explain(ctx context.Context, query string) (rows, millis float64, err error) {
	var plans []struct {
		Plan struct {
			Rows float64 `json:"Plan Rows"`
		}
		Millis float64 `json:"Planning Time"`
	}
	if err := l.conn.QueryRow(ctx, "EXPLAIN (FORMAT JSON, SUMMARY) "+query, pgx.QueryExecModeSimpleProtocol).Scan(&plans); err != nil {
		return 0, 0, err
	}
	return plans[0].Plan.Rows, plans[0].Millis, nil
}
