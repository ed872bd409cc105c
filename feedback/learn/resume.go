package learn

import (
	"fmt"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

// KeepingEmpty returns m such that its histogram also lists the buckets without
// rows. [ModelOf] needs those, since rows may turn up in them later.
func (m *Model) KeepingEmpty() *Model {
	keeping := *m
	keeping.keepsEmpty = true
	return &keeping
}

// ModelOf returns the model that [Model.Histogram] made h from, so that it can go on learning.
func ModelOf(h *histogram.Histogram) (*Model, error) {
	if err := h.Validate(); err != nil {
		return nil, err
	}
	var cells []histogram.Cell
	for _, b := range h.Buckets {
		cells = append(cells, histogram.Cell{Spans: []histogram.Span{{Lo: b.Lo, Hi: b.Hi, Distinct: b.Distinct}}, Rows: b.Rows})
	}
	if h.Nulls > 0 {
		cells = append(cells, histogram.Cell{Spans: []histogram.Span{{Null: true}}, Rows: h.Nulls})
	}
	return modelOfCells([]histogram.Kind{h.Kind}, cells)
}

// ModelOfJoint is [ModelOf] for the result of [Model.Joint].
func ModelOfJoint(j *histogram.Joint) (*Model, error) {
	if err := j.Validate(); err != nil {
		return nil, err
	}
	return modelOfCells(j.Kinds, j.Cells)
}

func modelOfCells(kinds []histogram.Kind, cells []histogram.Cell) (*Model, error) {
	if len(cells) > MaxBuckets+1 {
		return nil, fmt.Errorf("a model has at most %d buckets, not %d", MaxBuckets, len(cells))
	}
	domains := make([]Domain, len(kinds))
	for i, k := range kinds {
		domains[i] = domainOfCells(k, cells, i)
	}
	axes, err := newAxes(domains)
	if err != nil {
		return nil, err
	}
	m := &Model{axes: axes}
	for _, c := range cells {
		b := make(box, len(axes))
		for i := range axes {
			b[i] = axes[i].unitsOf(c.Spans[i])
		}
		m.buckets, m.rows = append(m.buckets, b), append(m.rows, c.Rows)
	}
	return m, nil
}

func domainOfCells(k histogram.Kind, cells []histogram.Cell, column int) Domain {
	d := Domain{Kind: k}
	// A side has the distinct values of all the cells that share it.
	rowsOf := map[histogram.Span]float64{}
	for _, c := range cells {
		if s := c.Spans[column]; s.Null {
			d.Null = true
		} else {
			d.Values = append(d.Values, s.Lo, s.Hi)
			rowsOf[s] += c.Rows
		}
	}
	for s, rows := range rowsOf {
		if s.Distinct > 1 && (d.Frequency == 0 || rows/s.Distinct < d.Frequency) {
			d.Frequency = rows / s.Distinct
		}
	}
	slices.SortFunc(d.Values, k.Compare)
	d.Values = slices.CompactFunc(d.Values, func(a, b histogram.Value) bool { return k.Compare(a, b) == 0 })
	return d
}

// unitsOf undoes [axis.span].
func (a *axis) unitsOf(s histogram.Span) interval {
	if s.Null {
		return interval{a.size, a.size + 1}
	}
	lo := min(math.Round(a.position(cut{value: s.Lo})), a.size-1)
	return interval{lo, max(math.Ceil(a.position(cut{value: s.Hi, above: true})), lo+1)}
}

// anchorWeight is too little to stand against an observation.
const anchorWeight = 1e-3

// Anchors returns a faint observation of each bucket's count. Given to [Model.Online]
// as part of the past, they keep the counts of which no other observation speaks.
func (m *Model) Anchors() []Observation {
	anchors := make([]Observation, len(m.buckets))
	for j, b := range m.buckets {
		box := make([]histogram.Filter, len(b))
		for i := range b {
			if s := m.axes[i].span(b[i], 0); s.Null {
				box[i].Null = true
			} else {
				box[i] = histogram.In(histogram.Between(s.Lo, s.Hi))
			}
		}
		anchors[j] = Observation{Box: box, Rows: m.Count(box), Weight: anchorWeight}
	}
	return anchors
}
