package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func init() { suites["logs"] = benchLogs }

const (
	gigabyte = 1_000_000_000
	// stretchBytes of log are generated and then written over and over. That is
	// larger than any cache of the reader's, or the processor's.
	stretchBytes = 50_000_000
	sampleLog    = "feedback/testdata/postgresql.log"
)

// logKind describes a log made of the entries that a real server wrote to sampleLog.
type logKind struct {
	name string
	// format picks the sample's text (0), JSON, YAML or XML (3) entries.
	format int
	// statements is how many other messages stand between two plans.
	statements int
	write      func(out *bytes.Buffer, stamp, message string)
	bytes      int
}

var logKinds = []logKind{
	{"stderr, text plans among statements", 0, 20, writeStderr, gigabyte},
	{"stderr, only text plans", 0, 0, writeStderr, gigabyte},
	{"stderr, only JSON plans", 1, 0, writeStderr, gigabyte / 5},
	{"stderr, only YAML plans", 2, 0, writeStderr, gigabyte / 5},
	{"stderr, only XML plans", 3, 0, writeStderr, gigabyte / 5},
	{"csvlog, only text plans", 0, 0, writeCSVLog, gigabyte / 5},
	{"csvlog, only JSON plans", 1, 0, writeCSVLog, gigabyte / 5},
	{"jsonlog, only text plans", 0, 0, writeJSONLog, gigabyte / 5},
	{"jsonlog, only JSON plans", 1, 0, writeJSONLog, gigabyte / 5},
	{"syslog, only text plans", 0, 0, writeSyslog, gigabyte / 5},
}

func writeStderr(out *bytes.Buffer, stamp, message string) {
	fmt.Fprintf(out, "%s [4242] app@shop LOG:  %s\n", stamp, strings.ReplaceAll(message, "\n", "\n\t"))
}

func writeCSVLog(out *bytes.Buffer, stamp, message string) {
	fmt.Fprintf(out, `%s,"app","shop",4242,"[local]",1.2,4,"SELECT",%[1]s,2/2,0,LOG,00000,"%s",,,,,,,,,"psql","client backend",,0`+"\n",
		stamp, strings.ReplaceAll(message, `"`, `""`))
}

func writeJSONLog(out *bytes.Buffer, stamp, message string) {
	fmt.Fprintf(out, `{"timestamp":%q,"user":"app","dbname":"shop","pid":4242,"session_id":"1.2","line_num":4,"ps":"SELECT",`+
		`"error_severity":"LOG","message":%q,"backend_type":"client backend","query_id":0}`+"\n", stamp, message)
}

func writeSyslog(out *bytes.Buffer, stamp, message string) {
	sequence := out.Len()
	for i, line := range strings.Split(stamp+" app@shop LOG:  "+strings.ReplaceAll(message, "\n", "\n#011"), "\n") {
		fmt.Fprintf(out, "Dec 20 06:58:18 db1 postgres[4242]: [%d-%d] %s\n", sequence, i+1, line)
	}
}

// stretch returns a part of the log and the number of plans in it. Each has its own time and constants.
func (k logKind) stretch(sample string) (text []byte, plans int) {
	const queries = 4 // of each format
	messages := regexp.MustCompile(`duration: .*(?:\n\t.*)*`).FindAllString(sample, -1)[k.format*queries:][:queries]
	random := rand.New(rand.NewPCG(1, 1))
	var out bytes.Buffer
	for now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC); out.Len() < stretchBytes; plans++ {
		now = now.Add(time.Millisecond)
		stamp, constant := now.Format("2006-01-02 15:04:05.000 MST"), strconv.Itoa(random.IntN(1000))
		k.write(&out, stamp, strings.ReplaceAll(strings.ReplaceAll(messages[plans%queries], "\n\t", "\n"), "199", constant))
		for range k.statements {
			k.write(&out, stamp, "duration: 0.210 ms  statement: UPDATE orders SET status = 'paid'\n WHERE id = "+constant)
		}
	}
	return out.Bytes(), plans
}

func benchLogs(ctx context.Context, out io.Writer) error {
	sample, err := os.ReadFile(sampleLog)
	if err != nil {
		return err
	}
	return pgtest.WithProgram(ctx, func(binary string) error { return measureLogs(ctx, out, binary, string(sample)) })
}

func measureLogs(ctx context.Context, out io.Writer, binary, sample string) error {
	log := filepath.Join(filepath.Dir(binary), "postgresql.log") // removed with the binary
	printHeader(out, "Log", "MB", "Plans", "MB/s", "MB per CPU second", "Peak memory, MB")
	for _, kind := range logKinds {
		text, plans := kind.stretch(sample)
		copies := kind.bytes / stretchBytes
		if err := writeCopies(log, text, copies); err != nil {
			return err
		}
		cost, err := timeParse(ctx, binary, log, plans*copies)
		if err != nil {
			return fmt.Errorf("%s: %w", kind.name, err)
		}
		megabytes := float64(len(text)*copies) / 1e6
		printRow(out, kind.name, fmt.Sprintf("%.0f", megabytes), strconv.Itoa(plans*copies),
			fmt.Sprintf("%.0f", megabytes/cost.wall.Seconds()), fmt.Sprintf("%.0f", megabytes/cost.cpu.Seconds()), cost.peak)
	}
	return nil
}

func writeCopies(path string, text []byte, copies int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	for range copies {
		if _, err := file.Write(text); err != nil {
			return err
		}
	}
	return file.Close()
}

type parseCost struct {
	wall, cpu time.Duration
	peak      string
}

// timeParse runs feedback parse, and fails unless it read every plan.
func timeParse(ctx context.Context, binary, log string, plans int) (parseCost, error) {
	var stderr strings.Builder
	command := exec.CommandContext(ctx, binary, "feedback", "parse", "--format", "json", log)
	command.Stderr = &stderr
	start := time.Now()
	if err := command.Start(); err != nil {
		return parseCost{}, err
	}
	done := make(chan error)
	go func() { done <- command.Wait() }()
	cost := parseCost{peak: "?"}
	for {
		select {
		case <-time.After(20 * time.Millisecond):
			if kB := residentPeak(command.Process.Pid); kB > 0 {
				cost.peak = strconv.Itoa(kB * 1024 / 1e6)
			}
		case err := <-done:
			if err != nil || !strings.HasPrefix(strings.ReplaceAll(stderr.String(), ",", ""), strconv.Itoa(plans)+" plans") {
				return cost, fmt.Errorf("wanted %d plans, got: %s", plans, stderr.String())
			}
			cost.wall, cost.cpu = time.Since(start), command.ProcessState.UserTime()+command.ProcessState.SystemTime()
			return cost, nil
		}
	}
}
