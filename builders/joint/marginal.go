package joint

import (
	"cmp"
	"slices"

	"github.com/pghisto/pghisto/histogram"
)

const (
	// maxHeavy values of a column keep their own counts: ten years of dates fit.
	maxHeavy = 4000
	// marginalBuckets hold the other values, in equal shares of the rows.
	marginalBuckets = 500
	// standsOut is how many times the mean frequency makes a value heavy when
	// not all fit. Below that, a bucket's mean serves as well.
	standsOut = 2
)

// marginal summarizes one column finely enough to tell how rows spread in a cell.
func marginal(d *histogram.Distribution) histogram.Histogram {
	h := histogram.Histogram{Kind: d.Kind, Nulls: d.Nulls, Unseen: d.Unseen}
	heavy := heavyEntries(d)
	var lightRows float64
	for i, count := range d.Counts {
		if !heavy[i] {
			lightRows += count
		}
	}
	for i, v := range d.Values {
		if heavy[i] {
			h.Heavy = append(h.Heavy, histogram.Point{Value: v, Rows: d.Counts[i]})
			continue
		}
		if n := len(h.Buckets); n == 0 || h.Buckets[n-1].Rows >= lightRows/marginalBuckets {
			h.Buckets = append(h.Buckets, histogram.Bucket{Lo: v})
		}
		b := &h.Buckets[len(h.Buckets)-1]
		b.Hi = v
		b.Rows += d.Counts[i]
		b.Distinct += d.Distinct(i, i+1)
	}
	return h
}

func heavyEntries(d *histogram.Distribution) []bool {
	heavy := make([]bool, len(d.Values))
	threshold := 0.0
	if len(d.Values) > maxHeavy {
		threshold = standsOut * (d.Rows() - d.Nulls) / d.Distinct(0, len(d.Values))
	}
	var candidates []int
	for i, v := range d.Values {
		switch {
		case !d.Kind.Finite(v):
			heavy[i] = true
		case d.Counts[i] > threshold && d.Distinct(i, i+1) < standsOut:
			candidates = append(candidates, i)
		}
	}
	slices.SortStableFunc(candidates, func(a, b int) int { return cmp.Compare(d.Counts[b], d.Counts[a]) })
	for _, i := range candidates[:min(len(candidates), maxHeavy)] {
		heavy[i] = true
	}
	return heavy
}
