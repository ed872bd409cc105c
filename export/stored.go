package export

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
)

// Stored is one version of a histogram, with how it came about.
type Stored struct {
	pgsource.Subject
	// Version counts from 1 for each subject. [Save] sets it.
	Version   int
	CreatedAt time.Time
	Method    string
	// Sample says what was read, and SampleRows how many rows that was.
	Sample     string
	SampleRows float64
	// Exact says that every row was read and every value counted.
	Exact bool
	// Options lets the command that built it do so again.
	Options json.RawMessage
	// Changes is the server's count of changed rows when the table was read.
	Changes int64
	SSE     float64
	// Width is the mean size of a value in bytes, or 0 if unknown.
	Width int
	// Histogram is set for one column, and Joint for several.
	Histogram *histogram.Histogram
	Joint     *histogram.Joint
	// Probes are queries with known answers, by which an apply is judged.
	Probes []workload.Probe
}

// Rows returns the number of rows that s describes.
func (s *Stored) Rows() float64 {
	if s.Joint != nil {
		return s.Joint.Rows()
	}
	return s.Histogram.Rows()
}

// Size returns the number of buckets or cells.
func (s *Stored) Size() int {
	if s.Joint != nil {
		return len(s.Joint.Cells)
	}
	return s.Histogram.Size()
}

// Count estimates the rows that pass box, which has a filter for each column.
func (s *Stored) Count(box []histogram.Filter) float64 {
	if s.Joint != nil {
		return s.Joint.Count(box)
	}
	return s.Histogram.Count(box[0])
}

// Values returns pointers to all values of one column, so that they can be ranked.
func (s *Stored) Values(column int) []*histogram.Value {
	var values []*histogram.Value
	if s.Joint != nil {
		values = s.Joint.Values(column)
	} else {
		values = s.Histogram.Values()
	}
	for _, p := range s.Probes {
		values = append(values, p.Box[column].Values()...)
	}
	return values
}

// Rank has the server order s's text values, and then validates s.
func (s *Stored) Rank(ctx context.Context, tx *pgsource.Tx) error {
	for i, c := range s.Columns {
		if c.Kind == histogram.Text {
			if err := tx.Rank(ctx, c, s.Values(i)); err != nil {
				return err
			}
		}
	}
	return s.validate()
}

func (s *Stored) validate() error {
	var kinds []histogram.Kind
	var err error
	switch {
	case s.Joint != nil:
		kinds, err = s.Joint.Kinds, s.Joint.Validate()
	case s.Histogram != nil:
		kinds, err = []histogram.Kind{s.Histogram.Kind}, s.Histogram.Validate()
	}
	if len(kinds) != len(s.Columns) {
		return errors.New("the histogram is not of as many columns as its target")
	}
	for i, c := range s.Columns {
		if c.Kind != kinds[i] {
			return fmt.Errorf("the histogram holds %s values, but %s has type %s", kinds[i], c, c.Type)
		}
	}
	return err
}
