package install

import "github.com/pghisto/pghisto/internal/store"

// State is how a histogram stands with the planner.
type State string

// The states.
const (
	StateStored      State = "stored"      // never applied, or reverted
	StateApplied     State = "applied"     // the planner has it, until the next ANALYZE
	StatePinned      State = "pinned"      // the planner has it, and ANALYZE leaves it alone
	StateOverwritten State = "overwritten" // it was applied, and the planner no longer has it
	StateOrphaned    State = "orphaned"    // its table or column is gone, or has another type
	StateDamaged     State = "damaged"     // its rows in the schema cannot be used
	StateStrayPin    State = "stray pin"   // a column has a target of 0 and no statistics, and nothing is applied to it
)

// StateOf returns the state of an inspected entry.
func StateOf(e store.Entry) State {
	switch {
	case e.Damage != "":
		return StateDamaged
	case !e.Intact:
		return StateOrphaned
	case e.Applied == nil:
		return StateStored
	case !e.Applied.Current:
		return StateOverwritten
	case e.Applied.Pinned:
		return StatePinned
	}
	return StateApplied
}
