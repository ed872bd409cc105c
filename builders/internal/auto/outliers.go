package auto

import (
	"slices"

	"github.com/pghisto/pghisto/builders/internal/top"
	"github.com/pghisto/pghisto/histogram"
)

const (
	// outlierRounds bounds the alternation between picking outliers and averaging
	// the rest. The first round removes the head, and the second sees the true level.
	outlierRounds = 4
	// negligible is the factor by which a frequency may be off without being worth a slot.
	negligible = 1.05
)

// outliers returns up to limit entries, in order, whose equality estimates gain
// most from being listed. The planner gives every unlisted value the mean
// frequency of all of them, so that is the estimate to beat: a value can be an
// outlier though its neighbours are like it, and for being rare.
func outliers(d *histogram.Distribution, limit int) (entries []int) {
	all := d.Bucket(0, len(d.Values))
	perRow, perValue := 1/all.Rows, 1/all.Distinct
	gains := make([]float64, len(d.Values))
	level := max(all.Rows/all.Distinct, floorRows)
	for range outlierRounds {
		low, high := level/negligible, level*negligible
		if low <= floorRows {
			low = 0
		}
		for i, rows := range d.Counts {
			gains[i] = 0
			if (rows < low || rows > high) && certain(d, i) {
				// Half of the equalities pick a row, and half a distinct value.
				gains[i] = (rows*perRow + perValue) * loss(level, rows, floorRows)
			}
		}
		best, rest := top.Largest(gains, limit), histogram.Bucket{}
		entries = slices.Grow(entries[:0], min(limit, len(gains)))
		for i, gain := range gains {
			if gain > 0 && best.Take(gain) {
				entries = append(entries, i)
			} else {
				rest.Rows, rest.Distinct = rest.Rows+d.Counts[i], rest.Distinct+d.Distinct(i, i+1)
			}
		}
		next := max(rest.Rows/max(rest.Distinct, 1), floorRows)
		if rest.Distinct == 0 || max(next/level, level/next) < negligible {
			break
		}
		level = next
	}
	return entries
}
