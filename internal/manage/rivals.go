package manage

import (
	"context"

	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/pgsource"
)

// NoteRivals tells the user of other statistics objects that compete with an applied group's.
func (s *Session) NoteRivals(ctx context.Context, statuses []Status) error {
	return s.Conn.Read(ctx, func(tx *pgsource.Tx) error {
		for _, status := range statuses {
			if len(status.Subject.Columns) < 2 || status.State != StatePinned {
				continue
			}
			rivals, err := export.JointRivals(ctx, tx, status.Subject)
			if err != nil {
				return err
			}
			for _, rival := range rivals {
				s.notef("%s: %s", status.Label, rival)
			}
		}
		return nil
	})
}
