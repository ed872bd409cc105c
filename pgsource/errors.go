package pgsource

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// The SQLSTATEs that have a remedy of their own.
const (
	codeLockNotAvailable = "55P03"
	codeDeadlock         = "40P01"
	codeReadOnly         = "25006"
	codeOutOfMemory      = "53200"
	codeQueryCanceled    = "57014"
	codeNoPrivilege      = "42501"
	codeUndefinedTable   = "42P01"
	codeUndefinedColumn  = "42703"
	codeRecoveryConflict = "40001"
	codeBadPassword      = "28P01"
	codeRemoteUnreached  = "08001"
)

// ErrNotFound is wrapped by the error for a table or column that does not exist.
var ErrNotFound = errors.New("does not exist")

// ConnectError is a failure to reach or log in to the server. It never holds the password.
type ConnectError struct {
	config *pgx.ConnConfig
	cause  error
}

func (e *ConnectError) Error() string {
	cause := e.cause.Error()
	remedy := "check that the server is running, and --dsn or PGHOST, PGPORT, PGUSER and PGDATABASE"
	var refusal *pgconn.PgError
	var network *net.OpError
	switch {
	case SQLState(e.cause) == codeBadPassword:
		cause, remedy = "password authentication failed", "check the password in --dsn, PGPASSWORD or ~/.pgpass"
	case errors.As(e.cause, &refusal):
		cause, remedy = refusal.Message, "check --dsn or PGHOST, PGPORT, PGUSER and PGDATABASE"
	case errors.As(e.cause, &network):
		cause = network.Err.Error()
	}
	return fmt.Sprintf("cannot connect to PostgreSQL at %s port %d as %s: %s; %s", e.config.Host, e.config.Port, e.config.User, cause, remedy)
}

func (e *ConnectError) Unwrap() error { return e.cause }

// SQLState returns the code of the server's error in err, or "" if there is none.
func SQLState(err error) string {
	var refusal *pgconn.PgError
	if errors.As(err, &refusal) {
		return refusal.Code
	}
	return ""
}

// serverDetail returns the DETAIL of the server's error in err on one line.
func serverDetail(err error) string {
	var refusal *pgconn.PgError
	if !errors.As(err, &refusal) {
		return ""
	}
	return strings.Join(strings.Fields(refusal.Detail), " ")
}

// IsBadValue reports whether the server refused a value, by its type or by a domain's constraint.
func IsBadValue(err error) bool {
	class := SQLState(err)
	return strings.HasPrefix(class, "22") || strings.HasPrefix(class, "23")
}

// IsDenied reports whether the role lacked a privilege.
func IsDenied(err error) bool { return SQLState(err) == codeNoPrivilege }

// explain adds the remedy to an error that ended a transaction.
func (c *Conn) explain(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	var remedy string
	switch SQLState(err) {
	case codeLockNotAvailable:
		remedy = fmt.Sprintf("another session held a lock for over %s and nothing was changed; %s; try again later, or raise --lock-timeout",
			c.LockTimeout, c.describeBlockers(ctx, err.Error()))
	case codeRecoveryConflict:
		remedy = "nothing was changed; on a replica, turn hot_standby_feedback on or raise max_standby_streaming_delay"
	case codeDeadlock:
		remedy = "nothing was changed; try again"
	case codeReadOnly:
		remedy = "this server is a standby or read-only: connect to the primary, and name a replica with --read-dsn to scan there"
	case codeOutOfMemory:
		remedy = "if the table has thousands of partitions, raise max_locks_per_transaction or name fewer of them"
	case codeQueryCanceled:
		remedy = "nothing was changed; if a timeout did this, lift it with PGOPTIONS='-c statement_timeout=0'"
	case codeRemoteUnreached:
		remedy = serverDetail(err) + "; check the foreign server's options and this role's user mapping"
	case codeUndefinedTable, codeUndefinedColumn:
		remedy = "it was renamed or dropped meanwhile and nothing was changed; run the command again"
	}
	if remedy == "" && c.pg.IsClosed() {
		remedy = "the connection was lost and nothing was changed; run the command again"
	}
	if remedy == "" {
		return err
	}
	return fmt.Errorf("%w: %s", err, remedy)
}
