package main

import (
	"bytes"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/internal/report"
	"github.com/pghisto/pghisto/internal/session"
	"github.com/pghisto/pghisto/pgsource"
)

func (a *app) reportCommand() *cli.Command {
	return &cli.Command{
		Name: "report", Usage: "write an HTML page that compares the data, the histogram and the planner", ArgsUsage: "TARGET…",
		Description: `It reads the table and changes nothing, before an apply or after. A column that has
no histogram gets one for the report alone. The page holds real values.

Examples:
  pghisto report orders.amount --output report.html
  pghisto report orders 'bookings.(starts,ends)' --output report.html`,
		Flags: connectionFlags(slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write this `FILE`, whole or not at all; - is stdout"},
		}, sampleFlags())...),
		Action: a.report,
	}
}

func (a *app) report(c *cli.Context) error {
	path := c.String("output")
	if path == "" {
		return usagef("name the page to write, as in --output report.html")
	}
	recipe, limits, err := readSample(c)
	if err != nil {
		return err
	}
	return a.withTargets(c, func(s *session.Session, targets []pgsource.Target) error {
		// The file is opened first, so that a wrong path does not cost a scan.
		err := a.writeOutput(path, func(w io.Writer) error {
			page, err := report.Gather(c.Context, s, targets, recipe, limits)
			if err != nil {
				return err
			}
			var html bytes.Buffer
			if err = page.Write(&html); err == nil {
				_, err = w.Write(html.Bytes())
			}
			return err
		})
		if err == nil && !isStandardStream(path) {
			a.note("wrote " + path)
		}
		return err
	})
}
