package main

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/internal/manage"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/pgsource"
)

func staleFlag() cli.Flag {
	return &cli.Float64Flag{
		Name: "stale", Value: manage.DefaultStaleShare, Usage: "a histogram is stale once this `SHARE` of its rows, and 50 more, have changed",
		Action: positive[float64]("stale"),
	}
}

func (a *app) statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "list what pghisto manages, and how it stands", ArgsUsage: "[TARGET…]",
		Description: `It exits with 3 if anything is stale, overwritten or orphaned, or a watch has stopped.

Examples:
  pghisto status
  pghisto status orders --format json`,
		Flags: connectionFlags(staleFlag(), formatFlag()),
		Action: func(c *cli.Context) error {
			return a.withAnyTargets(c, func(s *manage.Session, targets []pgsource.Target) error { return a.status(c, s, targets) })
		},
	}
}

type statusJSON struct {
	Target string `json:"target"`
	subjectJSON
	State          manage.State `json:"state"`
	Stale          bool         `json:"stale"`
	NeedsAttention bool         `json:"needs_attention"`
	Version        int          `json:"version"`
	AppliedVersion *int         `json:"applied_version"`
	Method         string       `json:"method"`
	CreatedAt      time.Time    `json:"created_at"`
	AgeSeconds     int64        `json:"age_seconds"`
	Rows           float64      `json:"rows"`
	RowsChanged    int64        `json:"rows_changed"`
}

func newStatusJSON(s manage.Status) statusJSON {
	line := statusJSON{
		Target: s.Label, State: s.State, Stale: s.Stale, NeedsAttention: s.NeedsAttention(), Version: s.Latest.Version, Method: s.Latest.Method,
		CreatedAt: s.Latest.CreatedAt, AgeSeconds: int64(time.Since(s.Latest.CreatedAt).Seconds()), Rows: s.Latest.Rows, RowsChanged: s.Changed,
	}
	if len(s.Subject.Columns) > 0 {
		line.subjectJSON = newSubjectJSON(s.Subject)
	}
	if s.Applied != nil {
		line.AppliedVersion = &s.Applied.Version
	}
	return line
}

func (a *app) status(c *cli.Context, s *manage.Session, targets []pgsource.Target) error {
	statuses, err := s.Status(c.Context, targets, c.Float64("stale"))
	if err != nil {
		return err
	}
	if err := cmp.Or(a.printStatuses(c, statuses), s.NoteRivals(c.Context, statuses)); err != nil {
		return err
	}
	err = a.statusOfWatches(c, s, targets, len(statuses) > 0)
	if slices.ContainsFunc(statuses, manage.Status.NeedsAttention) {
		a.note("pghisto refresh redoes what is stale or overwritten, and with --prune forgets what is orphaned")
		return cmp.Or(err, errAttention)
	}
	return err
}

func (a *app) printStatuses(c *cli.Context, statuses []manage.Status) error {
	if len(statuses) == 0 {
		a.note("no histograms are stored here that this role may read")
		return nil
	}
	t := render.NewTable("target", "state", ">version", "method", ">age", ">rows", ">changed", "")
	for _, s := range statuses {
		if wantsJSON(c) {
			if err := render.JSON(a.stdout, newStatusJSON(s)); err != nil {
				return err
			}
			continue
		}
		state, mark := string(s.State), ""
		if s.Applied != nil && s.Applied.Version != s.Latest.Version {
			state += " (version " + strconv.Itoa(s.Applied.Version) + ")"
		}
		if s.Stale {
			mark = "stale"
		}
		t.Add(s.Label, state, strconv.Itoa(s.Latest.Version), s.Latest.Method, render.Age(time.Since(s.Latest.CreatedAt)),
			render.Count(s.Latest.Rows), render.Count(float64(s.Changed)), mark)
	}
	if !wantsJSON(c) {
		t.Write(a.stdout)
	}
	return nil
}
