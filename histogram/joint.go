package histogram

import (
	"errors"
	"fmt"
)

// MaxColumns is the most columns that a [Joint] covers, as many as a
// PostgreSQL statistics object does.
const MaxColumns = 8

// Joint summarizes several columns together. Every row counts towards exactly
// one cell, though the cells' boxes may overlap. Within a cell the columns are
// taken to be independent.
type Joint struct {
	Kinds []Kind
	Cells []Cell
	// Marginals is empty or has a histogram of each column alone. With them, a
	// cell's rows spread over a span as the column's do, rather than evenly.
	Marginals []Histogram
}

// Cell is a box, with one span for each column, and the rows in it.
type Cell struct {
	Spans []Span
	Rows  float64
}

// Span is one side of a cell: NULL, or Distinct values from Lo to Hi.
type Span struct {
	Null     bool
	Lo, Hi   Value
	Distinct float64
}

// Rows returns the number of rows.
func (j *Joint) Rows() (rows float64) {
	for _, c := range j.Cells {
		rows += c.Rows
	}
	return rows
}

// Values returns pointers to all values of one column, so that they can be ranked.
func (j *Joint) Values(column int) []*Value {
	var values []*Value
	for _, c := range j.Cells {
		if s := &c.Spans[column]; !s.Null {
			values = append(values, &s.Lo, &s.Hi)
		}
	}
	if len(j.Marginals) > 0 {
		values = append(values, j.Marginals[column].Values()...)
	}
	return values
}

// Count estimates the rows that pass box, which has one filter for each column.
func (j *Joint) Count(box []Filter) (rows float64) {
	j.eachPassing(box, func(_ *Cell, passing float64) { rows += passing })
	return rows
}

// Avg estimates the mean of one column over the rows that pass box: NaN if
// none has a value there. It fails if the column does not hold numbers.
func (j *Joint) Avg(box []Filter, column int) (float64, error) {
	k := j.Kinds[column]
	if err := k.checkSummable(); err != nil {
		return 0, err
	}
	var rows, sum float64
	j.eachPassing(box, func(c *Cell, passing float64) {
		if s := c.Spans[column]; !s.Null && passing > 0 {
			rows, sum = rows+passing, sum+passing*j.mean(column, s, box[column])
		}
	})
	return sum / rows, nil
}

// mean returns the mean of the values in a span that f, which touches it, selects.
func (j *Joint) mean(column int, s Span, f Filter) float64 {
	k := j.Kinds[column]
	if k.Compare(s.Lo, s.Hi) == 0 {
		return k.number(s.Lo)
	}
	f = k.Intersect(In(Between(s.Lo, s.Hi)), f)
	if len(j.Marginals) > 0 {
		if rows, sum := j.Marginals[column].estimate(f); rows > 0 {
			return sum / rows
		}
	}
	even := Histogram{Kind: k, Buckets: []Bucket{{Lo: s.Lo, Hi: s.Hi, Rows: 1, Distinct: s.Distinct}}}
	rows, sum := even.estimate(f)
	return sum / rows
}

// eachPassing visits the cells that box touches, with how many of their rows pass it.
func (j *Joint) eachPassing(box []Filter, visit func(c *Cell, passing float64)) {
	var filtered []int
	for i, f := range box {
		if !f.IsAll() {
			filtered = append(filtered, i)
		}
	}
cells:
	for n := range j.Cells {
		c := &j.Cells[n]
		// Most cells miss the box, and seeing that is cheaper than any share.
		for _, i := range filtered {
			if !j.Kinds[i].touches(&c.Spans[i], box[i]) {
				continue cells
			}
		}
		passing := c.Rows
		for _, i := range filtered {
			passing *= j.share(i, c.Spans[i], box[i])
		}
		visit(c, passing)
	}
}

func (k Kind) touches(s *Span, f Filter) bool {
	if s.Null {
		return f.Null
	}
	for _, r := range f.Ranges {
		if !k.before(r, s.Hi) && !k.after(r, s.Lo) {
			return true
		}
	}
	return false
}

// share returns the share of a span's rows that f, which touches it, selects.
func (j *Joint) share(column int, s Span, f Filter) (share float64) {
	if s.Null {
		return 1
	}
	k := j.Kinds[column]
	for _, r := range f.Ranges {
		if !k.IsPoint(r) && k.Contains(r, s.Lo) && k.Contains(r, s.Hi) {
			return 1
		}
	}
	if len(j.Marginals) > 0 && k.Compare(s.Lo, s.Hi) < 0 {
		marginal, span := &j.Marginals[column], In(Between(s.Lo, s.Hi))
		if whole := marginal.Count(span); whole > 0 {
			return min(marginal.Count(k.Intersect(span, f))/whole, 1)
		}
	}
	for _, r := range f.Ranges {
		share += k.Share(Bucket{Lo: s.Lo, Hi: s.Hi, Distinct: s.Distinct}, r)
	}
	return min(share, 1)
}

// Validate returns the first way in which j breaks the invariants of its type.
func (j *Joint) Validate() error {
	if err := checkColumnCount(len(j.Kinds)); err != nil {
		return err
	}
	for n, c := range j.Cells {
		if len(c.Spans) != len(j.Kinds) || !isCount(c.Rows) {
			return fmt.Errorf("cell %d has %d sides for %d columns, and %v rows", n+1, len(c.Spans), len(j.Kinds), c.Rows)
		}
		for i, s := range c.Spans {
			if !s.Null && (j.Kinds[i].Compare(s.Lo, s.Hi) > 0 || !isCount(s.Distinct)) {
				return fmt.Errorf("cell %d: side %d ends before it starts, or has no valid distinct count", n+1, i+1)
			}
		}
	}
	if !isCount(j.Rows()) {
		return errors.New("the counts are too large to add up")
	}
	return j.validateMarginals()
}

func (j *Joint) validateMarginals() error {
	if len(j.Marginals) != 0 && len(j.Marginals) != len(j.Kinds) {
		return fmt.Errorf("there are %d marginals for %d columns", len(j.Marginals), len(j.Kinds))
	}
	for i := range j.Marginals {
		if kind := j.Marginals[i].Kind; kind != j.Kinds[i] {
			return fmt.Errorf("marginal %d is of %s values, but its column of %s values", i+1, kind, j.Kinds[i])
		}
		if err := j.Marginals[i].Validate(); err != nil {
			return fmt.Errorf("marginal %d: %w", i+1, err)
		}
	}
	return nil
}
