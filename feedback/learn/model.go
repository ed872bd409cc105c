package learn

import (
	"errors"
	"fmt"

	"github.com/pghisto/pghisto/histogram"
)

// MaxBuckets bounds a [Model], whose fit takes the cube of its size in time.
const MaxBuckets = 1024

// Model is buckets that tile one or more domains, each with a count that is not negative.
type Model struct {
	axes    []axis
	buckets []box
	rows    []float64
	// keepsEmpty is set by [Model.KeepingEmpty].
	keepsEmpty bool
}

// box has an interval of whole units for each axis.
type box []interval

func newModel(domains []Domain, observations []Observation, buckets int) (*Model, error) {
	axes, err := newAxes(domains)
	if err != nil {
		return nil, err
	}
	m := &Model{axes: axes}
	if least := len(m.roots()) - m.spare(); buckets < least || buckets > MaxBuckets {
		return nil, fmt.Errorf("these columns take %d to %d buckets, not %d", least, MaxBuckets, buckets)
	}
	return m, checkAll(observations, len(axes))
}

// spare is 1 if a bucket holds the NULLs of a single column, which do not count towards its size.
func (m *Model) spare() int {
	if len(m.axes) == 1 && m.axes[0].Null {
		return 1
	}
	return 0
}

// roots returns the fewest boxes that keep NULLs apart from values.
func (m *Model) roots() []box {
	counts := make([]int, len(m.axes))
	for i := range counts {
		counts[i] = 1
	}
	return m.grid(counts)
}

// locate returns the parts of each axis that filters select.
func (m *Model) locate(filters []histogram.Filter) [][]interval {
	parts := make([][]interval, len(m.axes))
	for i := range parts {
		parts[i] = m.axes[i].parts(filters[i])
	}
	return parts
}

// shares fills in the share of each bucket that filters select.
func (m *Model) shares(filters []histogram.Filter, shares []float64) {
	parts := m.locate(filters)
	for j, b := range m.buckets {
		share := 1.0
		for i := 0; i < len(b) && share > 0; i++ {
			share *= b[i].covered(parts[i]) / b[i].width()
		}
		shares[j] = share
	}
}

// Count estimates the rows that pass filters, of which there is one for each column.
func (m *Model) Count(filters []histogram.Filter) (rows float64) {
	shares := make([]float64, len(m.buckets))
	m.shares(filters, shares)
	for j, share := range shares {
		rows += share * m.rows[j]
	}
	return rows
}

// Histogram returns a model of one column as a histogram.
func (m *Model) Histogram() (*histogram.Histogram, error) {
	if len(m.axes) != 1 {
		return nil, errors.New("a model of several columns is a Joint, not a Histogram")
	}
	h := &histogram.Histogram{Kind: m.axes[0].Kind}
	for j, b := range m.buckets {
		s, last := m.axes[0].span(b[0], m.rows[j]), len(h.Buckets)-1
		if m.rows[j] == 0 {
			s.Distinct = 0
		}
		switch {
		case m.rows[j] == 0 && !m.keepsEmpty:
		case s.Null:
			h.Nulls = m.rows[j]
		case last >= 0 && h.Kind.Compare(h.Buckets[last].Hi, s.Lo) >= 0:
			h.Buckets = separate(h.Kind, h.Buckets, histogram.Bucket{Lo: s.Lo, Hi: s.Hi, Rows: m.rows[j], Distinct: s.Distinct})
		default:
			h.Buckets = append(h.Buckets, histogram.Bucket{Lo: s.Lo, Hi: s.Hi, Rows: m.rows[j], Distinct: s.Distinct})
		}
	}
	return h, h.Validate()
}

// separate appends a bucket that rounding has made touch the last. It starts a
// little later instead, or joins the last if the type has no values in between.
func separate(k histogram.Kind, buckets []histogram.Bucket, b histogram.Bucket) []histogram.Bucket {
	last := &buckets[len(buckets)-1]
	b.Lo = k.Beside(last.Hi, b.Hi)
	if k.Compare(last.Hi, b.Lo) < 0 {
		return append(buckets, b)
	}
	last.Hi = b.Hi
	last.Rows += b.Rows
	last.Distinct += b.Distinct
	return buckets
}

// Joint returns a model of several columns as a histogram.
func (m *Model) Joint() (*histogram.Joint, error) {
	joint := &histogram.Joint{}
	for _, a := range m.axes {
		joint.Kinds = append(joint.Kinds, a.Kind)
	}
	slabs := make([]float64, len(m.axes))
	for j, b := range m.buckets {
		if m.rows[j] == 0 && !m.keepsEmpty {
			continue
		}
		// A side has the distinct values of all rows in its slab, not only of those in this bucket.
		clear(slabs)
		for n, other := range m.buckets {
			for i := range b {
				slabs[i] += m.rows[n] * other[i].covered(b[i:i+1]) / other[i].width()
			}
		}
		cell := histogram.Cell{Rows: m.rows[j]}
		for i := range b {
			cell.Spans = append(cell.Spans, m.axes[i].span(b[i], slabs[i]))
		}
		joint.Cells = append(joint.Cells, cell)
	}
	return joint, joint.Validate()
}
