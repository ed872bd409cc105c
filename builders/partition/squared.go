package partition

import "math"

// Squared is the V-optimal cost: the sum of squared distances from a bucket's
// mean. An error takes constant time. The zero Squared is an empty [Growing].
type Squared struct {
	// totals[i] and weights[i] add up the items before boundary i. While every
	// weight is 1, weights is nil.
	totals  []totals
	weights []wide
}

type totals struct{ sum, squares wide }

// NewSquared returns the cost over values, of which the i-th stands for
// weights[i] > 0 equal ones. Nil weights are all 1.
func NewSquared(values, weights []float64) *Squared {
	s := &Squared{totals: make([]totals, len(values)+1)}
	if weights == nil {
		var t totals
		for i, value := range values {
			t.sum, t.squares = t.sum.plus(wide{hi: value}), t.squares.plus(exactProduct(value, value))
			s.totals[i+1] = t
		}
		return s
	}
	s.totals, s.weights = s.totals[:1], make([]wide, 1, len(values)+1)
	for i, value := range values {
		s.Append(value, weights[i])
	}
	return s
}

// Len implements [Cost].
func (s *Squared) Len() int { return max(len(s.totals)-1, 0) }

// Append implements [Growing].
func (s *Squared) Append(value, weight float64) {
	if s.totals == nil {
		s.totals = []totals{{}}
	}
	if weight != 1 {
		s.spellOutWeights()
	}
	last, mass := s.totals[s.Len()], exactProduct(value, weight)
	s.totals = append(s.totals, totals{last.sum.plus(mass), last.squares.plus(mass.times(wide{hi: value}))})
	if s.weights != nil {
		s.weights = append(s.weights, s.weights[len(s.weights)-1].plus(wide{hi: weight}))
	}
}

func (s *Squared) spellOutWeights() {
	for i := len(s.weights); i < len(s.totals); i++ {
		s.weights = append(s.weights, wide{hi: float64(i)})
	}
}

// Retain implements [Growing].
func (s *Squared) Retain(boundaries []int) {
	if s.totals == nil {
		return
	}
	s.spellOutWeights()
	// Rebasing lets go of the magnitude of what is dropped.
	base, baseWeight := s.totals[boundaries[0]], s.weights[boundaries[0]]
	for i, b := range boundaries {
		s.totals[i] = totals{s.totals[b].sum.minus(base.sum), s.totals[b].squares.minus(base.squares)}
		s.weights[i] = s.weights[b].minus(baseWeight)
	}
	s.totals, s.weights = s.totals[:len(boundaries)], s.weights[:len(boundaries)]
}

func (s *Squared) weight(from, to int) float64 {
	if s.weights == nil {
		return float64(to - from)
	}
	return s.weights[to].since(s.weights[from])
}

// Mean returns the mean of items [from, to).
func (s *Squared) Mean(from, to int) float64 {
	return s.totals[to].sum.since(s.totals[from].sum) / s.weight(from, to)
}

// Fit implements [Growing].
func (s *Squared) Fit(from, to int) Curve { return Curve{s.Mean(from, to)} }

// cancelled is the share of the sum of squares below which a difference of plain
// floats has fewer than nine good digits left.
const cancelled = 1e-7

// Error implements [Cost].
func (s *Squared) Error(from, to int) float64 {
	a, b := &s.totals[from], &s.totals[to]
	sum, squares := b.sum.since(a.sum), b.squares.since(a.squares)
	if e := squares - sum*sum/s.weight(from, to); e >= cancelled*squares {
		return e
	}
	return s.preciseError(from, to)
}

// roundoff is the share of a wide running total that may be rounding error.
// Smaller errors count as none, so that a constant stretch costs exactly 0.
const roundoff = 1e-28

func (s *Squared) preciseError(from, to int) float64 {
	a, b := &s.totals[from], &s.totals[to]
	sum, weight := b.sum.minus(a.sum), wide{hi: float64(to - from)}
	if s.weights != nil {
		weight = s.weights[to].minus(s.weights[from])
	}
	if e := b.squares.minus(a.squares).times(weight).since(sum.times(sum)) / weight.hi; e > roundoff*b.squares.hi {
		return e
	}
	return 0
}

// Sweep implements [Sweeper].
func (s *Squared) Sweep(errors []float64) {
	to := len(errors)
	b := s.totals[to]
	for from := range errors {
		a := &s.totals[from]
		sum, squares := b.sum.since(a.sum), b.squares.since(a.squares)
		errors[from] = squares - sum*sum/s.weight(from, to)
		if errors[from] < cancelled*squares {
			errors[from] = s.preciseError(from, to)
		}
	}
}

// ChiSquared is the cost Σ (x - h)² / h, where h is the height that makes it
// least: the root of the bucket's mean square. Values must not be negative. The
// zero ChiSquared is an empty [Growing].
type ChiSquared struct{ squared Squared }

// NewChiSquared returns the cost over values, weighted as in [NewSquared].
func NewChiSquared(values, weights []float64) *ChiSquared {
	return &ChiSquared{*NewSquared(values, weights)}
}

// Len implements [Cost].
func (c *ChiSquared) Len() int { return c.squared.Len() }

// Append implements [Growing].
func (c *ChiSquared) Append(value, weight float64) { c.squared.Append(value, weight) }

// Retain implements [Growing].
func (c *ChiSquared) Retain(boundaries []int) { c.squared.Retain(boundaries) }

// Fit implements [Growing].
func (c *ChiSquared) Fit(from, to int) Curve {
	return Curve{c.height(c.squared.Mean(from, to), c.squared.Error(from, to), from, to)}
}

func (c *ChiSquared) height(mean, squared float64, from, to int) float64 {
	return math.Sqrt(mean*mean + squared/c.squared.weight(from, to))
}

// Error implements [Cost].
func (c *ChiSquared) Error(from, to int) float64 {
	squared := c.squared.Error(from, to)
	if squared == 0 {
		return 0
	}
	// This is 2(√(n Σx²) - Σx), arranged so that nothing cancels.
	mean := c.squared.Mean(from, to)
	return 2 * squared / (c.height(mean, squared, from, to) + mean)
}
