package histogram

import "sort"

// Edge says whether an end of a range exists and whether it holds its value.
type Edge uint8

// The edges. The zero End is unbounded.
const (
	Unbounded Edge = iota
	Inclusive
	Exclusive
)

// End is one end of a [Range].
type End struct {
	Value Value
	Edge  Edge
}

// Range is a stretch of non-NULL values. The zero Range holds them all.
type Range struct{ Lo, Hi End }

// Between returns the range from lo to hi, both included.
func Between(lo, hi Value) Range { return Range{End{lo, Inclusive}, End{hi, Inclusive}} }

// Equal returns the range that holds v alone.
func Equal(v Value) Range { return Between(v, v) }

// Filter selects rows by one column: those in any of Ranges, which do not
// overlap, and the NULLs if Null is set. The zero Filter selects nothing.
type Filter struct {
	Ranges []Range
	Null   bool
}

// In returns the filter for the given ranges, which must not overlap.
func In(ranges ...Range) Filter { return Filter{Ranges: ranges} }

// All returns the filter that selects every row.
func All() Filter { return Filter{Ranges: []Range{{}}, Null: true} }

// IsAll reports whether f is [All].
func (f Filter) IsAll() bool {
	return f.Null && len(f.Ranges) == 1 && f.Ranges[0].Lo.Edge == Unbounded && f.Ranges[0].Hi.Edge == Unbounded
}

// Values returns pointers to the values at f's ends, so that they can be ranked.
func (f Filter) Values() []*Value {
	var values []*Value
	for i := range f.Ranges {
		for _, end := range []*End{&f.Ranges[i].Lo, &f.Ranges[i].Hi} {
			if end.Edge != Unbounded {
				values = append(values, &end.Value)
			}
		}
	}
	return values
}

// IsPoint reports whether r is an equality.
func (k Kind) IsPoint(r Range) bool {
	return r.Lo.Edge == Inclusive && r.Hi.Edge == Inclusive && k.Compare(r.Lo.Value, r.Hi.Value) == 0
}

// Contains reports whether v is in r.
func (k Kind) Contains(r Range, v Value) bool { return !k.before(r, v) && !k.after(r, v) }

// before reports whether v lies below all of r.
func (k Kind) before(r Range, v Value) bool {
	if r.Lo.Edge == Unbounded {
		return false
	}
	c := k.Compare(v, r.Lo.Value)
	return c < 0 || c == 0 && r.Lo.Edge == Exclusive
}

// after reports whether v lies above all of r.
func (k Kind) after(r Range, v Value) bool {
	if r.Hi.Edge == Unbounded {
		return false
	}
	c := k.Compare(v, r.Hi.Value)
	return c > 0 || c == 0 && r.Hi.Edge == Exclusive
}

func (k Kind) empty(r Range) bool {
	return r.Lo.Edge != Unbounded && r.Hi.Edge != Unbounded && (k.after(r, r.Lo.Value) || k.before(r, r.Hi.Value))
}

// Locate returns the indexes [from, to) of the n ascending values that are in r.
func (k Kind) Locate(r Range, n int, at func(int) Value) (from, to int) {
	from = sort.Search(n, func(i int) bool { return !k.before(r, at(i)) })
	to = sort.Search(n, func(i int) bool { return k.after(r, at(i)) })
	return from, max(from, to)
}

// Intersect returns the filter for the rows that both a and b select.
func (k Kind) Intersect(a, b Filter) Filter {
	both := Filter{Null: a.Null && b.Null}
	for _, r := range a.Ranges {
		for _, s := range b.Ranges {
			common := r
			if r.Lo.Edge == Unbounded || k.before(s, r.Lo.Value) {
				common.Lo = s.Lo
			}
			if r.Hi.Edge == Unbounded || k.after(s, r.Hi.Value) {
				common.Hi = s.Hi
			}
			if !k.empty(common) {
				both.Ranges = append(both.Ranges, common)
			}
		}
	}
	return both
}
