package histogram

import (
	"cmp"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// Value is one non-NULL value of a column. Its [Kind] says which fields count:
//
//	Integer, Bool          Int
//	Date                   Int: days since 2000-01-01
//	Time                   Int: microseconds since midnight
//	Timestamp, TimestampTZ Int: microseconds since 2000-01-01 00:00 UTC
//	Real, Double           Float
//	Numeric                Text: the exact digits; Float: the nearest float
//	Interval               see [IntervalValue]
//	UUID                   Text, in lower case
//	Text                   Text; Int: its rank in the server's order
//
// Infinite dates, timestamps and intervals have Int at either end of int64.
// Ranks mean something only among values that were ranked together.
type Value struct {
	Int   int64
	Float float64
	Text  string
}

// Compare orders two values as PostgreSQL does, NaN last.
func (k Kind) Compare(a, b Value) int {
	switch k {
	case Real, Double:
		return compareFloats(a.Float, b.Float)
	case Numeric:
		return compareNumerics(a, b)
	case Interval:
		return cmp.Or(cmp.Compare(a.Int, b.Int), cmp.Compare(a.Float, b.Float))
	case UUID:
		return strings.Compare(a.Text, b.Text)
	default:
		return cmp.Compare(a.Int, b.Int)
	}
}

func compareFloats(a, b float64) int {
	// cmp.Compare puts NaN first; mirroring both sides puts it last.
	return cmp.Compare(-b, -a)
}

func compareNumerics(a, b Value) int {
	if c := compareFloats(a.Float, b.Float); c != 0 || a.Text == b.Text {
		return c
	}
	x, okX := new(big.Rat).SetString(a.Text)
	y, okY := new(big.Rat).SetString(b.Text)
	if !okX || !okY {
		return 0
	}
	return x.Cmp(y)
}

// Finite reports whether v is neither NaN nor infinite.
func (k Kind) Finite(v Value) bool {
	switch {
	case k.dated() || k == Interval:
		return v.Int != math.MinInt64 && v.Int != math.MaxInt64
	case k == Real || k == Double || k == Numeric:
		return !math.IsNaN(v.Float) && !math.IsInf(v.Float, 0)
	default:
		return true
	}
}

// farthest bounds the positions of floats, so that a distance and its square stay finite.
const farthest = 1e150

func position(v Value) float64 { return min(max(v.Float, -farthest), farthest) }

// Distance returns b - a for finite values of a measured kind, in days for
// dates and microseconds for times and intervals. Whole numbers are subtracted
// before they are rounded, so near neighbours beyond 2^53 stay apart.
func (k Kind) Distance(a, b Value) float64 {
	switch {
	case k == Interval:
		return float64(b.Int-a.Int)*microsPerDay + (b.Float - a.Float)
	case !k.Discrete():
		return position(b) - position(a)
	case a.Int <= b.Int:
		return float64(uint64(b.Int) - uint64(a.Int))
	default:
		return -float64(uint64(a.Int) - uint64(b.Int))
	}
}

// Fraction returns how far v lies on the way from lo to hi, from 0 to 1. With
// no distance to go by, a value strictly between them is taken to be halfway.
func (k Kind) Fraction(lo, hi, v Value) float64 {
	switch {
	case k.Compare(v, lo) <= 0:
		return 0
	case k.Compare(v, hi) >= 0:
		return 1
	}
	if k.Measured() {
		if width := k.Distance(lo, hi); width > 0 {
			return k.Distance(lo, v) / width
		}
	}
	return 0.5
}

// Interpolate returns the value that lies the given fraction of the way from
// lo to hi. A kind without distances has nothing between: it gets the nearer end.
func (k Kind) Interpolate(lo, hi Value, fraction float64) Value {
	switch {
	case fraction <= 0 || !k.Measured() && fraction < 0.5:
		return lo
	case fraction >= 1 || !k.Measured():
		return hi
	}
	v := k.advance(lo, k.Distance(lo, hi)*fraction, strings.Contains(lo.Text+hi.Text, "mons"))
	switch {
	case k.Compare(v, lo) <= 0:
		return lo
	case k.Compare(v, hi) >= 0:
		return hi
	}
	return v
}

// Beside returns a value close to from on the way to toward, which differs from
// it. Where none can be named, it returns from.
func (k Kind) Beside(from, toward Value) Value {
	direction := k.Compare(toward, from)
	if k.Discrete() {
		return Value{Int: from.Int + int64(direction)}
	}
	// A real may need a longer step than this before its digits change.
	const nudge = 1e-6
	for fraction := nudge; k.Measured() && fraction < 0.5; fraction *= 2 {
		v := k.Interpolate(from, toward, fraction)
		if direction < 0 {
			v = k.Interpolate(toward, from, 1-fraction)
		}
		if k.Compare(v, from) != 0 {
			return v
		}
	}
	return from
}

// Advance returns the value that lies a positive distance above from, for a measured
// kind. It returns from itself if that value would be out of the kind's range.
func (k Kind) Advance(from Value, by float64) Value {
	v := k.advance(from, by, strings.Contains(from.Text, "mons"))
	if !(by < math.MaxInt64/2) && (k.Discrete() || k == Interval) || !k.Finite(v) || k.Compare(v, from) < 0 {
		return from
	}
	return v
}

// advance writes an interval in months only where its neighbours are: the planner
// takes a month for longer than 30 days when it interpolates.
func (k Kind) advance(from Value, by float64, inMonths bool) Value {
	switch k {
	case Real:
		return Value{Float: float64(float32(position(from) + by))}
	case Double:
		return Value{Float: position(from) + by}
	case Numeric:
		x := position(from) + by
		return Value{Float: x, Text: strconv.FormatFloat(x, 'f', -1, 64)}
	case Interval:
		whole := math.Floor((from.Float + by) / microsPerDay)
		days := from.Int + int64(whole)
		micros := int64(from.Float + by - whole*microsPerDay)
		if !inMonths && days == int64(int32(days)) {
			return IntervalValue(0, int32(days), micros)
		}
		return IntervalValue(int32(days/daysPerMonth), int32(days%daysPerMonth), micros)
	default:
		return Value{Int: int64(uint64(from.Int) + uint64(math.Round(by)))}
	}
}

// number returns a value of a summable kind as a float.
func (k Kind) number(v Value) float64 {
	if k == Integer {
		return float64(v.Int)
	}
	return v.Float
}
