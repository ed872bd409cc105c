package histogram

import (
	"fmt"
	"math"
	"sort"
)

// Count estimates the rows that f selects.
func (h *Histogram) Count(f Filter) float64 {
	rows, _ := h.estimate(f)
	if f.Null {
		rows += h.Nulls
	}
	return rows
}

// Sum estimates the sum of the column over the rows that f selects. It fails
// if the column does not hold numbers.
func (h *Histogram) Sum(f Filter) (float64, error) {
	_, sum := h.estimate(f)
	return sum, h.Kind.checkSummable()
}

// Avg estimates the mean of the column over the rows that f selects: NaN if
// there are none. It fails if the column does not hold numbers.
func (h *Histogram) Avg(f Filter) (float64, error) {
	rows, sum := h.estimate(f)
	return sum / rows, h.Kind.checkSummable()
}

func (k Kind) checkSummable() error {
	if !k.Summable() {
		return fmt.Errorf("sum and avg need a column of numbers, not of %s values: use count", k)
	}
	return nil
}

// estimate returns the non-NULL rows that f selects and the sum of their values.
func (h *Histogram) estimate(f Filter) (rows, sum float64) {
	k := h.Kind
	add := func(n, mean float64) {
		if n > 0 {
			rows, sum = rows+n, sum+n*mean
		}
	}
	for _, r := range f.Ranges {
		if k.empty(r) {
			continue
		}
		if r == (Range{}) {
			rows += h.Wide
		}
		from, to := k.Locate(r, len(h.Heavy), func(i int) Value { return h.Heavy[i].Value })
		for _, p := range h.Heavy[from:to] {
			add(p.Rows, k.number(p.Value))
		}
		if k.IsPoint(r) && from < to {
			continue
		}
		buckets := h.overlapping(r)
		for _, b := range buckets {
			share, at := k.part(b, r)
			add(b.Rows*share, k.number(b.Lo)*(1-at)+k.number(b.Hi)*at)
		}
		if k.IsPoint(r) && len(buckets) == 0 {
			add(h.Unseen, k.number(r.Lo.Value))
		}
	}
	return rows, sum
}

func (h *Histogram) overlapping(r Range) []Bucket {
	from := sort.Search(len(h.Buckets), func(i int) bool { return !h.Kind.before(r, h.Buckets[i].Hi) })
	to := sort.Search(len(h.Buckets), func(i int) bool { return h.Kind.after(r, h.Buckets[i].Lo) })
	return h.Buckets[from:max(from, to)]
}

// Share returns the share of b's rows that r selects, from 0 to 1.
func (k Kind) Share(b Bucket, r Range) float64 {
	if k.empty(r) || k.before(r, b.Hi) || k.after(r, b.Lo) {
		return 0
	}
	share, _ := k.part(b, r)
	return share
}

// part returns the share of b's rows in r, which overlaps it, and where their
// mean lies between b's ends. The bucket's values are numbered 0 to steps, and
// an end of r that falls between two of them gets a fractional number.
func (k Kind) part(b Bucket, r Range) (share, at float64) {
	if k.Compare(b.Lo, b.Hi) == 0 {
		if k.IsPoint(r) {
			return 1 / max(b.Distinct, 1), 0
		}
		return 1, 0
	}
	cutsLo, cutsHi := k.before(r, b.Lo), k.after(r, b.Hi)
	lo, hi := 0.0, 1.0
	if cutsLo {
		lo = k.Fraction(b.Lo, b.Hi, r.Lo.Value)
	}
	if cutsHi {
		hi = k.Fraction(b.Lo, b.Hi, r.Hi.Value)
	}
	if !k.Measured() && lo == 0.5 && hi == 0.5 && !k.IsPoint(r) {
		// Two ends drawn at random within a bucket hold a third of it.
		lo, hi = 1.0/3, 2.0/3
	}
	steps := max(b.Distinct, 2) - 1
	first, last := lo*steps, hi*steps
	// A bucket of two values has nothing between them.
	onlyEnds := b.Distinct == 2 && !k.IsPoint(r)
	switch {
	case cutsLo && onlyEnds:
		first = 1
	case cutsLo && r.Lo.Edge == Exclusive:
		first++
	}
	switch {
	case cutsHi && onlyEnds:
		last = 0
	case cutsHi && r.Hi.Edge == Exclusive:
		last--
	}
	shape := b.Shape
	whole := shapeSum(shape, 0, steps, 0, steps)
	if whole <= 0 {
		shape, whole = flat, steps+1
	}
	weight := shapeSum(shape, 0, steps, first, last)
	if weight <= 0 {
		return 0, lo
	}
	return min(weight/whole, 1), min(max(shapeSum(shape, 1, steps, first, last)/weight, lo), hi)
}

var flat = []float64{1}

// shapeSum adds u^power × shape(u) over u = i/steps for i from first to last.
func shapeSum(shape []float64, power int, steps, first, last float64) (sum float64) {
	for j, c := range shape {
		sum += c * (powerSum(j+power, steps, last) - powerSum(j+power, steps, first-1))
	}
	return sum
}

// bernoulli holds the Bernoulli numbers up to one power above MaxDegree, which SUM needs.
var bernoulli = [MaxDegree + 2]float64{1, 1.0 / 2, 1.0 / 6, 0, -1.0 / 30, 0, 1.0 / 42}

// powerSum adds (i/steps)^power for i from 1 to n by Faulhaber's formula, which
// also gives a fractional n its meaning.
func powerSum(power int, steps, n float64) (sum float64) {
	if power == 0 {
		return n
	}
	binomial := 1.0
	for j := 0; j <= power; j++ {
		sum += binomial * bernoulli[j] * math.Pow(n/steps, float64(power+1-j)) * math.Pow(steps, float64(1-j))
		binomial *= float64(power+1-j) / float64(j+1)
	}
	return sum / float64(power+1)
}
