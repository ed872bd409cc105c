package main

import (
	"cmp"
	"context"
	"io"
	"runtime/debug"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/feedback"
)

// version is set by make dist.
var version string

// app is what every command shares: its streams.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	// onPlan, if set, is shown each plan that readRecords reads, on the reading goroutine.
	onPlan func(feedback.LoggedPlan)
}

func run(ctx context.Context, stdin io.Reader, stdout, stderr io.Writer, args []string) error {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	program := &cli.App{
		Name:    "pghisto",
		Usage:   "histograms that make PostgreSQL's planner estimate better",
		Version: cmp.Or(version, moduleVersion()),
		Description: `A TARGET is table, table.column or 'table.(a,b)', with schema. in front if needed.
It connects as psql does: PG* variables, .pgpass, service files, or --dsn.

Examples:
  pghisto analyze orders.status --apply
  pghisto show orders.status
  pghisto revert orders.status`,
		Commands:                  a.commands(),
		DisableSliceFlagSeparator: true,
		Reader:                    stdin, Writer: stdout, ErrWriter: stderr,
		Action:         chooseCommand,
		OnUsageError:   onUsageError,
		ExitErrHandler: func(*cli.Context, error) {},
	}
	prepare(program.Commands)
	args, err := arrange(program.Commands, args)
	if err != nil {
		return err
	}
	return program.RunContext(ctx, append([]string{program.Name}, args...))
}

func moduleVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// prepare gives every command the same way to refuse a wrong command line.
func prepare(commands []*cli.Command) {
	for _, c := range commands {
		c.OnUsageError = onUsageError
		if len(c.Subcommands) > 0 {
			c.Action = chooseCommand
			prepare(c.Subcommands)
		} else {
			// A table may be called help.
			c.HideHelpCommand = true
		}
	}
}

func onUsageError(c *cli.Context, err error, _ bool) error {
	return usagef("%s; see %s --help", strings.Replace(err.Error(), " -", " --", 1), c.Command.HelpName)
}

// chooseCommand runs where a command should have been named.
func chooseCommand(c *cli.Context) error {
	var names []string
	for _, command := range c.Command.VisibleCommands() {
		names = append(names, command.Name)
	}
	if c.Args().Present() {
		return usagef("there is no command %q: choose from %s", c.Args().First(), strings.Join(names, ", "))
	}
	return usagef("name a command: %s; see %s --help", strings.Join(names, ", "), c.Command.HelpName)
}
