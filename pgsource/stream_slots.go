package pgsource

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"unicode"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Slot is a logical replication slot.
type Slot struct {
	Name string
	// PID is the server process that holds it, or 0.
	PID int
	// Confirmed is the position that was last acknowledged.
	Confirmed LSN
	// Retained is the bytes of log that the server keeps for it, and Behind those after Confirmed.
	Retained, Behind int64
	// Lost says that the server has given it up, as it does past max_slot_wal_keep_size.
	Lost bool
}

// Slots returns this database's lasting slots whose names match a regular expression.
func (tx *Tx) Slots(ctx context.Context, pattern string) ([]Slot, error) {
	rows, _ := tx.Query(ctx, `
		SELECT slot_name::text, coalesce(active_pid, 0), coalesce(confirmed_flush_lsn, '0/0')::text,
			coalesce(now - restart_lsn, 0)::int8, greatest(now - confirmed_flush_lsn, 0)::int8, wal_status IS NOT DISTINCT FROM 'lost'
		FROM pg_replication_slots, LATERAL (SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_lsn() END) w (now)
		WHERE database = current_database() AND NOT temporary AND slot_name ~ $1 ORDER BY 1`, pattern)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Slot])
}

// LogPosition returns a position in the log that is after every durable commit so far.
func (tx *Tx) LogPosition(ctx context.Context) (position LSN, err error) {
	err = tx.QueryRow(ctx, "SELECT pg_current_wal_flush_lsn()::text").Scan(&position)
	return position, err
}

// LockSlot keeps any [Stream] from using a slot's name until the transaction
// ends. It fails with [ErrSlotInUse] if one does now.
func (tx *Tx) LockSlot(ctx context.Context, slot string) error {
	return explainSlotLock(tx.Run(ctx, lockSlotSQL(slotLock(slot).ForTransaction), Settings(tx.conn.LockTimeout)))
}

// SlotLockHolder returns the server process of the [Stream] that has locked a slot's name, or 0.
func (tx *Tx) SlotLockHolder(ctx context.Context, slot string) (pid int, err error) {
	err = tx.QueryRow(ctx, "SELECT coalesce(min(pid), 0) "+slotLock(slot).Holders()+" AND "+fmt.Sprintf(replicatesSQL, "holder.usesysid")).Scan(&pid)
	return pid, err
}

// StreamSupport says whether the server and the role allow a change stream.
type StreamSupport struct {
	// Obstacles each say what is in the way, and what to do.
	Obstacles []string
	// FreeSlots is how many more slots the server can hold.
	FreeSlots int
	Superuser bool
}

// StreamSupport checks the server's settings and the role's rights.
func (tx *Tx) StreamSupport(ctx context.Context) (s StreamSupport, err error) {
	var level, role, database, synchronous, application string
	var standby, replicates, creates bool
	err = tx.QueryRow(ctx, `
		SELECT current_setting('wal_level'), quote_ident(current_user), quote_ident(current_database()),
			current_setting('synchronous_standby_names'), current_setting('application_name'), pg_is_in_recovery(),
			`+fmt.Sprintf(replicatesSQL, "pg_roles.oid")+`,
			has_database_privilege(current_database(), 'CREATE'), rolsuper,
			current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots)
		FROM pg_roles WHERE rolname = current_user`,
	).Scan(&level, &role, &database, &synchronous, &application, &standby, &replicates, &creates, &s.Superuser, &s.FreeSlots)
	check := func(ok bool, format string, args ...any) {
		if !ok {
			s.Obstacles = append(s.Obstacles, fmt.Sprintf(format, args...))
		}
	}
	// From this version on, the first logical slot raises the level by itself.
	const raisesLevel = 19
	check(!standby, "this server is a standby: connect to the primary")
	check(level == "logical" || level == "replica" && tx.Version >= raisesLevel,
		"wal_level is %s, so the log does not hold rows: ALTER SYSTEM SET wal_level = logical, and restart the server", level)
	check(replicates, "%s may not read the log: ALTER ROLE %[1]s REPLICATION", role)
	check(creates, "%s may not create a publication: GRANT CREATE ON DATABASE %s TO %[1]s", role, database)
	check(!namesStandby(synchronous, application),
		"synchronous_standby_names (%s) would take the watcher for a standby, and commits would wait for it: list the standbys by name", synchronous)
	return s, err
}

// namesStandby reports whether a value of synchronous_standby_names matches an application's name.
func namesStandby(setting, application string) bool {
	names := strings.FieldsFunc(setting, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,()"`, r) })
	return slices.ContainsFunc(names, func(name string) bool { return name == "*" || strings.EqualFold(name, application) })
}

// IsTransient reports whether trying again later may cure an error: the server
// was out of reach, busy or restarting, or a lock was held.
func IsTransient(err error) bool {
	const codeObjectInUse = "55006"
	var network net.Error
	switch code := SQLState(err); code {
	case "":
		return errors.As(err, &network) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) ||
			errors.Is(err, pgconn.ErrConnClosed) || errors.Is(err, ErrStreamEnded)
	case codeQueryCanceled:
		return false
	default:
		// The classes: connection, rollback, resources, and an operator's intervention.
		return code == codeLockNotAvailable || code == codeObjectInUse || slices.Contains([]string{"08", "40", "53", "57"}, code[:2])
	}
}

// IsVanished reports whether a table or column was renamed or dropped under a statement that named it.
func IsVanished(err error) bool {
	return SQLState(err) == codeUndefinedTable || SQLState(err) == codeUndefinedColumn
}

// IsLockTimeout reports whether a wait for a lock ran out.
func IsLockTimeout(err error) bool { return SQLState(err) == codeLockNotAvailable }
