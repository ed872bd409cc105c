package tune

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/pghisto/pghisto/pgsource"
)

// errGaveWay ends a transaction for whose locks another session waited.
var errGaveWay = errors.New("another session waited for a lock of ours")

// lookoutInterval is about the longest that DDL waits for us, and with it all queries that queue behind it.
const lookoutInterval = 150 * time.Millisecond

// lookout watches, from a connection of its own, whether anyone waits for our transactions.
type lookout struct {
	mutex sync.Mutex
	// guarded has the way to stop the work of each server process.
	guarded map[int32]context.CancelCauseFunc
	// failure is why it no longer watches.
	failure error
}

// startLookout watches through conn, which nothing else may use until stop has returned.
func startLookout(ctx context.Context, conn *pgsource.Conn) (l *lookout, stop func()) {
	l = &lookout{guarded: map[int32]context.CancelCauseFunc{}}
	stopping := make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() {
		for {
			select {
			case <-stopping:
				return
			case <-time.After(lookoutInterval):
				l.look(ctx, conn)
			}
		}
	})
	return l, func() {
		close(stopping)
		watching.Wait()
	}
}

func (l *lookout) look(ctx context.Context, conn *pgsource.Conn) {
	l.mutex.Lock()
	pids := slices.Collect(maps.Keys(l.guarded))
	l.mutex.Unlock()
	if len(pids) == 0 {
		return
	}
	var awaited bool
	err := conn.Read(ctx, func(tx *pgsource.Tx) error {
		return tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_locks WHERE CASE WHEN NOT granted THEN pg_blocking_pids(pid) && $1::int[] END)", pids).Scan(&awaited)
	})
	l.mutex.Lock()
	defer l.mutex.Unlock()
	cause := errGaveWay
	if err != nil {
		l.failure = fmt.Errorf("watching for sessions that wait for a trial: %w", err)
		cause = l.failure
	} else if !awaited {
		return
	}
	for _, cancel := range l.guarded {
		cancel(cause)
	}
}

// guard runs work in tx, and stops it with [errGaveWay] once another session waits for tx.
func (l *lookout) guard(ctx context.Context, tx *pgsource.Tx, work func(context.Context) error) error {
	// Behind a pooler each transaction may have another process.
	var pid int32
	if err := tx.QueryRow(ctx, "SELECT pg_backend_pid()").Scan(&pid); err != nil {
		return err
	}
	guarded, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	l.mutex.Lock()
	l.guarded[pid] = cancel
	if l.failure != nil {
		cancel(l.failure)
	}
	l.mutex.Unlock()
	err := work(guarded)
	l.mutex.Lock()
	delete(l.guarded, pid)
	l.mutex.Unlock()
	if guarded.Err() != nil {
		return context.Cause(guarded)
	}
	return err
}
