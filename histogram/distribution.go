package histogram

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Distribution says how many rows of a column hold each value. Values ascend
// strictly and every count is positive. Counts are rows of the whole table:
// a sample is scaled up.
//
// A sample misses values. Their rows are counted with the seen values around
// them, and Spread says so: in a 1% sample of a unique column, each entry has
// a count of 100 and a spread of 100, so one value still means one row.
type Distribution struct {
	Kind   Kind
	Values []Value
	Counts []float64
	// Spread is how many distinct values each entry stands for, at least 1.
	// Nil means 1 throughout.
	Spread []float64
	Nulls  float64
	// Unseen is the rows expected for a value that is not listed: 0 after a full read.
	Unseen float64
}

// NewDistribution sorts the values and adds up the counts of equal ones.
// Values with a count of zero are dropped.
func NewDistribution(kind Kind, values []Value, counts []float64) (*Distribution, error) {
	if len(values) != len(counts) {
		return nil, errors.New("a distribution needs one count for each value")
	}
	order := make([]int, 0, len(values))
	for i, count := range counts {
		if !isCount(count) {
			return nil, fmt.Errorf("value %s has the count %v: counts must be finite and not negative", kind.Format(values[i]), count)
		}
		if count > 0 {
			order = append(order, i)
		}
	}
	slices.SortFunc(order, func(i, j int) int {
		if c := kind.Compare(values[i], values[j]); c != 0 {
			return c
		}
		return i - j
	})
	d := &Distribution{Kind: kind, Values: make([]Value, 0, len(order)), Counts: make([]float64, 0, len(order))}
	for _, i := range order {
		if last := len(d.Values) - 1; last >= 0 && kind.Compare(d.Values[last], values[i]) == 0 {
			d.Counts[last] += counts[i]
			continue
		}
		d.Values, d.Counts = append(d.Values, values[i]), append(d.Counts, counts[i])
	}
	return d, nil
}

func isCount(x float64) bool { return x >= 0 && !math.IsInf(x, 1) }

func total(xs []float64) (sum float64) {
	for _, x := range xs {
		sum += x
	}
	return sum
}

// Rows returns the number of rows, NULLs included.
func (d *Distribution) Rows() float64 { return d.Nulls + total(d.Counts) }

// Distinct returns the number of distinct values that entries [from, to) stand for.
func (d *Distribution) Distinct(from, to int) float64 {
	if d.Spread == nil {
		return float64(to - from)
	}
	return total(d.Spread[from:to])
}

// Frequency returns the rows that hold exactly the i-th value.
func (d *Distribution) Frequency(i int) float64 { return d.Counts[i] / d.Distinct(i, i+1) }

// Bucket returns the flat bucket for entries [from, to), of which there is at least one.
func (d *Distribution) Bucket(from, to int) Bucket {
	return Bucket{Lo: d.Values[from], Hi: d.Values[to-1], Rows: total(d.Counts[from:to]), Distinct: d.Distinct(from, to)}
}

// Count returns the rows that f selects, in time linear in the values selected.
func (d *Distribution) Count(f Filter) (rows float64) {
	if f.Null {
		rows = d.Nulls
	}
	for _, r := range f.Ranges {
		from, to := d.Kind.Locate(r, len(d.Values), func(i int) Value { return d.Values[i] })
		switch {
		case !d.Kind.IsPoint(r):
			rows += total(d.Counts[from:to])
		case from < to:
			rows += d.Frequency(from)
		default:
			rows += d.Unseen
		}
	}
	return rows
}
