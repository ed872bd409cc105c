// Package synthetic generates the data that the builders are tested and measured
// on: the papers' series and tables, and columns of the kinds met in practice.
// The same seed gives the same data.
package synthetic

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// Column is a generated column.
type Column struct {
	Name         string
	Distribution *histogram.Distribution
}

func random(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// Columns returns columns of the given number of rows, each hard in its own way.
func Columns(rows int, seed uint64) []Column {
	const (
		second = 1_000_000
		day    = 86_400 * second
		// lastDay is 9999-12-31, the usual stand-in for "never".
		lastDay = 2_921_939
	)
	rng := random(seed)
	zipf := rand.NewZipf(rng, 1.2, 1, uint64(rows))
	// Multiplying by a large odd number scatters ranks over the keys.
	scattered := func() int64 { return int64(zipf.Uint64() * 0x9e3779b97f4a7c15 % uint64(4*rows)) }
	columns := []struct {
		name string
		kind histogram.Kind
		draw func(row int) int64
	}{
		{"serial key", histogram.Integer, func(row int) int64 { return int64(row) + 1<<60 }},
		{"keys in far clusters", histogram.Integer, func(row int) int64 { return int64(row%40*(row%40))<<50 + int64(row/40) }},
		{"skewed foreign key", histogram.Integer, func(int) int64 { return scattered() }},
		{"skewed text", histogram.Text, func(int) int64 { return scattered() }},
		{"prices, a third round", histogram.Integer, func(row int) int64 {
			cents := int64(math.Exp(8 + 1.2*rng.NormFloat64()))
			if row%3 == 0 {
				return cents/500*500 + 499
			}
			return cents
		}},
		{"dates with a sentinel", histogram.Date, func(row int) int64 {
			if row%5 == 0 {
				return lastDay
			}
			return 9000 - int64(700*rng.ExpFloat64())
		}},
		{"office-hour timestamps", histogram.Timestamp, func(int) int64 {
			week := int64(150 * math.Sqrt(rng.Float64()))
			return (7*week+rng.Int64N(5))*day + int64((13+2*rng.NormFloat64())*3600*second)
		}},
		{"log-normal floats", histogram.Double, func(int) int64 { return int64(math.Float64bits(math.Exp(2 * rng.NormFloat64()))) }},
	}
	var all []Column
	for _, c := range columns {
		keys := make([]int64, rows)
		for row := range keys {
			keys[row] = c.draw(row)
		}
		all = append(all, Column{c.name, count(c.kind, keys)})
	}
	return all
}

// count tallies keys, which for floats are the bits of positive values.
func count(kind histogram.Kind, keys []int64) *histogram.Distribution {
	slices.Sort(keys)
	d := &histogram.Distribution{Kind: kind}
	for i, key := range keys {
		if i > 0 && key == keys[i-1] {
			d.Counts[len(d.Counts)-1]++
			continue
		}
		v := histogram.Value{Int: key}
		switch kind {
		case histogram.Double:
			v = histogram.Value{Float: math.Float64frombits(uint64(key))}
		case histogram.Text:
			v = histogram.Value{Int: int64(len(d.Values)), Text: fmt.Sprintf("%012d", key)}
		}
		d.Values, d.Counts = append(d.Values, v), append(d.Counts, 1)
	}
	return d
}

// Dense returns the integer column in which value i + 1 has frequencies[i] rows.
func Dense(frequencies []float64) *histogram.Distribution {
	d := &histogram.Distribution{Kind: histogram.Integer, Counts: frequencies, Values: make([]histogram.Value, len(frequencies))}
	for i := range d.Values {
		d.Values[i].Int = int64(i + 1)
	}
	return d
}
