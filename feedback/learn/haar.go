package learn

import (
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// haar is a Haar wavelet on one axis: positive on left, negative on right, with
// a sum of 0 and a norm of 1. The halves may differ by a unit, so an axis need not
// be padded to a power of two. With an empty right it is the constant function.
type haar struct{ left, right interval }

// integral returns the sum of h over parts.
func (h haar) integral(parts []interval) float64 {
	l, r := h.left.width(), h.right.width()
	if r == 0 {
		return h.left.covered(parts) / math.Sqrt(l)
	}
	return (h.left.covered(parts)/l - h.right.covered(parts)/r) * math.Sqrt(l*r/(l+r))
}

// wavelet is the product of a haar on each axis.
type wavelet []haar

func (w wavelet) integral(parts [][]interval) float64 {
	product := 1.0
	for i := 0; i < len(w) && product != 0; i++ {
		product *= w[i].integral(parts[i])
	}
	return product
}

// term is a haar that a filter does not cancel out.
type term struct {
	haar     haar
	level    int
	integral float64
}

// terms returns the haars whose integral over parts is not zero, coarsest first.
// Only those that straddle an end qualify: two for each level and range at most.
func (a *axis) terms(parts []interval) []term {
	constant := haar{left: a.whole()}
	terms := []term{{constant, 0, constant.integral(parts)}}
	for level, open := 1, []interval{a.whole()}; len(open) > 0; level++ {
		var finer []interval
		for _, i := range open {
			if covered := i.covered(parts); i.width() < 2 || covered == 0 || covered == i.width() {
				continue
			}
			left, right := a.halves(i)
			finer = append(finer, left, right)
			if integral := (haar{left, right}).integral(parts); integral != 0 {
				terms = append(terms, term{haar{left, right}, level, integral})
			}
		}
		open = finer
	}
	return terms
}

// mostEntries bounds the dictionary, and with it the memory and the time of each greedy step.
const mostEntries = 1_000_000

// dictionary is the paper's matrix A, with a row for each observation and a
// column for each wavelet. It holds only entries that are not zero, so its size
// goes with the logarithm of the domain.
type dictionary struct {
	// haars numbers those of each axis, and wavelets are tuples of such numbers.
	haars    [][]haar
	wavelets []tuple
	rows     [][]entry
}

type tuple [histogram.MaxColumns]int32

type entry struct {
	column int32
	value  float32
}

func newDictionary(axes []axis, queries [][][]interval) *dictionary {
	terms := make([][][]term, len(queries))
	for q, parts := range queries {
		for i := range axes {
			terms[q] = append(terms[q], axes[i].terms(parts[i]))
		}
	}
	d := &dictionary{haars: make([][]haar, len(axes)), rows: make([][]entry, len(queries))}
	numbers, columns := make([]map[haar]int32, len(axes)), map[tuple]int32{}
	for i := range numbers {
		numbers[i] = map[haar]int32{}
	}
	var row []entry
	var expand func(terms [][]term, axis, levels int, at tuple, product float64)
	expand = func(terms [][]term, axis, levels int, at tuple, product float64) {
		if axis == len(terms) {
			row = append(row, entry{intern(columns, &d.wavelets, at), float32(product)})
			return
		}
		for _, t := range terms[axis] {
			if t.level > levels {
				break
			}
			at[axis] = intern(numbers[axis], &d.haars[axis], t.haar)
			expand(terms, axis+1, levels-t.level, at, product*t.integral)
		}
	}
	levels := affordableLevels(terms)
	for q := range queries {
		row = row[:0]
		expand(terms[q], 0, levels, tuple{}, 1)
		d.rows[q] = slices.Clone(row)
	}
	return d
}

func intern[K comparable](numbers map[K]int32, all *[]K, key K) int32 {
	n, ok := numbers[key]
	if !ok {
		n = int32(len(*all))
		numbers[key], *all = n, append(*all, key)
	}
	return n
}

// affordableLevels returns the highest sum of levels over the axes at which the
// dictionary stays within mostEntries. Entries multiply with each axis, so with
// many of them a wavelet can be fine along a few or coarse along all, but not both.
func affordableLevels(terms [][][]term) int {
	var entries []float64
	for _, query := range terms {
		byLevel := []float64{1}
		for _, axis := range query {
			longer := make([]float64, len(byLevel)+axis[len(axis)-1].level)
			for _, t := range axis {
				for level, n := range byLevel {
					longer[level+t.level] += n
				}
			}
			byLevel = longer
		}
		for level, n := range byLevel {
			if level == len(entries) {
				entries = append(entries, 0)
			}
			entries[level] += n
		}
	}
	var sum float64
	for level, n := range entries {
		sum += n
		if sum > mostEntries {
			return max(level-1, 0)
		}
	}
	return len(entries)
}

func (d *dictionary) wavelet(column int) wavelet {
	w := make(wavelet, len(d.haars))
	for i := range w {
		w[i] = d.haars[i][d.wavelets[column][i]]
	}
	return w
}

// correlate sets out to the product of each column with v.
func (d *dictionary) correlate(v, out []float64) {
	clear(out)
	for q, row := range d.rows {
		for _, e := range row {
			out[e.column] += v[q] * float64(e.value)
		}
	}
}
