package install

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// madeSettings is the record of an install via settings.
type madeSettings struct {
	// target and distinct are 0 where pghisto made no setting. The others are the user's from before.
	target, ownTarget int
	distinct          float64
	ownDistinct       string
	// hasObject says that pghisto made a statistics object, and objectExists that it is still there.
	hasObject, objectExists bool
}

func readMadeSettings(ctx context.Context, tx *pgsource.Tx, e store.Entry) (m madeSettings, err error) {
	err = tx.QueryRow(ctx, `
		SELECT coalesce(set_target, 0), coalesce(own_target, -1), coalesce(set_distinct, 0), coalesce(own_distinct, ''),
			has_object, has_object AND EXISTS (SELECT FROM pghisto.joint_objects(target))
		FROM pghisto.installs WHERE target = $1`, e.ID).Scan(&m.target, &m.ownTarget, &m.distinct, &m.ownDistinct, &m.hasObject, &m.objectExists)
	if errors.Is(err, pgx.ErrNoRows) {
		return m, nil // Another session has reverted it just now.
	}
	return m, err
}

// areInForce reports whether ANALYZE still obeys them. A target that the user has raised further will do.
func (m madeSettings) areInForce(present ownSettings) bool {
	hasTarget := m.target == 0 || present.inForce() >= m.target
	hasDistinct := m.distinct == 0 || m.isDistinctOf(present)
	return hasTarget && hasDistinct && m.hasObject == m.objectExists
}

// isTargetOf reports whether the present statistics target is the one that pghisto set.
func (m madeSettings) isTargetOf(present ownSettings) bool {
	return m.target != 0 && m.target == present.target
}

// isDistinctOf is the same for n_distinct.
func (m madeSettings) isDistinctOf(present ownSettings) bool {
	return m.distinct != 0 && m.distinct == present.distinctNumber()
}
