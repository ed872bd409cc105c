package pgtest

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

// WithDatabase runs work on a fresh database, for programs that are not tests,
// and then drops the database and stops the server.
func WithDatabase(ctx context.Context, opts Options, work func(server *Server, dsn string, conn *pgx.Conn) error) (err error) {
	server, err := Start(ctx, opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Stop()) }()
	name, err := server.CreateDatabase(ctx, DatabaseOptions{})
	if err != nil {
		return err
	}
	afterwards := context.WithoutCancel(ctx)
	defer func() { err = errors.Join(err, server.DropDatabase(afterwards, name)) }()
	conn, err := pgx.Connect(ctx, server.DSN(name))
	if err != nil {
		return err
	}
	defer conn.Close(afterwards)
	return work(server, server.DSN(name), conn)
}
