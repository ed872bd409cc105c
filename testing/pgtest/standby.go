package pgtest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"

	"github.com/jackc/pgx/v5"
)

// Standby starts the one streaming replica that a private server can have.
// It restarts the primary to copy its files, as not every installation has
// pg_basebackup, so open connections are lost.
func (s *Server) Standby(ctx context.Context) (*Server, error) {
	if s.host == nil {
		return nil, errNotOurs
	}
	signal := path.Join(string(standby), "standby.signal")
	if _, err := s.host.readFile(ctx, signal); err == nil {
		return nil, errors.New("a server can have only one standby")
	}
	port, err := s.ownPort(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.shutDown(ctx, Clean); err != nil {
		return nil, err
	}
	if err := errors.Join(s.host.copyDir(ctx, string(primary), string(standby)), s.start(ctx)); err != nil {
		return nil, err
	}
	if err := s.host.writeFile(ctx, signal, nil); err != nil {
		return nil, err
	}
	settings := map[string]string{"primary_conninfo": "host=127.0.0.1 user=postgres port=" + port}
	maps.Copy(settings, s.settings)
	replica := &Server{Route: s.Route, host: s.host, node: standby, settings: settings}
	if err := replica.configureAndStart(ctx); err != nil {
		return nil, err
	}
	return replica, nil
}

// WaitForReplay returns once this standby has replayed all that its primary has committed.
func (s *Server) WaitForReplay(ctx context.Context, of *Server) error {
	var position string
	err := of.withConn(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, "SELECT pg_current_wal_flush_lsn()::text").Scan(&position)
	})
	if err != nil {
		return err
	}
	return s.withConn(ctx, func(conn *pgx.Conn) error {
		return poll(ctx, func() (replayed bool, err error) {
			err = conn.QueryRow(ctx, "SELECT pg_last_wal_replay_lsn() >= $1::text::pg_lsn", position).Scan(&replayed)
			return replayed, err
		})
	})
}

func (s *Server) stopStandby() error {
	ctx, cancel := context.WithTimeout(context.Background(), cleanupTimeout)
	defer cancel()
	if _, err := s.host.readFile(ctx, path.Join(string(standby), "postmaster.pid")); err == nil {
		return s.shutDown(ctx, Immediate)
	}
	return nil // stopped already
}

// ownPort is the port at which the server reaches itself, which in a container is not the DSN's.
func (s *Server) ownPort(ctx context.Context) (port string, err error) {
	err = s.withConn(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, "SHOW port").Scan(&port)
	})
	if err != nil {
		return "", fmt.Errorf("reading the server's port: %w", err)
	}
	return port, nil
}
