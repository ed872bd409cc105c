package pgsource

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/pghisto/pghisto/internal/confine"
)

// rangePages is 16 MB: enough to dwarf the cost of a query, and little enough
// that connections finish together.
const rangePages = 2048

// pageRanges returns conditions that split a full read, or nil if it is not to be split.
func (s Scan) pageRanges() []string {
	if s.Jobs < 2 || s.Fraction < 1 || s.FirstPage > 0 || !s.Size.Addressable || s.Size.Pages < 2*rangePages {
		return nil
	}
	var ranges []string
	first := int64(0)
	for ; first+rangePages < s.Size.Pages; first += rangePages {
		ranges = append(ranges, fmt.Sprintf("ctid >= '(%d,0)' AND ctid < '(%d,0)'", first, first+rangePages))
	}
	// The table may have grown since its size was read.
	return append(ranges, fmt.Sprintf("ctid >= '(%d,0)'", first))
}

// scanRanges shares the ranges among this connection and further ones in the
// same snapshot. One that cannot be opened leaves its share to the others.
func (tx *Tx) scanRanges(ctx context.Context, s Scan, query string, ranges []string, newSink func() Sink) error {
	var snapshot string
	if err := tx.QueryRow(ctx, "SELECT pg_export_snapshot()").Scan(&snapshot); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	var creating sync.Mutex
	work := func(tx *Tx) error {
		creating.Lock()
		sink := newSink()
		creating.Unlock()
		return tx.scanning(ctx, s, func(table confine.Table) error {
			// With sequential scans the planner's favourite, each range would read the whole table.
			err := tx.Run(ctx, "SET LOCAL enable_seqscan = off", "SET LOCAL enable_tidscan = on")
			for i := next.Add(1); err == nil && i <= int64(len(ranges)); i = next.Add(1) {
				err = tx.copyRows(ctx, table, query+" WHERE "+ranges[i-1], len(s.Columns), sink)
			}
			return err
		})
	}
	// A pooler with no server to spare keeps a connection waiting, perhaps for ours.
	joining, stopJoining := context.WithCancel(ctx)
	defer stopJoining()
	for range min(s.Jobs, len(ranges)) - 1 {
		group.Go(func() error { return tx.conn.join(joining, snapshot, work) })
	}
	group.Go(func() error {
		defer stopJoining()
		return work(tx)
	})
	return group.Wait()
}

// join runs work on a new connection in the snapshot. Only work's own failure is an error.
func (c *Conn) join(ctx context.Context, snapshot string, work func(*Tx) error) (err error) {
	if other, connectErr := c.Clone(ctx); connectErr == nil {
		defer other.Close()
		_ = other.InspectSnapshot(ctx, snapshot, func(tx *Tx) error {
			err = work(tx)
			return err
		})
	}
	return err
}
