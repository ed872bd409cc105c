package joint

import (
	"container/heap"
	"math"
	"slices"
	"sort"

	"github.com/pghisto/pghisto/histogram"
)

// part is the rows [from, to) and the smallest box around them, in places.
type part struct {
	from, to int
	lo, hi   [histogram.MaxColumns]int32
	// urgency is 0 if all rows are equal, and infinite while NULLs share a column with values.
	urgency float64
	// The part would be cut after the place cut of this column.
	column int
	cut    int32
}

func (p *part) rows() int { return p.to - p.from }

// partitioner reorders rows so that each part's are adjacent.
type partitioner struct {
	width  int
	places []int32 // row after row
	rulers [][]float64
	// upTo[c][p] is the number of rows with a place of at most p in column c.
	upTo [][]int32
	seen []int32 // scratch space by place, all zero between uses
}

// partition cuts the sample into the given number of parts: fewer if that
// separates all combinations, more if those of NULLs need it.
func partition(sample *histogram.JointSample, parts int) []*part {
	if sample.Len() == 0 {
		return nil
	}
	k := partitioner{width: len(sample.Columns), places: make([]int32, sample.Len()*len(sample.Columns))}
	for c, column := range sample.Places {
		k.rulers = append(k.rulers, ruler(sample.Columns[c]))
		upTo := make([]int32, len(k.rulers[c]))
		for r, place := range column {
			k.places[r*k.width+c] = place
			upTo[place]++
		}
		for place := 1; place < len(upTo); place++ {
			upTo[place] += upTo[place-1]
		}
		k.upTo = append(k.upTo, upTo)
		if len(upTo) > len(k.seen) {
			k.seen = make([]int32, len(upTo))
		}
	}
	queue := byUrgency{k.enclose(0, sample.Len())}
	for queue[0].urgency > 0 && (len(queue) < parts || math.IsInf(queue[0].urgency, 1)) {
		p := queue[0]
		heap.Pop(&queue)
		middle := k.divide(p)
		heap.Push(&queue, k.enclose(p.from, middle))
		heap.Push(&queue, k.enclose(middle, p.to))
	}
	slices.SortFunc(queue, func(a, b *part) int { return a.from - b.from })
	return queue
}

// A column's ruler has three ingredients, one for each way in which queries
// pick their constants. The result hardly depends on the proportions.
const (
	// byRows is for constants taken from rows.
	byRows = 0.4
	// byValues is for constants among the rarer values; it goes by the root of a value's rows.
	byValues = 0.4
	// byTails is for ranges at either end, whose size is spread over orders of magnitude.
	byTails = 0.2
	// smallestTail is the rows below which tails are not told apart.
	smallestTail = 10
)

// ruler returns a position for each place of a column, such that the distance
// between two says how likely a query is to tell them apart.
func ruler(d *histogram.Distribution) []float64 {
	root := func(i int) float64 { return math.Sqrt(d.Counts[i] * d.Distinct(i, i+1)) }
	var rows, roots float64
	for i, count := range d.Counts {
		rows, roots = rows+count, roots+root(i)
	}
	tailSpan := 2 * math.Log(rows/smallestTail+1)
	positions := make([]float64, len(d.Values)+1)
	var below, edge float64
	for i, count := range d.Counts {
		above := max(rows-below-count, 0)
		tail := math.Log1p(count/(below+smallestTail)) + math.Log1p(count/(above+smallestTail))
		width := byRows*count/rows + byValues*root(i)/roots + byTails*tail/tailSpan
		positions[i+1] = edge + width/2
		below, edge = below+count, edge+width
	}
	return positions
}

// enclose returns the part for the rows [from, to).
func (k *partitioner) enclose(from, to int) *part {
	p := &part{from: from, to: to}
	rows := k.places[from*k.width : to*k.width]
	var widest, sides float64
	attention := 1.0
	for c := range k.width {
		lo, hi := rows[c], rows[c]
		for i := c; i < len(rows); i += k.width {
			lo, hi = min(lo, rows[i]), max(hi, rows[i])
		}
		p.lo[c], p.hi[c] = lo, hi
		side := k.rulers[c][hi] - k.rulers[c][lo]
		if lo == 0 && hi > 0 {
			side = math.Inf(1)
		} else if lo < hi {
			lumpiness := k.lumpiness(rows, c, lo, hi)
			side *= lumpiness * lumpiness
		}
		if hi == 0 {
			attention = max(attention, k.nullAttention(c))
		}
		sides += side
		if side > widest {
			widest, p.column = side, c
		}
	}
	// A query cuts the box with a chance that grows with its sides, and is then
	// off by a share of its rows: this is the root of the expected squared error.
	p.urgency = attention * float64(p.rows()) * math.Sqrt(sides)
	if lo, hi, positions := p.lo[p.column], p.hi[p.column], k.rulers[p.column]; lo > 0 && lo < hi {
		middle := (positions[lo] + positions[hi]) / 2
		p.cut = lo + int32(sort.Search(int(hi-lo-1), func(i int) bool { return positions[int(lo)+i+1] > middle }))
	}
	return p
}

// mostAttention keeps a handful of NULLs from taking a cell each.
const mostAttention = 4

// nullAttention returns how much more urgent the rows with a NULL in a column
// are. IS NULL singles them out, so the fewer they are, the more each counts.
func (k *partitioner) nullAttention(column int) float64 {
	upTo := k.upTo[column]
	return min(math.Sqrt(float64(upTo[len(upTo)-1])/float64(upTo[0])), mostAttention)
}

// lumpinessRows is how many of a part's rows are enough to judge its lumpiness.
const lumpinessRows = 1000

// lumpiness returns how much more often two of the rows share a value in a
// column than if they spread from lo to hi as the whole column does: at least 1.
// A lumpy side hides a dependence, so it is cut sooner.
func (k *partitioner) lumpiness(rows []int32, column int, lo, hi int32) float64 {
	upTo := k.upTo[column]
	step := (len(rows)/k.width/lumpinessRows + 1) * k.width
	var n, pairs float64
	for i := column; i < len(rows); i += step {
		place := rows[i]
		pairs += float64(k.seen[place]) / float64(upTo[place]-upTo[place-1])
		k.seen[place]++
		n++
	}
	for i := column; i < len(rows); i += step {
		k.seen[rows[i]] = 0
	}
	return max(pairs*float64(upTo[hi]-upTo[lo-1])/(n*(n-1)/2), 1)
}

// divide moves p's rows up to its cut to the front, and returns where the others start.
func (k *partitioner) divide(p *part) int {
	front, back := p.from, p.to-1
	for {
		for k.places[front*k.width+p.column] <= p.cut {
			front++
		}
		for k.places[back*k.width+p.column] > p.cut {
			back--
		}
		if front > back {
			return front
		}
		a, b := k.places[front*k.width:][:k.width], k.places[back*k.width:][:k.width]
		for c := range a {
			a[c], b[c] = b[c], a[c]
		}
	}
}

// byUrgency is a heap with the most urgent part first.
type byUrgency []*part

func (q byUrgency) Len() int           { return len(q) }
func (q byUrgency) Less(i, j int) bool { return q[i].urgency > q[j].urgency }
func (q byUrgency) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *byUrgency) Push(p any)        { *q = append(*q, p.(*part)) }

func (q *byUrgency) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
