package learn

import (
	"container/heap"
	"math"

	"github.com/pghisto/pghisto/histogram"
)

// piece is a run of atoms on its way to becoming a bucket. Heavy values within it do not count.
type piece struct {
	atoms                 run
	rows, width, distinct float64
	// origin is the prior's bucket that holds all of it, or negative.
	origin int
	// factor is by how much all its atoms were scaled, or NaN if they differ.
	factor float64
	// intact says that it is a whole bucket of the prior, with its shape unchanged.
	intact bool
}

const (
	// leastRows is the size below which a bucket counts as empty.
	leastRows = 0.5
	// sameFactor is the relative difference up to which rounding explains two factors.
	sameFactor = 1e-9
	// negligible is a cost of merging that no query would notice.
	negligible = 1e-3
	// lastResort is added to the cost of merging away a bucket that feedback left alone.
	lastResort = 1e30
)

// assemble turns fitted masses into a histogram of at most the given size.
func (s *seed) assemble(mass []float64, size int) *histogram.Histogram {
	h := &histogram.Histogram{Kind: s.kind, Unseen: s.prior.Unseen}
	if mass[s.null()] >= leastRows {
		h.Nulls = mass[s.null()]
	}
	for i := range s.null() {
		if s.origin[i] == single {
			h.Heavy = append(h.Heavy, histogram.Point{Value: s.cuts[i].value, Rows: mass[i]})
		}
	}
	var last piece
	for _, p := range mergePieces(s.pieces(mass), size-len(h.Heavy)) {
		if p.rows >= leastRows || p.intact {
			h.Buckets, last = s.appendBucket(h.Buckets, last, p), p
		}
	}
	return h
}

// pieces joins the atoms that the fit did not tell apart.
func (s *seed) pieces(mass []float64) (pieces []piece) {
	frequencies := s.frequencies()
	for i := range s.null() {
		if s.origin[i] == single || s.mass[i] == 0 {
			continue
		}
		p := piece{atoms: run{i, i + 1}, rows: mass[i], width: s.mass[i], origin: s.origin[i], factor: mass[i] / s.mass[i]}
		p.distinct = p.rows / frequencies[i]
		if s.kind.Measured() {
			p.width = s.width(i)
		}
		if n := len(pieces) - 1; n >= 0 && pieces[n].origin == p.origin && p.origin != guessed && math.Abs(pieces[n].factor-p.factor) <= sameFactor*p.factor {
			factor := p.factor
			pieces[n] = pieces[n].join(p)
			pieces[n].origin, pieces[n].factor = p.origin, factor
			continue
		}
		pieces = append(pieces, p)
	}
	for i := range pieces {
		p := &pieces[i]
		p.intact = p.origin >= 0 && (i == 0 || pieces[i-1].origin != p.origin) && (i == len(pieces)-1 || pieces[i+1].origin != p.origin)
	}
	return pieces
}

func (p piece) join(next piece) piece {
	return piece{
		atoms: run{p.atoms.from, next.atoms.to}, rows: p.rows + next.rows, width: p.width + next.width,
		distinct: p.distinct + next.distinct, origin: vacant, factor: math.NaN(),
	}
}

// appendBucket adds the bucket for p after the one for the piece before. Both may
// want the value at which they meet, if the value next to it has no name.
func (s *seed) appendBucket(buckets []histogram.Bucket, before, p piece) []histogram.Bucket {
	b := histogram.Bucket{Rows: p.rows, Distinct: max(p.distinct, 1)}
	b.Lo, b.Hi = s.ends(p.atoms)
	if p.intact {
		old := s.prior.Buckets[p.origin]
		b.Lo = old.Lo
		b.Hi = old.Hi
		b.Shape = old.Shape
	}
	if n := len(buckets) - 1; n >= 0 && s.kind.Compare(buckets[n].Hi, b.Lo) >= 0 {
		previous := &buckets[n]
		lower, canRetreat := s.valueBelow(b.Lo, before.atoms)
		higher, canAdvance := s.valueAbove(previous.Hi, p.atoms)
		switch holdsIt := !s.cuts[p.atoms.from-1].above; {
		case holdsIt && canRetreat && s.kind.Compare(previous.Lo, lower) <= 0:
			previous.Hi = lower
		case canAdvance && s.kind.Compare(higher, b.Hi) <= 0:
			b.Lo = higher
		default:
			previous.Rows, previous.Distinct = previous.Rows+b.Rows, previous.Distinct+b.Distinct
			if s.kind.Compare(b.Hi, previous.Hi) > 0 {
				previous.Hi = b.Hi
			}
			return buckets
		}
	}
	if s.kind.Discrete() {
		b.Distinct = min(b.Distinct, s.kind.Distance(b.Lo, b.Hi)+1)
	}
	return append(buckets, b)
}

// valueBelow returns the highest value below v at which some atoms are cut.
func (l *line) valueBelow(v histogram.Value, atoms run) (histogram.Value, bool) {
	for i := min(atoms.to, len(l.cuts)) - 1; i >= max(atoms.from-1, 0); i-- {
		if l.kind.Compare(l.cuts[i].value, v) < 0 {
			return l.cuts[i].value, true
		}
	}
	return v, false
}

// valueAbove returns the lowest value above v at which some atoms are cut.
func (l *line) valueAbove(v histogram.Value, atoms run) (histogram.Value, bool) {
	for i := max(atoms.from-1, 0); i < min(atoms.to, len(l.cuts)); i++ {
		if l.kind.Compare(l.cuts[i].value, v) > 0 {
			return l.cuts[i].value, true
		}
	}
	return v, false
}

// mergeCost is the Poisson deviance of giving two pieces one density, over the
// root of their rows: errors are judged as ratios, so small pieces matter too.
func mergeCost(a, b piece) float64 {
	if a.intact || b.intact {
		return lastResort * (1 + a.rows + b.rows)
	}
	rows, width := a.rows+b.rows, a.width+b.width
	if width == 0 {
		return 0
	}
	var deviance float64
	for _, p := range [...]piece{a, b} {
		if p.rows > 0 {
			deviance += p.rows * math.Log(p.rows/rows*width/max(p.width, width*sliver))
		}
	}
	return deviance / math.Sqrt(rows+1)
}

// mergePieces joins the cheapest neighbours until at most limit are left and no join is free.
func mergePieces(pieces []piece, limit int) []piece {
	next, previous := make([]int, len(pieces)), make([]int, len(pieces))
	version := make([]int, len(pieces))
	var queue mergeQueue
	for i := range pieces {
		previous[i], next[i] = i-1, i+1
		if i+1 < len(pieces) {
			queue = append(queue, merge{mergeCost(pieces[i], pieces[i+1]), i, 0})
		}
	}
	heap.Init(&queue)
	for left := len(pieces); len(queue) > 0 && (left > limit || queue[0].cost < negligible); {
		m := queue.pop()
		if m.version != version[m.left] {
			continue
		}
		i, gone := m.left, next[m.left]
		pieces[i], next[i] = pieces[i].join(pieces[gone]), next[gone]
		version[gone]++
		left--
		if next[i] < len(pieces) {
			previous[next[i]] = i
		}
		for _, j := range [...]int{previous[i], i} {
			if j < 0 {
				continue
			}
			version[j]++
			if next[j] < len(pieces) {
				heap.Push(&queue, merge{mergeCost(pieces[j], pieces[next[j]]), j, version[j]})
			}
		}
	}
	var merged []piece
	for i := 0; i < len(pieces); i = next[i] {
		merged = append(merged, pieces[i])
	}
	return merged
}

// merge offers to join a piece with the next, as they were at some version.
type merge struct {
	cost          float64
	left, version int
}

type mergeQueue []merge

func (q *mergeQueue) Len() int           { return len(*q) }
func (q *mergeQueue) Less(i, j int) bool { return (*q)[i].cost < (*q)[j].cost }
func (q *mergeQueue) Swap(i, j int)      { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *mergeQueue) Push(x any)         { *q = append(*q, x.(merge)) }
func (q *mergeQueue) Pop() any           { *q = (*q)[:len(*q)-1]; return nil }

func (q *mergeQueue) pop() merge {
	top := (*q)[0]
	heap.Pop(q)
	return top
}
