package diagnose

import "math"

// Join is an equality join whose selectivity the planner has wrong.
type Join struct {
	// Keys has the two columns of each equality.
	Keys [][2]Suspect
	// Factor is the true selectivity over the planner's.
	Factor float64
}

func (e *examination) misjudgedJoins() (found []Join) {
	// Errors multiply up a tree of joins, so smaller ones count here than for a finding.
	const leastFactor, mostJoins = 2, 32
	for _, s := range e.steps {
		if s.role != joins || s.basis == Unmeasured || s.Variant == "Anti" || len(found) == mostJoins {
			continue
		}
		own := s.selectivityError()
		if math.Abs(own) < math.Log(leastFactor) {
			continue
		}
		if keys := e.keysOf(s); len(keys) > 0 {
			found = append(found, Join{Keys: keys, Factor: math.Exp(own)})
		}
	}
	return found
}

// selectivityError returns the logarithm of the factor by which a join's own selectivity is off.
func (s *step) selectivityError() float64 {
	own := s.fresh
	if s.Type != "Nested Loop" || len(s.inputs) < 2 {
		return own
	}
	// An index scan for each outer row has the join's condition, and so its error.
	if inner := s.inputs[1]; inner.Loops > 1 && math.Abs(inner.overall) > math.Abs(own) {
		return s.overall - s.inputs[0].overall
	}
	return own
}

// keysOf returns the pairs of plain columns that a join makes equal.
func (e *examination) keysOf(s *step) (keys [][2]Suspect) {
	for _, p := range e.pairsIn(e.joinClauses(s)) {
		var sides []Suspect
		for _, side := range p {
			if key := e.traced(side); key.key.Column != "" {
				sides = append(sides, e.suspect(key.source, Joining, key.key)...)
			}
		}
		if len(sides) == len(p) {
			keys = append(keys, [2]Suspect(sides))
		}
	}
	return keys
}
