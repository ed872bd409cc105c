package histogram

import "fmt"

// MaxColumns is the most columns that a [Joint] covers, as many as a
// PostgreSQL statistics object does.
const MaxColumns = 8

// Joint summarizes several columns together. Every row counts towards exactly
// one cell, though the cells' boxes may overlap. Within a cell the columns are
// taken to be independent.
type Joint struct {
	Kinds []Kind
	Cells []Cell
}

// Cell is a box, with one span for each column, and the rows in it.
type Cell struct {
	Spans []Span
	Rows  float64
}

// Span is one side of a cell: NULL, or Distinct values evenly spaced from Lo to Hi.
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
	return values
}

// Count estimates the rows that pass box, which has one filter for each column.
func (j *Joint) Count(box []Filter) (rows float64) {
	for _, c := range j.Cells {
		passing := c.Rows
		for i := 0; i < len(box) && passing > 0; i++ {
			passing *= j.Kinds[i].spanShare(c.Spans[i], box[i])
		}
		rows += passing
	}
	return rows
}

func (k Kind) spanShare(s Span, f Filter) (share float64) {
	if s.Null {
		if f.Null {
			return 1
		}
		return 0
	}
	for _, r := range f.Ranges {
		share += k.Share(Bucket{Lo: s.Lo, Hi: s.Hi, Distinct: s.Distinct}, r)
	}
	return min(share, 1)
}

// Validate returns the first way in which j breaks the invariants of its type.
func (j *Joint) Validate() error {
	if len(j.Kinds) < 2 || len(j.Kinds) > MaxColumns {
		return fmt.Errorf("a histogram over several columns has 2 to %d of them, not %d", MaxColumns, len(j.Kinds))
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
	return nil
}
