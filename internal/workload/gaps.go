package workload

import "github.com/pghisto/pghisto/histogram"

const (
	// gapShare is how much of a column's span an empty stretch must cover to be
	// asked about on purpose. It also keeps such stretches few.
	gapShare = 0.1
	// leastGapShare tells a gap from the column's own rhythm, such as nights and weekends.
	leastGapShare = 0.01
)

// Gaps returns a probe for the inside of each wide empty stretch between
// values. The way from the finite values to an infinity or NaN is one.
func Gaps(d *histogram.Distribution) []Probe { return gaps(d, gapShare) }

// HasGap reports whether an empty stretch is wide enough for whole queries to fall into it.
func HasGap(d *histogram.Distribution) bool { return len(gaps(d, leastGapShare)) > 0 }

func gaps(d *histogram.Distribution, share float64) (probes []Probe) {
	g := newGenerator(d, 0)
	first, last := g.finite.from, g.finite.to-1
	if !d.Kind.Measured() || last <= first {
		return nil
	}
	span := d.Kind.Distance(d.Values[first], d.Values[last])
	for i := max(first, 1); i < min(last+2, len(d.Values)); i++ {
		lo, hi := d.Values[i-1], d.Values[i]
		var inside histogram.Range
		switch {
		case i == first || i > last:
			inside = histogram.Between(lo, hi)
			inside.Lo.Edge, inside.Hi.Edge = histogram.Exclusive, histogram.Exclusive
		case d.Kind.Distance(lo, hi) >= share*span:
			const margin = 0.01
			inside = histogram.Between(d.Kind.Interpolate(lo, hi, margin), d.Kind.Interpolate(lo, hi, 1-margin))
		default:
			continue
		}
		if p := g.probe(inside); p.Rows == 0 {
			probes = append(probes, p)
		}
	}
	return probes
}
