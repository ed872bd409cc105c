// Package top picks the largest of many numbers in linear time.
package top

import (
	"math"
	"math/rand/v2"
)

// Cut separates the k largest of some numbers from the rest.
type Cut struct {
	least float64
	// ties is how many more numbers equal to least belong to the k.
	ties int
}

// Largest returns the cut for the k largest of xs, which hold no NaN.
func Largest(xs []float64, k int) Cut {
	switch {
	case k <= 0:
		return Cut{least: math.Inf(1)}
	case k >= len(xs):
		return Cut{least: math.Inf(-1), ties: len(xs)}
	}
	// Thinning a buffer of 2k whenever it fills costs O(k) for every k numbers let in.
	held := append(make([]float64, 0, min(2*k, len(xs))), xs[:k]...)
	least := kthLargest(held, k)
	for _, x := range xs[k:] {
		if x <= least {
			continue
		}
		held = append(held, x)
		if len(held) == cap(held) {
			least, held = kthLargest(held, k), held[:k]
		}
	}
	cut := Cut{least: kthLargest(held, k)}
	for _, x := range held[:k] {
		if x == cut.least {
			cut.ties++
		}
	}
	return cut
}

// Take reports whether x is among the k largest. Call it once for each number:
// of equal ones, the first win.
func (c *Cut) Take(x float64) bool {
	if x == c.least && c.ties > 0 {
		c.ties--
		return true
	}
	return x > c.least
}

// kthLargest moves the k largest to the front of xs and returns the least of them.
func kthLargest(xs []float64, k int) float64 {
	for lo, hi := 0, len(xs)-1; lo < hi; {
		pivot := xs[lo+rand.IntN(hi-lo+1)]
		i, j := lo, hi
		for i <= j {
			for xs[i] > pivot {
				i++
			}
			for xs[j] < pivot {
				j--
			}
			if i <= j {
				xs[i], xs[j] = xs[j], xs[i]
				i, j = i+1, j-1
			}
		}
		switch {
		case k-1 <= j:
			hi = j
		case k-1 >= i:
			lo = i
		default:
			return xs[k-1]
		}
	}
	return xs[k-1]
}
