package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/internal/manage"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/pgsource"
)

func (a *app) refreshCommand() *cli.Command {
	return &cli.Command{
		Name: "refresh", Usage: "redo what is stale or overwritten, with its original options", ArgsUsage: "[TARGET…]",
		Description: `It suits cron: it prints nothing if there is nothing to do, two never run at
once, and one table's failure does not stop the others.

Examples:
  pghisto refresh
  pghisto refresh orders --stale 0.02 --dry-run`,
		Flags: connectionFlags(append(limitFlags(), staleFlag(),
			&cli.BoolFlag{Name: "prune", Usage: "also forget histograms whose column is gone or has another type", DisableDefaultText: true},
			dryRunFlag("say what would be done"), formatFlag())...),
		Action: func(c *cli.Context) error {
			limits, err := readLimits(c)
			if err != nil {
				return err
			}
			return a.withAnyTargets(c, func(s *manage.Session, targets []pgsource.Target) error {
				err := s.Alone(c.Context, func() error { return a.refresh(c, s, targets, limits) })
				if errors.Is(err, manage.ErrRefreshRunning) {
					a.note(err.Error())
					return nil
				}
				return err
			})
		},
	}
}

type taskJSON struct {
	Target string        `json:"target"`
	Action manage.Action `json:"action"`
	Reason string        `json:"reason"`
	// Applied counts the columns and partitions whose statistics were installed.
	Applied int    `json:"applied"`
	Error   string `json:"error,omitempty"`
}

func (a *app) refresh(c *cli.Context, s *manage.Session, targets []pgsource.Target, limits manage.Limits) error {
	if !c.Bool("dry-run") {
		if err := s.TrackRenames(c.Context); err != nil {
			return err
		}
	}
	statuses, err := s.Status(c.Context, targets, c.Float64("stale"))
	if err != nil {
		return err
	}
	tasks, err := s.PlanRefresh(c.Context, statuses, c.Bool("prune"))
	if err != nil {
		return err
	}
	failures := 0
	for _, task := range tasks {
		line := taskJSON{Target: task.Label, Action: task.Action, Reason: task.Reason}
		var outcomes []*manage.Outcome
		if !c.Bool("dry-run") {
			if outcomes, err = s.Refresh(c.Context, task, limits); err != nil {
				failures, line.Error, outcomes = failures+1, err.Error(), nil
			}
		}
		if err := cmp.Or(c.Err(), a.printTask(c, line, outcomes)); err != nil {
			return err
		}
	}
	if failures > 0 {
		return fmt.Errorf("%d of %d steps failed; the others were done", failures, len(tasks))
	}
	return nil
}

func (a *app) printTask(c *cli.Context, line taskJSON, outcomes []*manage.Outcome) error {
	if line.Error != "" && c.Err() == nil {
		a.note(line.Target + ": " + line.Error)
	}
	if wantsJSON(c) {
		for _, o := range outcomes {
			if o.Refusal == "" {
				line.Applied++
			}
		}
		return render.JSON(a.stdout, line)
	}
	if line.Error == "" {
		render.Linef(a.stdout, "%s: %s: %s", line.Target, line.Action, line.Reason)
		a.printOutcomes(outcomes)
	}
	if line.Action == manage.Reapply && len(outcomes) > 0 && outcomes[0].Refusal != "" {
		a.note(line.Target + ": every refresh will try again, until you run pghisto revert or pghisto apply --force on it")
	}
	return nil
}
