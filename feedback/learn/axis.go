package learn

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Domain is the values over which [EquiHist] and [SpHist] lay their buckets.
type Domain struct {
	Kind histogram.Kind
	// Values ascend and are finite. A kind with distances needs only its lowest
	// and highest value; any other lists those at which a bucket may start or end.
	Values []histogram.Value
	// Null says that the column may hold NULLs.
	Null bool
	// Frequency is the rows that one value typically has. Zero means 1.
	Frequency float64
}

// DomainOf returns the domain that holds a column's prior and the rows that
// observations have found beyond it. The column is the one at index in their boxes.
func DomainOf(c Column, observations []Observation, index int) (Domain, error) {
	if err := c.check(); err != nil {
		return Domain{}, err
	}
	if slices.ContainsFunc(observations, func(o Observation) bool { return index < 0 || index >= len(o.Box) }) {
		return Domain{}, fmt.Errorf("an observation has no column %d", index)
	}
	k, alone := c.Prior.Kind, project(observations, index)
	d := Domain{Kind: k, Null: c.Prior.Nulls > 0, Frequency: (c.Prior.Rows() - c.Prior.Nulls) / max(c.Prior.Distinct(), 1)}
	values := c.Prior.Values()
	for _, f := range survey(c, alone) {
		reached := f.at(f.reach())
		values = append(values, &reached)
	}
	for _, o := range alone {
		f := o.Box[0]
		d.Null = d.Null || f.Null && len(f.Ranges) == 0 && o.Rows > 0
		if !k.Measured() || c.Prior.Size() == 0 || o.Rows > 0 && len(f.Ranges) == 1 && k.IsPoint(f.Ranges[0]) {
			values = append(values, f.Values()...)
		}
	}
	for _, v := range values {
		if k.Finite(*v) && k.Contains(c.Limits, *v) {
			d.Values = append(d.Values, *v)
		}
	}
	slices.SortFunc(d.Values, k.Compare)
	d.Values = slices.CompactFunc(d.Values, func(a, b histogram.Value) bool { return k.Compare(a, b) == 0 })
	return d, d.check()
}

// project returns the observations with only one column's filter. Their counts are then lower bounds.
func project(observations []Observation, index int) []Observation {
	projected := slices.Clone(observations)
	for i, o := range projected {
		projected[i].Box = o.Box[index : index+1]
	}
	return projected
}

func (d Domain) check() error {
	if len(d.Values) == 0 {
		return errors.New("a domain needs at least one finite value")
	}
	for i, v := range d.Values {
		if !d.Kind.Finite(v) || i > 0 && d.Kind.Compare(d.Values[i-1], v) >= 0 {
			return errors.New("a domain's values must be finite and ascend")
		}
	}
	return nil
}

// finestUnits is how many units an axis has at most. Positions up to it are exact as floats.
const finestUnits = 1 << 32

// axis numbers a domain's values in whole units from 0 to size. NULL, if there
// is any, is one more unit after those.
type axis struct {
	Domain
	lo, hi histogram.Value
	size   float64
	// exact says that each unit is one value.
	exact bool
}

// interval is the part [lo, hi) of an axis.
type interval struct{ lo, hi float64 }

func (i interval) width() float64 { return i.hi - i.lo }

// covered returns how much of i lies in parts, which do not overlap.
func (i interval) covered(parts []interval) (width float64) {
	for _, p := range parts {
		if p.lo < i.hi && i.lo < p.hi {
			width += min(i.hi, p.hi) - max(i.lo, p.lo)
		}
	}
	return width
}

func newAxes(domains []Domain) ([]axis, error) {
	if len(domains) == 0 || len(domains) > histogram.MaxColumns {
		return nil, fmt.Errorf("a histogram has 1 to %d columns, not %d", histogram.MaxColumns, len(domains))
	}
	axes := make([]axis, len(domains))
	for i, d := range domains {
		if err := d.check(); err != nil {
			return nil, fmt.Errorf("column %d: %w", i+1, err)
		}
		a := axis{Domain: d, lo: d.Values[0], hi: d.Values[len(d.Values)-1], size: float64(len(d.Values)), exact: true}
		switch width := d.Kind.Distance(a.lo, a.hi); {
		case !d.Kind.Measured():
		case width == 0 || d.Kind.Discrete() && width < finestUnits:
			a.size = width + 1
		default:
			a.size, a.exact = finestUnits, false
		}
		axes[i] = a
	}
	return axes, nil
}

// whole returns the axis with NULL's unit.
func (a *axis) whole() interval {
	if a.Null {
		return interval{0, a.size + 1}
	}
	return interval{0, a.size}
}

func (a *axis) position(c cut) float64 {
	k := a.Kind
	switch {
	case k.Compare(c.value, a.lo) < 0:
		return 0
	case k.Compare(c.value, a.hi) > 0:
		return a.size
	case !a.exact:
		return k.Fraction(a.lo, a.hi, c.value) * a.size
	}
	at, found := k.Distance(a.lo, c.value), true
	if !k.Measured() {
		var index int
		index, found = slices.BinarySearchFunc(a.Values, c.value, k.Compare)
		at = float64(index)
	}
	if found && c.above {
		at++
	}
	return at
}

func (a *axis) parts(f histogram.Filter) []interval {
	parts := make([]interval, 0, len(f.Ranges))
	for _, r := range f.Ranges {
		part := interval{0, a.size}
		if r.Lo.Edge != histogram.Unbounded {
			part.lo = a.position(lowCut(r.Lo))
		}
		if r.Hi.Edge != histogram.Unbounded {
			part.hi = a.position(highCut(r.Hi))
		}
		if part.lo < part.hi {
			parts = append(parts, part)
		}
	}
	if f.Null && a.Null {
		parts = append(parts, interval{a.size, a.size + 1})
	}
	return parts
}

// span returns the values of whole units that hold the given rows.
func (a *axis) span(units interval, rows float64) histogram.Span {
	k := a.Kind
	s := histogram.Span{Distinct: max(rows/max(a.Frequency, 1), 1)}
	switch {
	case units.lo >= a.size:
		return histogram.Span{Null: true}
	case !k.Measured():
		s.Lo, s.Hi = a.Values[int(units.lo)], a.Values[int(units.hi)-1]
		return s
	case a.exact && k.Discrete():
		s.Lo, s.Hi = histogram.Value{Int: a.lo.Int + int64(units.lo)}, histogram.Value{Int: a.lo.Int + int64(units.hi) - 1}
	default:
		s.Lo = k.Interpolate(a.lo, a.hi, units.lo/a.size)
		s.Hi = a.hi
		if units.hi < a.size {
			s.Hi = k.Interpolate(a.lo, a.hi, (units.hi-0.5)/a.size)
		}
	}
	if a.exact {
		s.Distinct = min(s.Distinct, units.width())
	}
	return s
}

// halves splits an interval of several units between two of them: NULL from the values, else in the middle.
func (a *axis) halves(i interval) (left, right interval) {
	middle := math.Floor((i.lo + i.hi) / 2)
	if i.hi > a.size {
		middle = a.size
	}
	return interval{i.lo, middle}, interval{middle, i.hi}
}
