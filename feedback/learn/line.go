package learn

import (
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// cut is a place between values: just below one, or just above it.
type cut struct {
	value histogram.Value
	above bool
}

// line is a column's domain, cut wherever a prior or a predicate has an end.
// Atom i lies between cuts i-1 and i, so the first and last are unbounded, and
// one more after those stands for NULL. Every predicate is then a set of whole
// atoms, and the size of the domain does not matter.
type line struct {
	kind histogram.Kind
	cuts []cut
}

// run is the atoms [from, to).
type run struct{ from, to int }

func lowCut(e histogram.End) cut  { return cut{e.Value, e.Edge == histogram.Exclusive} }
func highCut(e histogram.End) cut { return cut{e.Value, e.Edge == histogram.Inclusive} }

func (l *line) compare(a, b cut) int {
	switch c := l.kind.Compare(a.value, b.value); {
	case c != 0 || a.above == b.above:
		return c
	case a.above:
		return 1
	default:
		return -1
	}
}

// add cuts the line at the ends of ranges. Call seal before anything else.
func (l *line) add(ranges ...histogram.Range) {
	for _, r := range ranges {
		if r.Lo.Edge != histogram.Unbounded {
			l.cuts = append(l.cuts, lowCut(r.Lo))
		}
		if r.Hi.Edge != histogram.Unbounded {
			l.cuts = append(l.cuts, highCut(r.Hi))
		}
	}
}

func (l *line) seal() {
	slices.SortFunc(l.cuts, l.compare)
	l.cuts = slices.CompactFunc(l.cuts, func(a, b cut) bool { return l.compare(a, b) == 0 })
}

// null returns the atom that stands for NULL, which is the last.
func (l *line) null() int { return len(l.cuts) + 1 }

func (l *line) after(c cut) int {
	i, _ := slices.BinarySearchFunc(l.cuts, c, l.compare)
	return i + 1
}

// locate returns the atoms of a range that was added.
func (l *line) locate(r histogram.Range) run {
	atoms := run{0, l.null()}
	if r.Lo.Edge != histogram.Unbounded {
		atoms.from = l.after(lowCut(r.Lo))
	}
	if r.Hi.Edge != histogram.Unbounded {
		atoms.to = max(l.after(highCut(r.Hi)), atoms.from)
	}
	return atoms
}

func (l *line) runs(f histogram.Filter) []run {
	runs := make([]run, 0, len(f.Ranges))
	for _, r := range f.Ranges {
		if atoms := l.locate(r); atoms.from < atoms.to {
			runs = append(runs, atoms)
		}
	}
	if f.Null {
		runs = append(runs, run{l.null(), l.null() + 1})
	}
	return runs
}

// bounded reports whether atom i has a finite value at both ends.
func (l *line) bounded(i int) bool {
	return i > 0 && i < len(l.cuts) && l.kind.Finite(l.cuts[i-1].value) && l.kind.Finite(l.cuts[i].value)
}

// isPoint reports whether atom i is one value.
func (l *line) isPoint(i int) bool {
	return i > 0 && i < len(l.cuts) && l.kind.Compare(l.cuts[i-1].value, l.cuts[i].value) == 0
}

// width returns the length of a bounded atom: the number of its values if the
// kind is discrete, and 1 if the kind has no distances.
func (l *line) width(i int) float64 {
	if !l.kind.Measured() {
		return 1
	}
	lo, hi := l.cuts[i-1], l.cuts[i]
	width := l.kind.Distance(lo.value, hi.value)
	if l.kind.Discrete() && lo.above {
		width--
	}
	if l.kind.Discrete() && hi.above {
		width++
	}
	return width
}

// ends returns the lowest and highest value of some atoms. Where an end is open
// and no value next to it can be named, the end itself stands in.
func (l *line) ends(atoms run) (lo, hi histogram.Value) {
	first, last := l.cuts[max(atoms.from-1, 0)], l.cuts[min(atoms.to, len(l.cuts))-1]
	lo, hi = first.value, last.value
	if first.above {
		lo = l.kind.Beside(first.value, last.value)
	}
	if !last.above {
		hi = l.kind.Beside(last.value, first.value)
	}
	if l.kind.Compare(lo, hi) > 0 {
		return hi, hi
	}
	return lo, hi
}
