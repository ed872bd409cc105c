package auto

import (
	"container/heap"
	"context"
	"math"
	"slices"
	"sort"

	"github.com/pghisto/pghisto/builders/internal/top"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/histogram"
)

const (
	// exactRows is a miscount too small to matter anywhere: a tenth of the q-error's floor.
	exactRows = floorRows / 10
	// fewestRows is the least that an unmeasured bucket aims for: under half of that floor.
	fewestRows = 4
	// binShare is the miscount allowed as a share of all rows: a twentieth of the planner's finest bin.
	binShare = 0.05 / plannerSlots
	// tailShare is the miscount allowed as a share of the rows beyond it.
	tailShare = 0.01
	// narrowRange is the narrowest range, as a share of the span, that is
	// estimated within about rangeShare. It is the width of the planner's finest bin.
	narrowRange = 1.0 / plannerSlots
	rangeShare  = 0.05
	// noiseDeviations is the Kolmogorov-Smirnov bound at 5%: a sample of n rows
	// from a flat bucket seldom strays further than this times √n from it.
	noiseDeviations = 1.36
	// wideGap is the share of the span from which an empty stretch always ends a
	// bucket, if it is also unusualGap times the mean gap, which evenly scattered
	// values reach once in ten million.
	wideGap    = 1e-3
	unusualGap = 16
	// hugeGap is the share from which it does so however few the values are.
	hugeGap = 0.1
	// trimmed is the share of entries at each end that is left out of the span,
	// so that sentinels do not set the scale.
	trimmed = 0.01
	// gapBudget is the share of the buckets that wide gaps may claim outright.
	gapBudget = 0.2
	// lopsided is the least share of a long bucket's entries on each side of a
	// split. It bounds the depth, and so the time to O(n log n).
	lopsided = 1.0 / 8
	// shortBucket is the length up to which any split is cheap.
	shortBucket = 256
	// blurred is the width of a bucket, as a share of its position, at which eight digits are left.
	blurred = 1e-8
	// tailGrowth is the size of an unmeasured bucket as a share of the rows beyond it.
	tailGrowth = 0.1
)

// refine lists the heavy entries, and covers the rest with at most the given number of buckets.
func refine(ctx context.Context, d *histogram.Distribution, heavy []int, buckets int) (*histogram.Histogram, error) {
	if len(heavy) == len(d.Values) {
		return assemble(d, heavy, []int{len(d.Values)}), nil
	}
	c := newCurve(d, heavy)
	var ends []int
	if d.Kind.Measured() {
		ends = c.split(ctx, buckets)
	} else {
		ends = c.equalRows(buckets)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	for i, end := range ends {
		ends[i] = c.entry(end)
	}
	return assemble(d, heavy, ends), nil
}

// curve is the running count of rows over the light entries: those not listed as heavy.
type curve struct {
	d     *histogram.Distribution
	heavy []int
	// rows[i] and distinct[i] add up the entries before the i-th, which lies at at[i].
	// Distinct is nil when every entry is one value.
	at, rows, distinct []float64
	span, unit         float64
}

func newCurve(d *histogram.Distribution, heavy []int) *curve {
	n := len(d.Values) - len(heavy)
	c := &curve{d: d, heavy: heavy, rows: make([]float64, 1, n+1), unit: sampleUnit(d)}
	if d.Spread != nil {
		c.distinct = make([]float64, 1, n+1)
	}
	if d.Kind.Measured() {
		c.at = make([]float64, 0, n)
	}
	for i, rows := range d.Counts {
		if len(heavy) > 0 && heavy[0] == i {
			heavy = heavy[1:]
			continue
		}
		if c.distinct != nil {
			c.distinct = append(c.distinct, c.distinct[c.len()]+d.Spread[i])
		}
		c.rows = append(c.rows, c.rows[c.len()]+rows)
		if c.at != nil {
			c.at = append(c.at, position(d, d.Values[i]))
		}
	}
	if margin := int(trimmed * float64(n)); c.at != nil {
		c.span = c.at[n-1-margin] - c.at[margin]
	}
	return c
}

func (c *curve) len() int       { return len(c.rows) - 1 }
func (c *curve) total() float64 { return c.rows[c.len()] }

// entry returns the index in the distribution of the i-th light entry.
func (c *curve) entry(i int) int {
	return i + sort.Search(len(c.heavy), func(h int) bool { return c.heavy[h]-h > i })
}

// sharpen measures entries [from, to) from the first of them, if they are so far
// from the origin that their positions have lost the distances between them.
func (c *curve) sharpen(from, to int) {
	if c.at[to-1]-c.at[from] >= blurred*math.Abs(c.at[from]) {
		return
	}
	entry := c.entry(from)
	origin, heavy := c.d.Values[entry], c.heavy[entry-from:]
	for i := from; i < to; i, entry = i+1, entry+1 {
		for len(heavy) > 0 && heavy[0] == entry {
			entry, heavy = entry+1, heavy[1:]
		}
		c.at[i] = c.d.Kind.Distance(origin, c.d.Values[entry])
	}
}

// equalRows cuts values without distances. Nothing is known inside their buckets,
// so each holds as few rows as the number allows, and fewer towards the tails.
func (c *curve) equalRows(buckets int) (ends []int) {
	// The tails take a few more than the even share, which each retry makes room for.
	const retryGrowth = 1.02
	for depth := max(c.total()/float64(buckets), fewestRows); ; depth *= retryGrowth {
		ends = ends[:0]
		least := max(fewestRows, depth*depth/c.total()*tailGrowth)
		for from := 0; from < c.len(); from = ends[len(ends)-1] {
			tail := min(c.rows[from], c.total()-c.rows[from])
			// Aiming half an entry short rounds to the nearest end.
			goal := c.rows[from] + min(depth, max(tail*tailGrowth, least)) - (c.rows[from+1]-c.rows[from])/2
			step, _ := slices.BinarySearch(c.rows[from+1:c.len()], goal)
			ends = append(ends, from+1+step)
		}
		if len(ends) <= buckets {
			return ends
		}
	}
}

// split starts from the wide gaps, and splits the bucket that miscounts worst
// until all are within their tolerance or no more are allowed.
func (c *curve) split(ctx context.Context, buckets int) []int {
	ends := c.gaps(int(gapBudget * float64(buckets)))
	var queue splits
	consider := func(from, to int) {
		if s := c.bestSplit(from, to); s.urgency > 0 {
			heap.Push(&queue, s)
		}
	}
	for from, to := range ends.All() {
		consider(from, to)
	}
	for len(ends) < buckets && len(queue) > 0 && ctx.Err() == nil {
		s := queue[0]
		heap.Pop(&queue)
		ends = append(ends, s.at)
		consider(s.from, s.at)
		consider(s.at, s.to)
	}
	slices.Sort(ends)
	return ends
}

// gaps returns the partition at the widest empty stretches, up to limit of them.
func (c *curve) gaps(limit int) (ends partition.Ends) {
	least := c.span * min(max(wideGap, unusualGap/float64(c.len())), hugeGap)
	var after []int
	var widths []float64
	for i := 1; i < c.len(); i++ {
		if width := c.at[i] - c.at[i-1]; width > least {
			after, widths = append(after, i), append(widths, width)
		}
	}
	widest := top.Largest(widths, limit)
	for i, width := range widths {
		if widest.Take(width) {
			ends = append(ends, after[i])
		}
	}
	return append(ends, c.len())
}

// split is the proposal to cut the bucket [from, to) before entry at.
type split struct {
	from, at, to int
	// urgency is 0 for a bucket that is good enough.
	urgency float64
}

// bestSplit finds where the true running count strays furthest from the bucket's straight line.
func (c *curve) bestSplit(from, to int) split {
	n := to - from
	if n < 2 {
		return split{}
	}
	c.sharpen(from, to)
	rows := c.rows[to] - c.rows[from]
	distinct := float64(n)
	width := c.at[to-1] - c.at[from]
	if c.distinct != nil {
		distinct = c.distinct[to] - c.distinct[from]
	}
	line := line{curve: c, from: from, perValue: rows / distinct}
	if width > 0 {
		line.slope = min((rows-line.perValue)/width, math.MaxFloat64)
	}
	margin := 1
	if n > shortBucket {
		margin = int(lopsided * float64(n))
	}
	miss, at := line.worst(from+margin, to-margin+1)
	head, _ := line.worst(from+1, from+margin)
	tail, _ := line.worst(to-margin+1, to)
	miss = max(miss, head, tail) - noiseDeviations*math.Sqrt(rows*c.unit)
	beyond := min(c.rows[from], c.total()-c.rows[to])
	tolerance := max(exactRows, min(binShare*c.total(), tailShare*beyond, rangeShare*line.slope*narrowRange*c.span))
	if miss <= tolerance {
		return split{}
	}
	return split{from: from, at: at, to: to, urgency: c.urgency(miss, rows, width, beyond)}
}

// urgency is the squared relative error of the ranges that end in a bucket,
// times their share of all ranges by rank, by value and from a tail.
func (c *curve) urgency(miss, rows, width, beyond float64) float64 {
	share := rows / c.total()
	if c.span > 0 {
		share += min(width/c.span, 1)
	}
	inside, outside := miss/(rows+floorRows), miss/(beyond+miss+floorRows)
	return share*inside + outside*outside*rows/(beyond+rows)
}

// line is the running count that a bucket implies.
type line struct {
	*curve
	from            int
	slope, perValue float64
}

// worst returns the largest miscount in the gaps before entries [lo, hi), as
// the mean of those at a gap's two ends, and the entry after that gap.
func (l line) worst(lo, hi int) (miss float64, at int) {
	origin, base := l.at[l.from], l.rows[l.from]
	at, previous := lo, (l.at[lo-1]-origin)*l.slope
	rows := l.rows[lo:hi]
	for i, x := range l.at[lo:hi] {
		// Across the gap the truth stays put, while the line runs from just after one entry to just before the next.
		next, truth := (x-origin)*l.slope, rows[i]-base
		if m := math.Abs(next-truth) + math.Abs(previous+l.perValue-truth); m > miss {
			miss, at = m, lo+i
		}
		previous = next
	}
	return miss / 2, at
}

// splits is a heap, most urgent first.
type splits []split

func (s splits) Len() int           { return len(s) }
func (s splits) Less(i, j int) bool { return s[i].urgency > s[j].urgency }
func (s splits) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
func (s *splits) Push(x any)        { *s = append(*s, x.(split)) }

// Pop returns nothing, since callers read the top first.
func (s *splits) Pop() any {
	*s = (*s)[:len(*s)-1]
	return nil
}
