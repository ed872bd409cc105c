package pgsource

import (
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pglogrepl"
)

// Feed says where the changes to one column of one table go.
type Feed struct {
	Member
	// Since is the position of the scan that the changes are added to.
	Since LSN
	Sink  ChangeSink
}

// ChangeSink receives the changes to a column.
type ChangeSink interface {
	// Change adds rows with a value in PostgreSQL's binary form, nil for NULL.
	// A negative number takes them away.
	Change(field []byte, rows int64) error
	// Truncate takes away all rows.
	Truncate()
}

// LostTrackError says that the log does not tell what became of a table's
// column: it was renamed or changed its type, or the old value is missing.
type LostTrackError struct {
	// Table is the table's OID.
	Table uint32
}

func (e *LostTrackError) Error() string {
	return fmt.Sprintf("the log does not hold the column's values for a change to the table with OID %d", e.Table)
}

var errBadChange = errors.New("the server sent a change that is not valid pgoutput data")

// rowLayout says where a column is in a table's rows at the present point of the log.
type rowLayout struct {
	// index is negative if the column is not there with its name and type.
	index int
	// identifies says that the replica identity has the column, so that its old values are logged.
	identifies bool
}

// changeDecoder turns pgoutput's messages into calls to the feeds.
type changeDecoder struct {
	feeds   map[uint32]Feed
	layouts map[uint32]rowLayout
	// position is the end of the last whole transaction, or later.
	position LSN
	// open is set within a transaction, and commit is then where it commits.
	open   bool
	commit LSN
}

func (d *changeDecoder) decode(data []byte) error {
	if len(data) == 0 {
		return errBadChange
	}
	message, err := pglogrepl.Parse(data)
	if err != nil {
		return fmt.Errorf("%w: %w", errBadChange, err)
	}
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		d.open, d.commit = true, m.FinalLSN
	case *pglogrepl.CommitMessage:
		d.open, d.position = false, max(d.position, m.TransactionEndLSN)
	case *pglogrepl.RelationMessage:
		d.describe(m)
	case *pglogrepl.InsertMessage:
		return d.change(m.RelationID, nil, m.Tuple, false)
	case *pglogrepl.UpdateMessage:
		return d.change(m.RelationID, m.OldTuple, m.NewTuple, true)
	case *pglogrepl.DeleteMessage:
		return d.change(m.RelationID, m.OldTuple, nil, true)
	case *pglogrepl.TruncateMessage:
		for _, table := range m.RelationIDs {
			if feed, wanted := d.feed(table); wanted {
				feed.Sink.Truncate()
			}
		}
	}
	return nil
}

// feed returns a table's feed, unless its scan has seen the present transaction.
func (d *changeDecoder) feed(table uint32) (Feed, bool) {
	feed, known := d.feeds[table]
	return feed, known && d.commit >= feed.Since
}

func (d *changeDecoder) describe(m *pglogrepl.RelationMessage) {
	const identityFlag = 1
	feed := d.feeds[m.RelationID]
	i := slices.IndexFunc(m.Columns, func(c *pglogrepl.RelationMessageColumn) bool {
		return c.Name == feed.rawName && c.DataType == feed.typeOID && c.TypeModifier == feed.typeModifier
	})
	d.layouts[m.RelationID] = rowLayout{index: i, identifies: i >= 0 && m.Columns[i].Flags&identityFlag != 0}
}

// change handles a row that was before and is after. replaces says that there was a row, even if before is nil.
func (d *changeDecoder) change(table uint32, before, after *pglogrepl.TupleData, replaces bool) error {
	feed, wanted := d.feed(table)
	if !wanted {
		return nil
	}
	layout, described := d.layouts[table]
	if !described || layout.index < 0 || replaces && !layout.identifies {
		return &LostTrackError{Table: table}
	}
	was, is := layout.field(before), layout.field(after)
	// An update leaves out an identity that has not changed, and a toasted value likewise.
	if replaces && is != nil && (was == nil || is.DataType == pglogrepl.TupleDataTypeToast || was.DataType == is.DataType && slices.Equal(was.Data, is.Data)) {
		return nil
	}
	for i, field := range []*pglogrepl.TupleDataColumn{was, is} {
		if field == nil {
			continue
		}
		if field.DataType != pglogrepl.TupleDataTypeBinary && field.DataType != pglogrepl.TupleDataTypeNull {
			return &LostTrackError{Table: table}
		}
		if err := feed.Sink.Change(field.Data, int64(2*i-1)); err != nil {
			return err
		}
	}
	return nil
}

func (l rowLayout) field(row *pglogrepl.TupleData) *pglogrepl.TupleDataColumn {
	if row == nil || l.index >= len(row.Columns) {
		return nil
	}
	return row.Columns[l.index]
}
