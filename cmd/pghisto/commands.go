package main

import "github.com/urfave/cli/v2"

// laterCommands and feedbackCommands are filled by the files that define them.
var laterCommands, feedbackCommands []func(*app) *cli.Command

func (a *app) commands() []*cli.Command {
	feedback := &cli.Command{
		Name: "feedback", Usage: "learn from the row counts in EXPLAIN ANALYZE output and server logs",
		Description: `Examples:
  pghisto feedback report postgresql.log
  pghisto feedback train postgresql.log --apply`,
	}
	for _, command := range feedbackCommands {
		feedback.Subcommands = append(feedback.Subcommands, command(a))
	}
	commands := []*cli.Command{
		a.analyzeCommand(), a.showCommand(), a.applyCommand(), a.revertCommand(), a.estimateCommand(), a.evalCommand(), feedback,
		a.statusCommand(), a.refreshCommand(), a.historyCommand(), a.initCommand(), a.uninstallCommand(), a.completionCommand(),
	}
	for _, command := range laterCommands {
		commands = append(commands, command(a))
	}
	return commands
}
