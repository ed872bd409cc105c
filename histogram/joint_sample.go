package histogram

import (
	"errors"
	"fmt"
)

// JointSample holds rows of several columns, each value as its place among its
// column's values. All rows stand for equally many rows of the table.
//
// The rows (7, NULL), (3, true) have the columns {3, 7} and {true}, and the
// places [2, 1] and [0, 1].
type JointSample struct {
	// Columns has the distribution of each column, scaled up to the table.
	Columns []*Distribution
	// Places[c][r] is 0 if column c of row r is NULL, and else 1 + the index of
	// its value in Columns[c].
	Places [][]int32
}

// Len returns the number of rows in the sample.
func (s *JointSample) Len() int { return len(s.Places[0]) }

// Scale returns how many rows of the table each row of the sample stands for.
func (s *JointSample) Scale() float64 {
	if s.Len() == 0 {
		return 1
	}
	return s.Columns[0].Rows() / float64(s.Len())
}

// Validate returns the first way in which s breaks the invariants of its type.
func (s *JointSample) Validate() error {
	if err := checkColumnCount(len(s.Columns)); err != nil {
		return err
	}
	if len(s.Places) != len(s.Columns) {
		return errors.New("a sample needs one list of places for each column")
	}
	for c, places := range s.Places {
		if len(places) != s.Len() {
			return fmt.Errorf("column %d has %d rows, but the first has %d", c+1, len(places), s.Len())
		}
		for r, place := range places {
			if place < 0 || int(place) > len(s.Columns[c].Values) {
				return fmt.Errorf("row %d: column %d has no value in place %d", r+1, c+1, place)
			}
		}
	}
	return nil
}

// NewJointSample ranks rows that were read in full. Each row has a value for
// each kind, nil for NULL.
func NewJointSample(kinds []Kind, rows [][]*Value) (*JointSample, error) {
	if err := checkColumnCount(len(kinds)); err != nil {
		return nil, err
	}
	s := &JointSample{}
	for c, kind := range kinds {
		var values []Value
		var counts []float64
		for r, row := range rows {
			if len(row) != len(kinds) {
				return nil, fmt.Errorf("row %d has %d values for %d columns", r+1, len(row), len(kinds))
			}
			if row[c] != nil {
				values, counts = append(values, *row[c]), append(counts, 1)
			}
		}
		d, err := NewDistribution(kind, values, counts)
		if err != nil {
			return nil, err
		}
		d.Nulls = float64(len(rows) - len(values))
		places := make([]int32, len(rows))
		for r, row := range rows {
			if row[c] != nil {
				_, after := kind.Locate(Equal(*row[c]), len(d.Values), func(i int) Value { return d.Values[i] })
				places[r] = int32(after)
			}
		}
		s.Columns, s.Places = append(s.Columns, d), append(s.Places, places)
	}
	return s, nil
}

func checkColumnCount(n int) error {
	if n < 2 || n > MaxColumns {
		return fmt.Errorf("a histogram over several columns has 2 to %d of them, not %d", MaxColumns, n)
	}
	return nil
}
