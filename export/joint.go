package export

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

var errNoGroups = errors.New("histograms over several columns are not available yet")

// jointIsCurrent is SQL that says whether the planner still has what a row i of
// pghisto.installs, for the row t of pghisto.targets, installed.
const jointIsCurrent = "false"

func encodeJoint(*histogram.Joint) (json.RawMessage, error) { return nil, errNoGroups }

func decodeJoint(json.RawMessage) (*histogram.Joint, error) { return nil, errNoGroups }

func planJointRevert(context.Context, *pgsource.Tx, Entry, *Change) error { return errNoGroups }
