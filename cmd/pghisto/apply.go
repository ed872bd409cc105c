package main

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/internal/manage"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/pgsource"
)

func dryRunFlag(usage string) cli.Flag {
	return &cli.BoolFlag{Name: "dry-run", Usage: usage, DisableDefaultText: true}
}

func (a *app) applyCommand() *cli.Command {
	return &cli.Command{
		Name: "apply", Usage: "install stored histograms for the planner", ArgsUsage: "TARGET…",
		Description: `It saves the present statistics for pghisto revert, and measures the planner's
error before and after. A column that would get worse is left alone.

Examples:
  pghisto apply orders.status --pin
  pghisto apply orders --dry-run
  pghisto apply orders.status --version 1`,
		Flags:  connectionFlags(append(installFlags(), dryRunFlag("print the SQL and change nothing"), versionFlag(), formatFlag())...),
		Action: func(c *cli.Context) error { return a.withTargets(c, a.apply(c)) },
	}
}

type appliedJSON struct {
	subjectJSON
	Version int `json:"version"`
	*outcomeJSON
}

func (a *app) apply(c *cli.Context) func(*manage.Session, []pgsource.Target) error {
	return func(s *manage.Session, targets []pgsource.Target) error {
		o := readInstall(c)
		if c.Bool("dry-run") {
			changes, err := s.PlanApply(c.Context, targets, c.Int("version"), o.InstallOptions)
			if err == nil {
				a.printScript(s, changes)
			}
			return err
		}
		byTarget, err := s.Apply(c.Context, targets, c.Int("version"), o)
		if err != nil {
			return err
		}
		defer a.adviseOn(slices.Concat(byTarget...))
		for _, outcomes := range byTarget {
			if err := a.reportOutcomes(c, outcomes); err != nil {
				return err
			}
		}
		return nil
	}
}

// reportOutcomes prints what was applied to one table, in the format asked for.
func (a *app) reportOutcomes(c *cli.Context, outcomes []*manage.Outcome) error {
	if !wantsJSON(c) {
		a.printOutcomes(outcomes)
		return nil
	}
	for _, o := range outcomes {
		if err := render.JSON(a.stdout, appliedJSON{newSubjectJSON(o.Subject), o.Version, newOutcomeJSON(o)}); err != nil {
			return err
		}
	}
	return nil
}

func (a *app) printScript(s *manage.Session, changes []export.Change) {
	for _, change := range changes {
		for _, note := range change.Notes {
			a.note(note)
		}
	}
	fmt.Fprint(a.stdout, export.Script(s.Conn.LockTimeout, changes...))
}
