package main

import (
	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/internal/install"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/internal/session"
	"github.com/pghisto/pghisto/internal/store"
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
			return a.withSession(c, func(s *session.Session) error {
				var watches []watch.Status
				release := func(tx *pgsource.Tx) (err error) {
					watches, err = watch.DropAll(c.Context, tx)
					return err
				}
				var warning string
				err := s.Conn.Read(c.Context, func(tx *pgsource.Tx) (err error) {
					warning, err = store.SubscriberWarning(c.Context, tx)
					return err
				})
				if err != nil {
					return err
				}
				reversions, found, err := install.Uninstall(c.Context, s.Conn, release)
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
				if warning != "" {
					a.note(warning)
				}
				return err
			})
		},
	}
}
