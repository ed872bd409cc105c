package learn

import "slices"

// sameCount is the ratio up to which a range is taken to hold no more rows than one within it.
const sameCount = 1.25

// WithoutOutgrown returns the observations of a column less those that its growth has overtaken.
//
// A query for the last hour's rows finds about as many each time, from an ever
// later start. Taken together those counts are consistent, and say that the hours
// between hold nothing. So a range past the prior's end goes if a later one,
// well within it, found as many rows.
func WithoutOutgrown(c Column, observations []Observation) ([]Observation, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	if err := checkAll(observations, 1); err != nil {
		return nil, err
	}
	outgrown := make([]bool, len(observations))
	for _, f := range frontiers(c.Prior, closedLimits(c.Prior.Kind, c.Limits)) {
		var farthest sighting
		for i, o := range slices.Backward(observations) {
			if len(o.Box[0].Ranges) != 1 {
				continue
			}
			s := f.stretchOf(o.Box[0].Ranges[0])
			if s.far <= 0 {
				continue
			}
			s.near = max(s.near, 0)
			surplus := o.Rows - c.Prior.Count(o.Box[0])
			between := f.density * (farthest.near - s.near)
			if s.far >= farthest.far && surplus <= sameCount*farthest.rows && between > (sameCount-1)*farthest.rows && farthest.rows > 0 {
				outgrown[i] = true
			} else if s.near > farthest.near && surplus >= 1 {
				farthest = sighting{s, surplus}
			}
		}
	}
	var kept []Observation
	for i, o := range observations {
		if !outgrown[i] {
			kept = append(kept, o)
		}
	}
	return kept, nil
}
