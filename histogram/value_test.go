package histogram

import (
	"math"
	"testing"

	"pgregory.net/rapid"
)

// ascending has canonical texts of each kind, in PostgreSQL's order.
var ascending = map[Kind][]string{
	Integer:     {"-9223372036854775808", "-1", "0", "9007199254740992", "9007199254740993", "9223372036854775807"},
	Real:        {"-Infinity", "-1.5", "0", "1e-05", "0.1", "3.4028235e+38", "Infinity", "NaN"},
	Double:      {"-Infinity", "-1.7976931348623157e+308", "0", "5e-324", "0.1", "1e+15", "Infinity", "NaN"},
	Numeric:     {"-Infinity", "-0.5", "0.1", "0.10000000000000000000001", "12345678901234567890123", "12345678901234567890124", "Infinity", "NaN"},
	Date:        {"-infinity", "4713-01-01 BC", "0001-12-31 BC", "0001-01-01", "2024-02-29", "5874897-12-31", "infinity"},
	Time:        {"00:00:00", "00:00:00.000001", "12:30:00.5", "24:00:00"},
	Timestamp:   {"-infinity", "0044-03-15 12:00:00 BC", "1999-12-31 23:59:59.999999", "294276-12-31 23:59:59", "infinity"},
	TimestampTZ: {"-infinity", "0044-03-15 12:00:00+00 BC", "2000-01-01 00:00:00+00", "infinity"},
	Interval:    {"-infinity", "-1 mons +2 days", "-1 days +01:00:00", "-00:00:00.5", "00:00:00", "1 days -01:00:00", "1 mons", "721:00:00", "infinity"},
	Bool:        {"false", "true"},
	UUID:        {"00000000-0000-0000-0000-000000000000", "a0000000-0000-0000-0000-00000000000f"},
}

func parse(t *testing.T, k Kind, text string) Value {
	t.Helper()
	v, err := k.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestTextsRoundTripInOrder(t *testing.T) {
	for k, texts := range ascending {
		if back, err := ParseKind(k.String()); back != k || err != nil {
			t.Errorf("kind %s comes back as %s, %v", k, back, err)
		}
		for i, text := range texts {
			v := parse(t, k, text)
			if got := k.Format(v); got != text {
				t.Errorf("%s %q comes back as %q", k, text, got)
			}
			if k.Compare(v, v) != 0 || i > 0 && k.Compare(parse(t, k, texts[i-1]), v) >= 0 {
				t.Errorf("%s %q is not above the value before it, or not equal to itself", k, text)
			}
		}
	}
}

func TestBadTextsAreRefused(t *testing.T) {
	for k, texts := range map[Kind][]string{
		Integer: {"", "1.5", "9223372036854775808"}, Numeric: {"1e5", "1; DROP", "--1"}, Date: {"2023-02-29", "01/02/2024", "2024-01-01 10:00:00"},
		Time: {"24:00:01", "10:60:00"}, Timestamp: {"294277-01-01", "2024-01-01 1:2"}, Interval: {"", "1 week", "1 days 2 mons"}, UUID: {"abc"},
	} {
		for _, text := range texts {
			if v, err := k.Parse(text); err == nil {
				t.Errorf("%s %q was read as %+v", k, text, v)
			}
		}
	}
}

func TestEqualLengthsOfIntervalAreEqual(t *testing.T) {
	if Interval.Compare(parse(t, Interval, "1 mons"), parse(t, Interval, "720:00:00")) != 0 {
		t.Error("a month is not 720 hours")
	}
}

func TestDistanceIsExactBeyondFloats(t *testing.T) {
	if d := Integer.Distance(Value{Int: math.MaxInt64 - 3}, Value{Int: math.MaxInt64}); d != 3 {
		t.Errorf("got %v, want 3", d)
	}
	if d := Integer.Distance(Value{Int: math.MaxInt64}, Value{Int: math.MinInt64}); d != -0x1p64 {
		t.Errorf("got %v, want -2^64", d)
	}
}

func TestInterpolationIsMonotoneAndReadable(t *testing.T) {
	for k, texts := range ascending {
		var finite []Value
		for _, text := range texts {
			if v := parse(t, k, text); k.Finite(v) {
				finite = append(finite, v)
			}
		}
		rapid.Check(t, func(t *rapid.T) {
			i := rapid.IntRange(0, len(finite)-2).Draw(t, "lo")
			lo, hi := finite[i], finite[rapid.IntRange(i+1, len(finite)-1).Draw(t, "hi")]
			near := rapid.Float64Range(0, 1).Draw(t, "near")
			a, b := k.Interpolate(lo, hi, near), k.Interpolate(lo, hi, rapid.Float64Range(near, 1).Draw(t, "far"))
			if k.Compare(lo, a) > 0 || k.Compare(a, b) > 0 || k.Compare(b, hi) > 0 {
				t.Fatalf("%s: %s, %s, %s, %s do not ascend", k, k.Format(lo), k.Format(a), k.Format(b), k.Format(hi))
			}
			if back, err := k.Parse(k.Format(a)); err != nil || k.Compare(back, a) != 0 {
				t.Fatalf("%s: %s does not read back: %v", k, k.Format(a), err)
			}
		})
	}
}
