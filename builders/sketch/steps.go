package sketch

import (
	"cmp"
	"slices"
	"sort"
)

// Step has one value at every position from Lo to Hi, both included.
type Step struct {
	Lo, Hi uint64
	Value  float64
}

func (s Step) length() float64 { return length(s.Lo, s.Hi) }
func (s Step) mass() float64   { return s.Value * s.length() }

// flat returns the step that spreads mass from lo to hi.
func flat(lo, hi uint64, mass float64) Step { return Step{lo, hi, mass / length(lo, hi)} }

// Steps is a histogram in the paper's sense: steps that ascend and cover the domain.
type Steps []Step

// Sum adds the values from lo to hi, both included.
func (steps Steps) Sum(lo, hi uint64) (sum float64) {
	for _, s := range steps.touching(lo, hi) {
		sum += s.clip(lo, hi).mass()
	}
	return sum
}

func (s Step) clip(lo, hi uint64) Step { return Step{max(s.Lo, lo), min(s.Hi, hi), s.Value} }

// touching returns the steps that have a position from lo to hi.
func (steps Steps) touching(lo, hi uint64) Steps {
	if lo > hi {
		return nil
	}
	from := sort.Search(len(steps), func(i int) bool { return steps[i].Hi >= lo })
	to := sort.Search(len(steps), func(i int) bool { return steps[i].Lo > hi })
	return steps[from:max(from, to)]
}

// within returns a copy of the part from lo to hi.
func (steps Steps) within(lo, hi uint64) Steps {
	part := slices.Clone(steps.touching(lo, hi))
	for i := range part {
		part[i] = part[i].clip(lo, hi)
	}
	return part
}

// joined joins neighbours of equal value, in place.
func (steps Steps) joined() Steps {
	out := steps[:0]
	for _, s := range steps {
		if last := len(out) - 1; last >= 0 && out[last].Value == s.Value {
			out[last].Hi = s.Hi
		} else {
			out = append(out, s)
		}
	}
	return out
}

// weighted is a value that counts weight times.
type weighted struct{ value, weight float64 }

// median returns the weighted median of at least one value, and reorders them.
func median(values []weighted) float64 {
	slices.SortFunc(values, func(a, b weighted) int { return cmp.Compare(a.value, b.value) })
	var rest float64
	for _, v := range values {
		rest += v.weight / 2
	}
	for _, v := range values {
		rest -= v.weight
		if rest <= 0 {
			return v.value
		}
	}
	return values[len(values)-1].value
}

// best returns the one value that is nearest to steps, of which there is at least one.
func (steps Steps) best(norm Norm) float64 {
	if norm == L2 {
		lo, hi := steps[0].Lo, steps[len(steps)-1].Hi
		return steps.Sum(lo, hi) / length(lo, hi)
	}
	values := make([]weighted, len(steps))
	for i, s := range steps {
		values[i] = weighted{s.Value, s.length()}
	}
	return median(values)
}

// loss returns the distance of steps from a constant: under L2, its square.
func (steps Steps) loss(constant float64, norm Norm) (sum float64) {
	for _, s := range steps {
		sum += s.length() * norm.power(s.Value-constant)
	}
	return sum
}
