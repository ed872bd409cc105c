package partition

import (
	"math"

	"github.com/pghisto/pghisto/histogram"
)

// Polynomial is the sum of squared distances from the best polynomial of a
// given degree over a bucket. Values lie one unit apart, and an item is a run of
// equal ones whose length is its weight, rounded to a whole number.
//
// An error takes O(degree² · log n) time. Running totals of xᵏ·y would give
// constant time, but lose all their digits on a short bucket far from the
// start. So a tree holds moments, each about the middle of its own stretch.
type Polynomial struct {
	degree int
	// levels[0] has the items' moments, packed; each further level joins fanOut of the one before.
	levels [][]float64
}

// fanOut trades a third more space than the items take for joins on each error.
const fanOut = 4

// NewPolynomial returns the cost over values, weighted as in [NewSquared]. The
// degree is clamped to the range from 0 to [histogram.MaxDegree].
func NewPolynomial(values, weights []float64, degree int) *Polynomial {
	p := &Polynomial{degree: min(max(degree, 0), histogram.MaxDegree)}
	for n := len(values); n > 0 || p.levels == nil; n /= fanOut {
		p.levels = append(p.levels, make([]float64, 0, n*p.stride()))
	}
	for i, value := range values {
		p.Append(value, weightAt(weights, i))
	}
	return p
}

// header is how many of a stretch's packed numbers come before its moments.
const header = 3

func (p *Polynomial) stride() int { return header + p.degree }

// Len implements [Cost].
func (p *Polynomial) Len() int { return len(p.levels[0]) / p.stride() }

// Append implements [Growing].
func (p *Polynomial) Append(value, weight float64) {
	p.push(0, &stretch{length: max(math.Round(weight), 1), mean: value})
}

func (p *Polynomial) push(level int, s *stretch) {
	if level == len(p.levels) {
		p.levels = append(p.levels, nil)
	}
	p.levels[level] = append(append(p.levels[level], s.length, s.mean, s.squares), s.moments[1:p.degree+1]...)
	if n := len(p.levels[level]) / p.stride(); n%fanOut == 0 {
		var parent stretch
		for i := n - 1; i >= n-fanOut; i-- {
			p.prepend(&parent, level, i)
		}
		p.push(level+1, &parent)
	}
}

// prepend joins a node of the tree to the front of s.
func (p *Polynomial) prepend(s *stretch, level, node int) {
	packed := p.levels[level][node*p.stride():]
	front := stretch{length: packed[0], mean: packed[1], squares: packed[2]}
	for k := range p.degree {
		front.moments[k+1] = packed[header+k]
	}
	s.prepend(&front, p.degree)
}

func (p *Polynomial) stretch(from, to int) (s stretch) {
	for to > from {
		level, width := 0, 1
		for to&(width*fanOut-1) == 0 && to-width*fanOut >= from {
			level, width = level+1, width*fanOut
		}
		to -= width
		p.prepend(&s, level, to/width)
	}
	return s
}

// Retain implements [Growing].
func (p *Polynomial) Retain(boundaries []int) {
	kept := NewPolynomial(nil, nil, p.degree)
	for i, to := range boundaries[1:] {
		s := p.stretch(boundaries[i], to)
		kept.push(0, &s)
	}
	*p = *kept
}

// Error implements [Cost].
func (p *Polynomial) Error(from, to int) float64 {
	s := p.stretch(from, to)
	return s.residual(p.degree)
}

// Sweep implements [Sweeper].
func (p *Polynomial) Sweep(errors []float64) {
	var s stretch
	for from := len(errors) - 1; from >= 0; from-- {
		p.prepend(&s, 0, from)
		errors[from] = s.residual(p.degree)
	}
}

// Fit implements [Growing].
func (p *Polynomial) Fit(from, to int) Curve {
	s := p.stretch(from, to)
	return s.fit(p.degree)
}
