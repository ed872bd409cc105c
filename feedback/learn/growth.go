package learn

import (
	"cmp"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// frontier is one end of the values that a prior knows, and a guess at what has
// arrived beyond it. Scaling alone would put the surplus of a range that crosses
// the end on the old rows; the guess tells it where new rows are likely to be.
type frontier struct {
	kind histogram.Kind
	edge histogram.Value
	// limit is the farthest value of the column's type.
	limit histogram.Value
	// outward is 1 at the upper end and -1 at the lower.
	outward float64
	// density is the rows expected for each unit of distance.
	density float64
	// likely holds the stretches for which there is evidence, in order and apart.
	likely []stretch
	// gapShare is the share of density given to the gaps that lead up to those.
	gapShare float64
}

// stretch is a range as distances beyond a frontier's edge.
type stretch struct{ near, far float64 }

// sighting is evidence of rows in a stretch.
type sighting struct {
	stretch
	rows float64
}

const (
	// edgeShare is the part of a prior from which the density at its end is taken.
	edgeShare = 0.1
	// surplusRatio is how far a count must exceed the prior's before the excess is
	// taken for new rows rather than for the error of a sample.
	surplusRatio = 1.25
)

// survey returns the frontiers of a column with what observations of it say lies beyond them.
func survey(c Column, observations []Observation) []*frontier {
	factor := c.stretch()
	fronts := frontiers(c.Prior, closedLimits(c.Prior.Kind, c.Limits))
	for _, f := range fronts {
		f.mark(f.sightings(observations, func(f histogram.Filter) float64 { return factor * c.Prior.Count(f) }))
		f.span(c.Rows - c.Prior.Rows())
	}
	return fronts
}

// frontiers returns both ends of a prior, or nothing if its values have no distances.
func frontiers(prior *histogram.Histogram, limits histogram.Range) []*frontier {
	k := prior.Kind
	// Heavy values outside the buckets are usually sentinels, which new rows do not follow.
	body := prior.Buckets
	if len(body) == 0 {
		for _, p := range prior.Heavy {
			if k.Finite(p.Value) {
				body = append(body, histogram.Bucket{Lo: p.Value, Hi: p.Value})
			}
		}
	}
	if !k.Measured() || len(body) == 0 {
		return nil
	}
	lo, hi := body[0].Lo, body[len(body)-1].Hi
	inward := int(edgeShare * float64(len(body)))
	density := func(lo, hi histogram.Value) float64 {
		width := k.Distance(lo, hi)
		if k.Discrete() {
			width++
		}
		return prior.Count(histogram.In(histogram.Between(lo, hi))) / width
	}
	inward = min(max(inward, 1), len(body)-1)
	return []*frontier{
		{kind: k, edge: lo, limit: limits.Lo.Value, outward: -1, density: density(lo, body[inward].Hi)},
		{kind: k, edge: hi, limit: limits.Hi.Value, outward: 1, density: density(body[len(body)-1-inward].Lo, hi)},
	}
}

// distance is negative for values on the known side of the edge.
func (f *frontier) distance(v histogram.Value) float64 {
	if !f.kind.Finite(v) {
		return math.Inf(f.kind.Compare(v, f.edge) * int(f.outward))
	}
	return f.outward * f.kind.Distance(f.edge, v)
}

func (f *frontier) stretchOf(r histogram.Range) stretch {
	near, far := r.Lo, r.Hi
	if f.outward < 0 {
		near, far = far, near
	}
	s := stretch{math.Inf(-1), math.Inf(1)}
	if near.Edge != histogram.Unbounded {
		s.near = f.distance(near.Value)
	}
	if far.Edge != histogram.Unbounded {
		s.far = f.distance(far.Value)
	}
	if f.kind.Discrete() && near.Edge == histogram.Inclusive {
		s.near--
	}
	if f.kind.Discrete() && far.Edge == histogram.Exclusive {
		s.far--
	}
	return s
}

// sightings returns the surplus of each range that reaches past this edge and not the other.
func (f *frontier) sightings(observations []Observation, known func(histogram.Filter) float64) (seen []sighting) {
	for _, o := range observations {
		filter := o.Box[0]
		if len(filter.Ranges) != 1 || f.kind.IsPoint(filter.Ranges[0]) {
			continue
		}
		s := f.stretchOf(filter.Ranges[0])
		if s.far <= max(s.near, 0) || math.IsInf(s.near, 0) {
			continue
		}
		if expected := known(filter); o.Rows > surplusRatio*expected {
			seen = append(seen, sighting{stretch{max(s.near, 0), s.far}, o.Rows - expected})
		}
	}
	return seen
}

// mark sets likely. A stretch with rows seen beyond it is taken to be full;
// any other may end far past the last row, so it fills from its near end.
func (f *frontier) mark(seen []sighting) {
	var reached, rows, width float64
	for _, s := range seen {
		reached = max(reached, s.near)
	}
	for _, s := range seen {
		if s.far <= reached {
			rows, width = rows+s.rows, width+s.far-s.near
		}
	}
	if width > 0 {
		f.density = rows / width
	}
	room := f.distance(f.limit)
	slices.SortFunc(seen, func(a, b sighting) int { return cmp.Compare(a.near, b.near) })
	for _, s := range seen {
		far := min(s.far, room)
		if s.far > reached && f.density > 0 && !math.IsInf(f.density, 0) {
			far = min(far, max(s.near+math.Ceil(s.rows)/f.density, reached))
		} else if math.IsInf(s.far, 0) {
			far = min(far, 2*reached+1)
		}
		if f.kind.Discrete() {
			far = math.Ceil(far)
		}
		if last := len(f.likely) - 1; last >= 0 && s.near <= f.likely[last].far {
			f.likely[last].far = max(f.likely[last].far, far)
		} else if far > s.near {
			f.likely = append(f.likely, stretch{s.near, far})
		}
	}
	if !(f.density > 0) || math.IsInf(f.density, 0) {
		f.density = 0
		for _, s := range seen {
			f.density = max(f.density, s.rows/max(f.reach(), vanished))
		}
	}
}

// reach returns how far the evidence goes.
func (f *frontier) reach() float64 {
	if len(f.likely) == 0 {
		return 0
	}
	return f.likely[len(f.likely)-1].far
}

// span decides how to fill the gaps between the edge and the evidence: wholly if
// they are no larger than the evidence, else with as many rows as the table has grown by.
func (f *frontier) span(growth float64) {
	var seen float64
	for _, s := range f.likely {
		seen += f.density * (s.far - s.near)
	}
	if gaps := f.density*f.reach() - seen; gaps <= seen {
		f.gapShare = 1
	} else {
		f.gapShare = clamp((growth-seen)/gaps, 0, 1)
	}
}

// at returns the value at a distance beyond the edge.
func (f *frontier) at(distance float64) histogram.Value {
	if distance == 0 {
		return f.edge
	}
	if f.kind.Discrete() && distance < 1<<53 {
		return histogram.Value{Int: f.edge.Int + int64(f.outward*min(distance, f.distance(f.limit)))}
	}
	if f.kind == histogram.Interval || f.kind.Discrete() {
		return f.between(f.limit, distance)
	}
	// A float's limit is so far off that a fraction of the way there has no digits left.
	x := f.edge.Float + f.outward*2*distance
	if math.Abs(x) >= math.Abs(f.limit.Float) && x*f.limit.Float > 0 {
		return f.between(f.limit, distance)
	}
	return f.between(floatValue(f.kind, x), distance)
}

func (f *frontier) between(target histogram.Value, distance float64) histogram.Value {
	if f.outward > 0 {
		return f.kind.Interpolate(f.edge, target, distance/f.distance(target))
	}
	return f.kind.Interpolate(target, f.edge, 1-distance/f.distance(target))
}

// ranges returns where the line must be cut for the guess.
func (f *frontier) ranges() []histogram.Range {
	var ranges []histogram.Range
	for _, s := range f.likely {
		end := histogram.End{Value: f.at(s.far), Edge: histogram.Inclusive}
		if f.outward > 0 {
			ranges = append(ranges, histogram.Range{Hi: end})
		} else {
			ranges = append(ranges, histogram.Range{Lo: end})
		}
	}
	return ranges
}

// guess returns the rows expected in a bounded atom.
func (f *frontier) guess(l *line, atom int) float64 {
	a, b := f.distance(l.cuts[atom-1].value), f.distance(l.cuts[atom].value)
	middle := (a + b) / 2
	if middle <= 0 || middle > f.reach() {
		return 0
	}
	i, _ := slices.BinarySearchFunc(f.likely, middle, func(s stretch, d float64) int { return cmp.Compare(s.far, d) })
	if middle >= f.likely[i].near {
		return f.density * l.width(atom)
	}
	return f.gapShare * f.density * l.width(atom)
}
