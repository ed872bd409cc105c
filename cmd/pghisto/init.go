package main

import (
	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/internal/manage"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sql"
)

func (a *app) initCommand() *cli.Command {
	return &cli.Command{
		Name: "init", Usage: "install or upgrade the pghisto schema",
		Description: `The first command that writes does this too. Use init to choose who owns the
schema: that role can read and change all that is stored in it. Row-level security
binds the others, so their pg_dump needs BYPASSRLS or --exclude-schema=pghisto.

Examples:
  pghisto init --dsn "dbname=shop user=postgres"`,
		Flags: connectionFlags(), Before: noArguments,
		Action: func(c *cli.Context) error {
			return a.withSession(c, func(s *manage.Session) error {
				var changed bool
				if err := s.Conn.Write(c.Context, func(tx *pgsource.Tx) (err error) {
					changed, err = s.EnsureSchema(c.Context, tx)
					return err
				}); err != nil {
					return err
				}
				if changed {
					render.Linef(a.stdout, "installed the pghisto schema, version %d", sql.Version)
				} else {
					render.Linef(a.stdout, "the pghisto schema is up to date, version %d", sql.Version)
				}
				return nil
			})
		},
	}
}
