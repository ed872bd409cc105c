package main

import (
	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/internal/manage"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/internal/watch"
	"github.com/pghisto/pghisto/pgsource"
)

func (a *app) uninstallCommand() *cli.Command {
	return &cli.Command{
		Name: "uninstall", Usage: "revert everything, and remove every trace from the database",
		Description: `The stored histograms, feedback records and watches go too. pghisto export saves the histograms.

Examples:
  pghisto uninstall`,
		Flags: connectionFlags(), Before: noArguments,
		Action: func(c *cli.Context) error {
			return a.withSession(c, func(s *manage.Session) error {
				var watches []watch.Status
				release := func(tx *pgsource.Tx) (err error) {
					watches, err = watch.DropAll(c.Context, tx)
					return err
				}
				reversions, found, err := s.Uninstall(c.Context, release)
				if err == nil && !found {
					// A slot outlives the schema.
					err = s.Conn.Write(c.Context, release)
				}
				if err != nil {
					return err
				}
				a.printDropped(watches)
				if !found {
					render.Linef(a.stdout, "pghisto is not installed in this database")
					return nil
				}
				err = a.printReversions(c, reversions)
				render.Linef(a.stdout, "dropped the pghisto schema")
				return err
			})
		},
	}
}
