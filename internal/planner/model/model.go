// Package model models how PostgreSQL's planner estimates from a column's
// statistics, and uses that model to compile a histogram into statistics.
package model

import (
	"slices"
	"sort"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/planner"
)

// Setting is what the planner knows of a column besides its statistics.
type Setting struct {
	Rows float64
	// Live holds the least and greatest value if a btree index lets the planner
	// look them up. They then replace the first and last bound.
	Live []histogram.Value
	// Enum says that Text values are labels, between which nothing is interpolated.
	Enum bool
}

// Model repeats the planner's arithmetic for one column. It is exact but for
// text within a bin under a collation other than C.
type Model struct {
	Setting
	stats *planner.Statistics
	// mcvs ascend; below[i] is the frequency of those before the i-th.
	mcvs  []histogram.Value
	below []float64
	// rest is the share of rows in the bins, and others their distinct count.
	rest, others float64
	// unlisted is the selectivity of any one of those.
	unlisted float64
}

// NewModel returns the model for a column with those statistics.
func NewModel(s *planner.Statistics, setting Setting) *Model {
	order := make([]int, len(s.MCVs))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return s.Kind.Compare(s.MCVs[i], s.MCVs[j]) })
	m := &Model{
		Setting: setting, stats: s, mcvs: make([]histogram.Value, len(order)), below: make([]float64, len(order)+1),
		rest: s.Rest(), others: s.DistinctValues(setting.Rows) - float64(len(order)),
	}
	m.unlisted = s.Unlisted(setting.Rows)
	if n := len(s.Freqs); n > 0 {
		m.unlisted = min(m.unlisted, float64(s.Freqs[n-1]))
	}
	for n, i := range order {
		m.mcvs[n], m.below[n+1] = s.MCVs[i], m.below[n]+float64(s.Freqs[i])
	}
	return m
}

func clamp01(x float64) float64 { return min(max(x, 0), 1) }

// Estimate returns the rows that EXPLAIN shows for f.
func (m *Model) Estimate(f histogram.Filter) float64 {
	return planner.ClampRows(m.Selectivity(f) * m.Rows)
}

// Selectivity returns the share of rows that the planner expects f to select,
// when its equalities are written as one IN and the rest joined by OR.
func (m *Model) Selectivity(f histogram.Filter) float64 {
	equalities, missed := 0.0, 1.0
	for _, r := range f.Ranges {
		if m.stats.Kind.IsPoint(r) {
			equalities += m.equal(r.Lo.Value)
		} else {
			missed *= 1 - m.between(r)
		}
	}
	if f.Null {
		missed *= 1 - float64(m.stats.NullFrac)
	}
	if f.IsAll() {
		return 1
	}
	return 1 - missed*(1-clamp01(equalities))
}

func (m *Model) equal(v histogram.Value) float64 {
	if i, found := slices.BinarySearchFunc(m.mcvs, v, m.stats.Kind.Compare); found {
		return m.below[i+1] - m.below[i]
	}
	return m.unlisted
}

func (m *Model) between(r histogram.Range) float64 {
	// The planner's guesses for a range that comes out empty, and for one far below that.
	const tiny, defaultRange, roundoff = 1e-10, 0.005, -0.01
	switch nulls := float64(m.stats.NullFrac); {
	case r.Lo.Edge == histogram.Unbounded && r.Hi.Edge == histogram.Unbounded:
		return 1 - nulls
	case r.Lo.Edge == histogram.Unbounded:
		return m.inequality(r.Hi, false)
	case r.Hi.Edge == histogram.Unbounded:
		return m.inequality(r.Lo, true)
	default:
		both := m.inequality(r.Lo, true) + m.inequality(r.Hi, false) - 1 + nulls
		if both < roundoff {
			return defaultRange
		}
		return max(both, tiny)
	}
}

// inequality returns the selectivity of everything above end, or below it.
func (m *Model) inequality(end histogram.End, above bool) float64 {
	// With >= and <, a value equal to the end is on its upper side.
	equalIsUpper := above == (end.Edge == histogram.Inclusive)
	isUpper := func(v histogram.Value) bool {
		order := m.stats.Kind.Compare(v, end.Value)
		return order > 0 || order == 0 && equalIsUpper
	}
	listed := m.below[sort.Search(len(m.mcvs), func(i int) bool { return isUpper(m.mcvs[i]) })]
	binned := m.binsBelow(end.Value, isUpper, equalIsUpper)
	if above {
		listed, binned = m.below[len(m.mcvs)]-listed, 1-binned
	}
	return clamp01(listed + m.rest*binned)
}

// binsBelow returns the share of the bins' rows on the lower side of v.
func (m *Model) binsBelow(v histogram.Value, isUpper func(histogram.Value) bool, equalIsUpper bool) float64 {
	n := len(m.stats.Bounds)
	if n < 2 {
		return 0.5
	}
	// An end is looked up only if the search touches it, or if there is one bin.
	lookedUp := m.Live != nil && n == 2
	bound := func(i int) histogram.Value {
		if m.Live != nil && (i == 0 || i == n-1) {
			lookedUp = true
			return m.Live[min(i, 1)]
		}
		return m.stats.Bounds[i]
	}
	i := sort.Search(n, func(i int) bool { return isUpper(bound(i)) })
	bins, share := float64(n-1), float64(min(i, 1))
	if i > 0 && i < n {
		fraction, one := m.binFraction(bound(i-1), bound(i), v), 0.0
		if m.others > 1 {
			one = 1 / m.others
		}
		share = (float64(i-1) + fraction) / bins
		if i == 1 {
			share += one * (1 - fraction)
		}
		if equalIsUpper {
			share -= one
		}
	}
	if lookedUp {
		return clamp01(share)
	}
	// The planner doubts stored ends by a hundredth of a bin.
	doubt := 0.01 / bins
	return min(max(share, doubt), 1-doubt)
}

func (m *Model) binFraction(lo, hi, v histogram.Value) float64 {
	switch k := m.stats.Kind; {
	case k == histogram.UUID || m.Enum || k.Compare(lo, hi) >= 0:
		return 0.5
	case k == histogram.Text:
		return scalarFraction(textScalars(lo.Text, hi.Text, v.Text))
	case k == histogram.Interval:
		return scalarFraction(intervalScalar(lo), intervalScalar(hi), intervalScalar(v))
	default:
		return k.Fraction(lo, hi, v)
	}
}
