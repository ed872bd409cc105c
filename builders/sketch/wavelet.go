package sketch

import (
	"cmp"
	"math"
	"slices"
)

// Term is a multiple of a Haar wavelet of unit length, which is positive on the
// left half of the dyadic interval from Lo to Hi and negative on the right.
type Term struct {
	Lo, Hi      uint64
	Coefficient float64
	// Constant marks the one wavelet that is the same over the whole domain.
	Constant bool
}

// Wavelet is a sum of Haar wavelets over a domain of 2^Bits positions.
type Wavelet struct {
	Bits int
	// Terms are in order of falling size.
	Terms []Term
}

// Wavelet returns the sum of at most the given number of terms that is nearest to the array under L2.
func (e *Estimate) Wavelet(terms int) Wavelet {
	var all []Term
	// visit returns the sum of an interval. Within one step, every coefficient is zero.
	var visit func(steps Steps, lo uint64, height int) float64
	visit = func(steps Steps, lo uint64, height int) float64 {
		hi := lo + span(height)
		steps = steps.touching(lo, hi)
		if len(steps) == 1 {
			return steps.Sum(lo, hi)
		}
		left, right := visit(steps, lo, height-1), visit(steps, lo+span(height-1)+1, height-1)
		all = append(all, Term{Lo: lo, Hi: hi, Coefficient: (left - right) / math.Sqrt(length(lo, hi))})
		return left + right
	}
	last := span(e.bits)
	total := visit(e.means, 0, e.bits)
	all = append(all, Term{Hi: last, Coefficient: total / math.Sqrt(length(0, last)), Constant: true})
	all = slices.DeleteFunc(all, func(t Term) bool { return t.Coefficient == 0 })
	slices.SortStableFunc(all, func(a, b Term) int { return cmp.Compare(math.Abs(b.Coefficient), math.Abs(a.Coefficient)) })
	return Wavelet{Bits: e.bits, Terms: slices.Clone(all[:min(max(terms, 0), len(all))])}
}

// Steps returns the sum of the terms, in at most three steps for each and one more.
func (w Wavelet) Steps() Steps {
	starts := []uint64{0}
	for _, t := range w.Terms {
		if !t.Constant {
			starts = append(starts, t.Lo, t.middle(), (t.Hi+1)&span(w.Bits))
		}
	}
	slices.Sort(starts)
	starts = append(slices.Compact(starts), span(w.Bits)+1)
	steps := make(Steps, len(starts)-1)
	for i := range steps {
		steps[i] = Step{Lo: starts[i], Hi: starts[i+1] - 1}
	}
	for _, t := range w.Terms {
		height := t.Coefficient / math.Sqrt(length(t.Lo, t.Hi))
		part := steps.touching(t.Lo, t.Hi)
		for i := range part {
			if t.Constant || part[i].Lo < t.middle() {
				part[i].Value += height
			} else {
				part[i].Value -= height
			}
		}
	}
	return steps
}

// middle returns the first position of the right half.
func (t Term) middle() uint64 { return t.Lo + (t.Hi-t.Lo)/2 + 1 }
