package partition

// stretch sums up evenly spaced values y. Each takes up a cell, and u runs from
// -1 at the outer edge of the first cell to 1 at that of the last.
type stretch struct {
	length, mean float64
	// squares is Σ (y - mean)², and moments[k] is Σ (y - mean)·uᵏ.
	squares float64
	moments Curve
}

// prepend joins front and s, in that order.
func (s *stretch) prepend(front *stretch, degree int) {
	if s.length == 0 {
		*s = *front
		return
	}
	length, rise := front.length+s.length, s.mean-front.mean
	left, right := front.length/length, s.length/length
	front.recentre(-rise*right, left, -right, degree)
	s.recentre(rise*left, right, left, degree)
	for k := 1; k <= degree; k++ {
		s.moments[k] += front.moments[k]
	}
	s.length = length
	s.mean = front.mean*left + s.mean*right
	s.moments[0] = 0
	if rise == 0 {
		// Rounding must not give a constant stretch an error.
		s.mean = front.mean
	}
	s.squares += front.squares + rise*rise*front.length*right
}

// recentre takes the moments about a mean that is lower by excess, and in terms of scale·u + shift.
func (s *stretch) recentre(excess, scale, shift float64, degree int) {
	m := &s.moments
	m[0] = excess * s.length
	if degree >= 2 {
		// The means of u² and u⁴ over the cells' centres; odd powers average 0.
		h := 1 / (s.length * s.length)
		m[2] += m[0] * (1 - h) * (1.0 / 3)
		m[4] += m[0] * (1 - h) * (3 - 7*h) * (1.0 / 15)
	}
	// Each pass turns one more factor u into scale·u + shift.
	for pass := 1; pass <= degree; pass++ {
		for k := degree; k >= pass; k-- {
			m[k] = scale*m[k] + shift*m[k-1]
		}
	}
}

// project calls visit with each Gram (discrete Chebyshev) polynomial from degree
// 1 up, the values' inner product with it, and its squared norm. Beyond
// length - 1 there are none.
func (s *stretch) project(degree int, visit func(gram Curve, product, norm float64)) {
	previous := Curve{1}
	gram := Curve{0, 1}
	norm := s.length
	for k := 1; k <= degree && float64(k) < s.length; k++ {
		kk := float64(k * k)
		ratio := kk * (1 - kk/(s.length*s.length)) / (4*kk - 1)
		norm *= ratio
		var product float64
		for j := k; j > 0; j -= 2 {
			product += gram[j] * s.moments[j]
		}
		visit(gram, product, norm)
		if k == degree {
			return
		}
		previous[0] *= -ratio
		for j := 1; j <= k+1; j++ {
			previous[j] = gram[j-1] - ratio*previous[j]
		}
		previous, gram = gram, previous
	}
}

// perfectFit is the share of a stretch's squares below which a residual is rounding error.
const perfectFit = 1e-13

// residual returns the squared error of the best polynomial, by Parseval's identity.
func (s *stretch) residual(degree int) float64 {
	e := s.squares
	s.project(degree, func(_ Curve, product, norm float64) { e -= product * product / norm })
	if e < perfectFit*s.squares || s.length <= float64(degree+1) {
		return 0
	}
	return e
}

func (s *stretch) fit(degree int) Curve {
	fit := Curve{s.mean}
	s.project(degree, func(gram Curve, product, norm float64) {
		for j, c := range gram {
			fit[j] += c * product / norm
		}
	})
	last := 1 - 1/s.length
	return fit.Between(-last, last)
}
