package partition

import (
	"math/bits"
	"slices"
)

// Absolute is the sum of absolute distances from a bucket's median. With σ
// different values, an error takes O(log σ) time, and the cost O(n log σ) space.
// It cannot follow a stream, since a median needs all the values.
type Absolute struct {
	// heights lists the different values in order. Layers form a wavelet matrix
	// over their ranks, highest bit first, which narrows a range down to its median.
	heights []float64
	layers  []layer
	all     []massTotal
}

// layer has running totals of the items whose rank has a 0 in one bit. The next
// layer takes those items first, and then the others.
type layer struct {
	count []int32
	mass  []massTotal
}

type mass struct{ weight, sum float64 }

func (a mass) plus(b mass) mass { return mass{a.weight + b.weight, a.sum + b.sum} }

// massTotal is a running total of masses. A run of zeros can weigh 2^64.
type massTotal struct {
	weight wide
	sum    float64
}

func (a massTotal) plus(b mass) massTotal {
	return massTotal{a.weight.plus(wide{hi: b.weight}), a.sum + b.sum}
}

func (a massTotal) since(b massTotal) mass { return mass{a.weight.since(b.weight), a.sum - b.sum} }

// NewAbsolute returns the cost over values, weighted as in [NewSquared].
func NewAbsolute(values, weights []float64) *Absolute {
	n := len(values)
	a := &Absolute{heights: slices.Clone(slices.Compact(slices.Sorted(slices.Values(values)))), all: make([]massTotal, n+1)}
	type item struct {
		rank int
		mass
	}
	items := make([]item, n)
	for i, value := range values {
		rank, _ := slices.BinarySearch(a.heights, value)
		weight := weightAt(weights, i)
		items[i] = item{rank, mass{weight, weight * a.lifted(rank)}}
		a.all[i+1] = a.all[i].plus(items[i].mass)
	}
	var ones []item
	for bit := bits.Len(uint(max(len(a.heights), 1)-1)) - 1; bit >= 0; bit-- {
		l := layer{make([]int32, n+1), make([]massTotal, n+1)}
		ones = ones[:0]
		for i, it := range items {
			l.count[i+1], l.mass[i+1] = l.count[i], l.mass[i]
			if it.rank>>bit&1 == 1 {
				ones = append(ones, it)
				continue
			}
			items[l.count[i]] = it
			l.count[i+1], l.mass[i+1] = l.count[i]+1, l.mass[i].plus(it.mass)
		}
		copy(items[l.count[n]:], ones)
		a.layers = append(a.layers, l)
	}
	return a
}

func weightAt(weights []float64, i int) float64 {
	if weights == nil {
		return 1
	}
	return weights[i]
}

// lifted returns a value less the least of them, which keeps the totals small.
func (a *Absolute) lifted(rank int) float64 { return a.heights[rank] - a.heights[0] }

// Len implements [Cost].
func (a *Absolute) Len() int { return len(a.all) - 1 }

// Error implements [Cost].
func (a *Absolute) Error(from, to int) float64 {
	whole, items := a.all[to].since(a.all[from]), to-from
	var below mass
	rank := 0
	for i := range a.layers {
		l := &a.layers[i]
		lo, hi := int(l.count[from]), int(l.count[to])
		zeros := below.plus(l.mass[to].since(l.mass[from]))
		if hi > lo && (hi-lo == to-from || 2*zeros.weight >= whole.weight) {
			rank = 2 * rank
			from = lo
			to = hi
			continue
		}
		firstOne := int(l.count[a.Len()])
		rank = 2*rank + 1
		from = firstOne + from - lo
		to = firstOne + to - hi
		below = zeros
	}
	if to-from == items {
		return 0
	}
	median := a.lifted(rank)
	return max(median*(2*below.weight-whole.weight)+whole.sum-2*below.sum, 0)
}
