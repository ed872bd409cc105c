package learn

import (
	"math"
	"strconv"

	"github.com/pghisto/pghisto/histogram"
)

// kindLimits holds the finite extremes of the widest type of each measured kind.
// Floats and intervals stop short, where their distances are still exact enough.
var kindLimits = map[histogram.Kind][2]string{
	histogram.Integer:     {"-9223372036854775808", "9223372036854775807"},
	histogram.Real:        {"-3.4e38", "3.4e38"},
	histogram.Double:      {"-1e150", "1e150"},
	histogram.Date:        {"4713-01-01 BC", "5874897-12-31"},
	histogram.Time:        {"00:00:00", "24:00:00"},
	histogram.Timestamp:   {"4713-01-01 00:00:00 BC", "294276-12-31 00:00:00"},
	histogram.TimestampTZ: {"4713-01-01 00:00:00+00 BC", "294276-12-31 00:00:00+00"},
	histogram.Interval:    {"-120000 mons", "120000 mons"},
	histogram.Bool:        {"false", "true"},
}

// largestNumeric is as far as [histogram.Kind.Distance] tells numbers apart.
const largestNumeric = 1e150

// closedLimits fills the open ends of limits with the extremes of the kind.
func closedLimits(k histogram.Kind, limits histogram.Range) histogram.Range {
	for i, end := range []*histogram.End{&limits.Lo, &limits.Hi} {
		if end.Edge != histogram.Unbounded || !k.Measured() {
			continue
		}
		end.Edge = histogram.Inclusive
		if k == histogram.Numeric {
			end.Value = floatValue(k, math.Copysign(largestNumeric, float64(i)-0.5))
		} else {
			end.Value, _ = k.Parse(kindLimits[k][i]) // A test parses them all.
		}
	}
	return limits
}

func floatValue(k histogram.Kind, x float64) histogram.Value {
	switch k {
	case histogram.Numeric:
		return histogram.Value{Float: x, Text: strconv.FormatFloat(x, 'f', -1, 64)}
	case histogram.Real:
		return histogram.Value{Float: float64(float32(x))}
	default:
		return histogram.Value{Float: x}
	}
}
