package spline

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/pghisto/pghisto/builders/classic"
	"github.com/pghisto/pghisto/builders/partition"
)

// Line says how a bucket's line is chosen.
type Line uint8

const (
	// LeastSquares fits the frequencies at their true values.
	LeastSquares Line = iota
	// KeepCount fits them at the evenly spaced values, and so keeps the bucket's
	// COUNT. This is the paper's equation 5.
	KeepCount
	// KeepCountAndSum is the one line that keeps both COUNT and SUM.
	KeepCountAndSum
)

// Model is a choice of line and of the error to minimize. The paper's are:
//
//	LSLS    Model{Line: LeastSquares}
//	LSCG    Model{Line: KeepCount}
//	LSCSG   Model{Line: KeepCountAndSum}
//	LSSCG   Model{Line: KeepCount, Summation: true}
//	LSSCSG  Model{Line: KeepCountAndSum, Summation: true}
type Model struct {
	Line Line
	// Summation multiplies each frequency's error by its value.
	Summation bool
	// Area multiplies it by the distance to the next value.
	Area bool
}

// Data is a distribution.
type Data struct {
	// Values ascend. The i-th is Origin + Values[i], which lets large ones keep their differences.
	Values []float64
	Origin float64
	// Frequencies has the rows of each value.
	Frequencies []float64
	// Weights, unless nil, says how many distinct values each entry stands for.
	Weights []float64
	// Groups, unless nil, has the only places where a bucket may end.
	Groups partition.Ends
}

// Bucket stands for the entries before End that are in no earlier bucket.
type Bucket struct {
	End int
	// Distinct is the number of evenly spaced values, and First and Last are the
	// line's frequencies at the outer two. They can be negative.
	Distinct, First, Last float64
}

// Rows returns the total of the line over the bucket's values.
func (b Bucket) Rows() float64 { return b.Distinct * (b.First + b.Last) / 2 }

// Build returns the histogram of at most the given number of buckets that has
// the least error under the model, and that error.
func Build(ctx context.Context, d Data, m Model, buckets int) ([]Bucket, float64, error) {
	if err := d.validate(); err != nil {
		return nil, 0, err
	}
	if d.Groups == nil {
		d.Groups = partition.Singles(len(d.Values))
	}
	c := &cost{line: m.Line, groups: make([]summary, 0, len(d.Groups))}
	for from, to := range d.Groups.All() {
		var group summary
		for i := to - 1; i >= from; i-- {
			entry := d.summary(i, m)
			group.prepend(&entry)
		}
		c.groups = append(c.groups, group)
	}
	ends, total, err := partition.Optimal(ctx, c, buckets)
	var histogram []Bucket
	for from, to := range ends.All() {
		s := c.summary(from, to)
		slope, middle := s.fit(m.Line)
		half := slope * (s.hi - s.lo) / 2
		histogram = append(histogram, Bucket{End: d.Groups.Start(to), Distinct: s.byValue.weight, First: middle - half, Last: middle + half})
	}
	return histogram, total, err
}

func (d Data) validate() error {
	n := len(d.Values)
	if len(d.Frequencies) != n || d.Weights != nil && len(d.Weights) != n || d.Groups != nil && d.Groups.Start(len(d.Groups)) != n {
		return errors.New("the frequencies, weights and groups must each cover all values")
	}
	for i, v := range d.Values {
		if sum := v + d.Frequencies[i]; math.IsNaN(sum) || math.IsInf(sum, 0) || i > 0 && v < d.Values[i-1] {
			return fmt.Errorf("entry %d is out of order or not finite", i)
		}
	}
	return nil
}

// summary describes the i-th entry.
func (d Data) summary(i int, m Model) summary {
	v := d.Values[i]
	f := d.Frequencies[i]
	weight := 1.0
	emphasis := 1.0
	if d.Weights != nil {
		weight = d.Weights[i]
	}
	if m.Summation {
		emphasis *= d.Origin + v
	}
	if m.Area {
		emphasis *= classic.Spread(d.Values, i) / weight
	}
	return summary{
		lo: v, hi: v,
		byValue: scatter{weight: weight, y: f},
		byRank:  scatter{weight: weight, x: weight / 2, y: f},
		judged:  scatter{weight: weight * emphasis * emphasis, y: f},
	}
}
