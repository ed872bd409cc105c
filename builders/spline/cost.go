package spline

// scatter sums up weighted points by their means and their sums of products
// about the means. Unlike running totals, these keep their digits on timestamps.
type scatter struct{ weight, x, y, xx, xy, yy float64 }

// prepend adds the points of o, whose x count from an origin that is lower by
// shift. From then on, all do.
func (s *scatter) prepend(o *scatter, shift float64) {
	if s.weight == 0 {
		*s = *o
		return
	}
	s.x += shift
	share := o.weight / (s.weight + o.weight)
	dx := o.x - s.x
	dy := o.y - s.y
	both := s.weight * share
	s.weight += o.weight
	s.x += dx * share
	s.y += dy * share
	s.xx += o.xx + both*dx*dx
	s.xy += o.xy + both*dx*dy
	s.yy += o.yy + both*dy*dy
}

// summary describes the frequencies of neighbouring entries with values from lo to
// hi. Values count from lo, and ranks from the first entry.
type summary struct {
	lo, hi          float64
	byValue, byRank scatter
	// judged weighs them as the model's error does.
	judged scatter
}

// prepend adds the entries just before those of s.
func (s *summary) prepend(front *summary) {
	if s.byValue.weight == 0 {
		*s = *front
		return
	}
	s.byRank.prepend(&front.byRank, front.byRank.weight)
	s.byValue.prepend(&front.byValue, s.lo-front.lo)
	s.judged.prepend(&front.judged, s.lo-front.lo)
	s.lo = front.lo
}

// fit returns the line's slope, and its frequency halfway between lo and hi.
func (s *summary) fit(line Line) (slope, middle float64) {
	p, width := &s.byValue, s.hi-s.lo
	// lean is how far the mean value lies above the middle.
	n, lean := p.weight, p.x-width/2
	// evenSquares is Σ (v - middle)² over the evenly spaced values.
	evenSquares := width * width * n * (n + 1) / (12 * (n - 1))
	switch {
	case p.xx == 0 || width*width == 0:
		return 0, p.y
	case line == LeastSquares:
		slope = p.xy / p.xx
		return slope, p.y - slope*lean
	case line == KeepCount:
		return s.byRank.xy * width / (n - 1) / evenSquares, p.y
	default:
		return (p.xy + n*p.y*lean) / evenSquares, p.y
	}
}

func (s *summary) error(line Line) float64 {
	slope, middle := s.fit(line)
	p := &s.judged
	bias := middle + slope*(p.x-(s.hi-s.lo)/2) - p.y
	if e := slope*(slope*p.xx-2*p.xy) + p.yy + p.weight*bias*bias; e > 0 {
		return e
	}
	return 0
}

// cost is a [partition.Sweeper]. Splitting a bucket can add to its error, so only the exact program takes it.
type cost struct {
	line   Line
	groups []summary
}

func (c *cost) Len() int { return len(c.groups) }

func (c *cost) summary(from, to int) (s summary) {
	for i := to - 1; i >= from; i-- {
		s.prepend(&c.groups[i])
	}
	return s
}

func (c *cost) Error(from, to int) float64 {
	s := c.summary(from, to)
	return s.error(c.line)
}

func (c *cost) Sweep(errors []float64) {
	var s summary
	for from := len(errors) - 1; from >= 0; from-- {
		s.prepend(&c.groups[from])
		errors[from] = s.error(c.line)
	}
}
