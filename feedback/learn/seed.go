package learn

import (
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Column is what is known of a column before any feedback.
type Column struct {
	// Prior may be empty, but not nil.
	Prior *histogram.Histogram
	// Rows is the size of the table now, if known. The prior is stretched to it,
	// and what the feedback does not speak of makes room for what it does.
	Rows float64
	// Limits holds the values that the column's type allows, where that is
	// narrower than its kind. Nothing is placed outside.
	Limits histogram.Range
}

// stretch returns the factor that brings the prior to the table's present size.
func (c Column) stretch() float64 {
	if known := c.Prior.Rows(); c.Rows > 0 && known > 0 {
		return c.Rows / known
	}
	return 1
}

// What an atom is, if not part of one of the prior's buckets, which go by their index.
const (
	vacant  = -1 // empty as far as is known
	guessed = -2 // beyond a frontier, where rows have probably arrived
	single  = -3 // a heavy value, or NULL
)

const (
	// vacantRows is spread over all vacant atoms, so that scaling has something to work on.
	vacantRows = 0.01
	// sliver is a share too small to matter, for what must not be zero.
	sliver = 1e-6
	// uniqueFrequency is the rows per value below which a column counts as unique,
	// and so gains values rather than repeats as it grows.
	uniqueFrequency = 1.5
)

// seed is a prior laid out on a line.
type seed struct {
	line
	prior  *histogram.Histogram
	mass   []float64
	origin []int
	// stretch is the factor by which the prior's rows went into mass.
	stretch float64
}

// newSeed lays out a column for observations of it alone. Each of points becomes
// a heavy value, and takes at most its Rows from the bucket that it lies in.
func newSeed(c Column, observations []Observation, points []histogram.Point, extra []histogram.Range) *seed {
	s := &seed{line: line{kind: c.Prior.Kind}, prior: c.Prior, stretch: c.stretch()}
	limits, fronts := closedLimits(s.kind, c.Limits), survey(c, observations)
	for _, f := range fronts {
		s.add(f.ranges()...)
	}
	s.add(extra...)
	s.cutAt(observations, points)
	s.mass, s.origin = make([]float64, s.null()+1), slices.Repeat([]int{vacant}, s.null()+1)
	s.placeSingles(points)
	for i := range c.Prior.Buckets {
		s.placeBucket(i)
	}
	s.placeGuesses(fronts, limits, c.Rows)
	s.placeVacancies(limits)
	return s
}

func (s *seed) cutAt(observations []Observation, points []histogram.Point) {
	for _, o := range observations {
		s.add(o.Box[0].Ranges...)
	}
	for _, b := range s.prior.Buckets {
		s.add(histogram.Between(b.Lo, b.Hi))
	}
	for _, p := range slices.Concat(s.prior.Heavy, points) {
		s.add(histogram.Equal(p.Value))
	}
	s.seal()
	// The outermost values are cut on both sides, so that "at least the highest" has a place.
	finite := slices.DeleteFunc(slices.Clone(s.cuts), func(c cut) bool { return !s.kind.Finite(c.value) })
	if len(finite) > 0 {
		s.add(histogram.Between(finite[0].value, finite[len(finite)-1].value))
		s.seal()
	}
}

func (s *seed) placeSingles(points []histogram.Point) {
	place := func(atom int, rows float64) { s.mass[atom], s.origin[atom] = max(rows, vacantRows), single }
	place(s.null(), s.prior.Nulls)
	for _, p := range points {
		equal := histogram.Equal(p.Value)
		rows := p.Rows
		// A value that the prior has no rows for is the likeliest source of a list's surplus.
		if known := s.prior.Count(histogram.In(equal)); known > s.prior.Unseen {
			rows = min(rows, known)
		}
		place(s.locate(equal).from, rows)
	}
	for _, p := range s.prior.Heavy {
		place(s.locate(histogram.Equal(p.Value)).from, p.Rows)
	}
}

func (s *seed) wasHeavy(v histogram.Value) bool {
	_, found := slices.BinarySearchFunc(s.prior.Heavy, v, func(p histogram.Point, v histogram.Value) int { return s.kind.Compare(p.Value, v) })
	return found
}

// placeBucket shares a bucket's rows among its atoms.
func (s *seed) placeBucket(index int) {
	b := s.prior.Buckets[index]
	atoms := s.locate(histogram.Between(b.Lo, b.Hi))
	rows, length := b.Rows, 0.0
	for i := atoms.from; i < atoms.to; i++ {
		if s.origin[i] != single {
			length += s.width(i)
		} else if !s.wasHeavy(s.cuts[i].value) {
			rows -= s.mass[i]
		}
	}
	var sum float64
	for i := atoms.from; i < atoms.to; i++ {
		if s.origin[i] == single {
			continue
		}
		weight := s.width(i)
		if s.isPoint(i) && !s.kind.Discrete() {
			weight = max(length, 1e-100) / max(b.Distinct, 1)
		}
		s.mass[i], s.origin[i] = weight*s.height(b, i), index
		sum += s.mass[i]
	}
	for i := atoms.from; i < atoms.to && sum > 0; i++ {
		if s.origin[i] == index {
			s.mass[i] *= max(rows, vacantRows) / sum
		}
	}
}

// lowestHeight keeps an atom scalable where its bucket's shape dips to zero.
const lowestHeight = 1e-6

// height returns a bucket's shape in the middle of one of its atoms.
func (s *seed) height(b histogram.Bucket, atom int) float64 {
	if len(b.Shape) == 0 {
		return 1
	}
	at := (s.kind.Fraction(b.Lo, b.Hi, s.cuts[atom-1].value) + s.kind.Fraction(b.Lo, b.Hi, s.cuts[atom].value)) / 2
	var height float64
	for _, c := range slices.Backward(b.Shape) {
		height = height*at + c
	}
	return max(height, lowestHeight)
}

func (s *seed) allowed(atom int, limits histogram.Range) bool {
	if !s.kind.Measured() {
		return len(s.cuts) > 0
	}
	return s.bounded(atom) && s.kind.Contains(limits, s.cuts[atom-1].value) && s.kind.Contains(limits, s.cuts[atom].value)
}

// placeGuesses adds the rows expected beyond the frontiers, and stretches the
// prior over the part of the table's growth that those do not explain.
func (s *seed) placeGuesses(fronts []*frontier, limits histogram.Range, tableRows float64) {
	var arrived float64
	for i := range s.null() {
		if s.origin[i] != vacant || !s.allowed(i, limits) {
			continue
		}
		for _, f := range fronts {
			if rows := f.guess(&s.line, i); rows > 0 {
				s.mass[i] = rows
				s.origin[i] = guessed
				arrived += rows
			}
		}
	}
	if s.stretch > 1 {
		s.stretch = max((tableRows-arrived)/s.prior.Rows(), 1)
	}
	for i, origin := range s.origin {
		if origin != guessed {
			s.mass[i] *= s.stretch
		}
	}
}

// placeVacancies gives the empty atoms a trace of rows, by their width.
func (s *seed) placeVacancies(limits histogram.Range) {
	var atoms []int
	var length float64
	for i := range s.null() {
		if s.origin[i] == vacant && s.allowed(i, limits) {
			atoms, length = append(atoms, i), length+s.width(i)
		}
	}
	for _, i := range atoms {
		if width := s.width(i); width > 0 {
			s.mass[i] = vacantRows * max(width/length, 1e-100)
		} else if s.isPoint(i) {
			s.mass[i] = vacantRows * sliver
		}
	}
}

// frequencies returns for each atom the rows that one of its values is expected to have.
func (s *seed) frequencies() []float64 {
	grown := func(rows, distinct float64) float64 {
		frequency := rows / max(distinct, 1)
		if frequency < uniqueFrequency {
			return max(frequency, 1)
		}
		return frequency * s.stretch
	}
	buckets := s.prior.Buckets
	elsewhere := grown(s.prior.Rows()-s.prior.Nulls, s.prior.Distinct())
	if last := len(buckets) - 1; last >= 0 {
		elsewhere = grown(buckets[last].Rows, buckets[last].Distinct)
	}
	frequencies := make([]float64, len(s.mass))
	for i, origin := range s.origin {
		frequencies[i] = elsewhere
		if origin >= 0 {
			frequencies[i] = grown(buckets[origin].Rows, buckets[origin].Distinct)
		}
	}
	return frequencies
}
