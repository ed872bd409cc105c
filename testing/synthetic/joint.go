package synthetic

import (
	"math/rand/v2"

	"github.com/pghisto/pghisto/histogram"
)

// WholeRows returns n rows of whole numbers, each made by row.
func WholeRows(n int, seed uint64, row func(*rand.Rand) []int64) *histogram.JointSample {
	rng := rand.New(rand.NewPCG(seed, 0))
	rows := make([][]*histogram.Value, n)
	for i := range rows {
		for _, x := range row(rng) {
			rows[i] = append(rows[i], &histogram.Value{Int: x})
		}
	}
	return mustRank(make([]histogram.Kind, len(rows[0])), rows)
}

// oddTexts has awkward values of each kind, in ascending order.
var oddTexts = map[histogram.Kind][]string{
	histogram.Integer:     {"-9223372036854775808", "-1", "0", "1", "2", "9223372036854775807"},
	histogram.Real:        {"-Infinity", "-1e+30", "0", "0.1", "NaN"},
	histogram.Double:      {"-Infinity", "-1e+300", "0", "1e-300", "1e+300", "Infinity", "NaN"},
	histogram.Numeric:     {"-1.5", "1", "1.00000000000000000001", "2", "NaN"},
	histogram.Date:        {"-infinity", "1999-12-31", "2000-01-01", "2024-02-29", "infinity"},
	histogram.Time:        {"00:00:00", "12:00:00.5", "24:00:00"},
	histogram.Timestamp:   {"-infinity", "2020-01-01 00:00:00", "2020-01-01 00:00:00.000001", "infinity"},
	histogram.TimestampTZ: {"1970-01-01 00:00:00+00", "2038-01-19 03:14:08+00", "infinity"},
	histogram.Bool:        {"false", "true"},
	histogram.UUID:        {"00000000-0000-0000-0000-000000000000", "ffffffff-ffff-ffff-ffff-ffffffffffff"},
	histogram.Text:        {"", "NULL", `a"b\c`, "{x,y}", "é"},
}

// OddRows returns rows over random kinds, with extreme and special values.
// Some columns have NULLs, some nothing else, and some a single value.
func OddRows(columns, n int, seed uint64) *histogram.JointSample {
	rng := rand.New(rand.NewPCG(seed, 0))
	kinds, rows := make([]histogram.Kind, columns), make([][]*histogram.Value, n)
	for c := range kinds {
		kinds[c] = histogram.Kind(rng.IntN(int(histogram.Text) + 1))
		values := oddValues(kinds[c])
		values = values[rng.IntN(2)*rng.IntN(len(values)):]
		nullShare := []float64{0, 0, 0.1, 0.5, 1}[rng.IntN(5)]
		for r := range rows {
			var v *histogram.Value
			if rng.Float64() >= nullShare {
				v = &values[rng.IntN(len(values))]
			}
			rows[r] = append(rows[r], v)
		}
	}
	return mustRank(kinds, rows)
}

func oddValues(kind histogram.Kind) (values []histogram.Value) {
	if kind == histogram.Interval {
		return []histogram.Value{histogram.IntervalValue(-1, 0, 0), histogram.IntervalValue(0, 0, 1), histogram.IntervalValue(1, 2, 3)}
	}
	for rank, text := range oddTexts[kind] {
		v, err := kind.Parse(text)
		if err != nil {
			panic(err)
		}
		if kind == histogram.Text {
			v.Int = int64(rank)
		}
		values = append(values, v)
	}
	return values
}

func mustRank(kinds []histogram.Kind, rows [][]*histogram.Value) *histogram.JointSample {
	sample, err := histogram.NewJointSample(kinds, rows)
	if err != nil {
		panic(err)
	}
	return sample
}
