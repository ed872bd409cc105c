package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/internal/manage"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/pgsource"
)

func (a *app) revertCommand() *cli.Command {
	return &cli.Command{
		Name: "revert", Usage: "put back the statistics that apply replaced, and unpin", ArgsUsage: "TARGET…",
		Description: `The stored histograms stay.

Examples:
  pghisto revert orders.status
  pghisto revert orders --dry-run`,
		Flags: connectionFlags(
			&cli.BoolFlag{Name: "force", Usage: "put them back even if ANALYZE has written newer ones since", DisableDefaultText: true},
			dryRunFlag("print the SQL and change nothing"), formatFlag()),
		Action: func(c *cli.Context) error {
			return a.withTargets(c, func(s *manage.Session, targets []pgsource.Target) error { return a.revert(c, s, targets) })
		},
	}
}

func (a *app) revert(c *cli.Context, s *manage.Session, targets []pgsource.Target) error {
	o := manage.RevertOptions{Force: c.Bool("force"), DryRun: c.Bool("dry-run")}
	byTarget, err := s.Revert(c.Context, targets, o)
	if err != nil {
		return err
	}
	for i, reversions := range byTarget {
		if len(reversions) == 0 {
			a.note(c.Args().Get(i) + ": nothing is applied, so there is nothing to revert")
		}
	}
	if !o.DryRun {
		return a.printReversions(c, slices.Concat(byTarget...))
	}
	var changes []export.Change
	for _, r := range slices.Concat(byTarget...) {
		changes = append(changes, r.Change)
	}
	a.printScript(s, changes)
	return nil
}

type reversionJSON struct {
	subjectJSON
	Result string `json:"result"`
}

// printReversions gives a line of text to only the last few of many, among which are the parents of partitions.
func (a *app) printReversions(c *cli.Context, reversions []manage.Reversion) error {
	const mostLines = 50 // about a screen
	unlisted := 0
	if !wantsJSON(c) && len(reversions) > mostLines {
		unlisted = len(reversions) - mostLines
		render.Linef(a.stdout, "reverted %s histograms, of which the last %d follow", render.Count(float64(len(reversions))), mostLines)
	}
	for i, r := range reversions {
		for _, note := range r.Notes {
			a.note(r.Subject.String() + ": " + note)
		}
		if wantsJSON(c) {
			if err := render.JSON(a.stdout, reversionJSON{newSubjectJSON(r.Subject), r.Summary}); err != nil {
				return err
			}
		} else if i >= unlisted {
			render.Linef(a.stdout, "%s: reverted: %s", r.Subject, r.Summary)
		}
	}
	return nil
}
