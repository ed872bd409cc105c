package partition

import "math"

// wide is a number of about 32 digits, the unevaluated sum of two floats. Running
// totals need it: after one count of a billion, a plain float total of squares
// no longer registers counts below ten.
type wide struct{ hi, lo float64 }

func exactSum(a, b float64) wide {
	sum := a + b
	part := sum - a
	return wide{sum, (a - (sum - part)) + (b - part)}
}

func exactProduct(a, b float64) wide {
	// The conversion keeps the compiler from fusing the product into a later sum.
	product := float64(a * b)
	return wide{product, math.FMA(a, b, -product)}
}

func (a wide) plus(b wide) wide {
	sum := exactSum(a.hi, b.hi)
	sum.lo += a.lo + b.lo
	return sum
}

func (a wide) minus(b wide) wide {
	d := a.plus(wide{-b.hi, -b.lo})
	return exactSum(d.hi, d.lo)
}

func (a wide) times(b wide) wide {
	product := exactProduct(a.hi, b.hi)
	product.lo += a.hi*b.lo + a.lo*b.hi
	return product
}

// since returns a - b, rounded.
func (a wide) since(b wide) float64 { return (a.hi - b.hi) + (a.lo - b.lo) }
