package main

import "github.com/urfave/cli/v2"

// commands lists the commands in the order of the help.
func (a *app) commands() []*cli.Command {
	feedback := &cli.Command{
		Name: "feedback", Usage: "learn from the row counts in EXPLAIN ANALYZE output and server logs",
		Description: `Examples:
  pghisto feedback report postgresql.log
  pghisto feedback train postgresql.log --apply`,
		Subcommands: []*cli.Command{a.feedbackCollectCommand(), a.feedbackParseCommand(), a.feedbackReportCommand(), a.feedbackTrainCommand()},
	}
	return []*cli.Command{
		a.tuneCommand(), a.analyzeCommand(), a.showCommand(), a.applyCommand(), a.revertCommand(),
		a.estimateCommand(), a.evalCommand(), a.reportCommand(), feedback, a.watchCommand(),
		a.statusCommand(), a.refreshCommand(), a.historyCommand(), a.exportCommand(), a.importCommand(),
		a.initCommand(), a.uninstallCommand(), a.completionCommand(),
	}
}
