package auto

import (
	"cmp"
	"math"
	"slices"
)

const (
	// cutsPerPass is how many cuts are tried, evenly among the queries, before
	// the search narrows to around the best.
	cutsPerPass = 8
	// triedSingly is how many of the likeliest values are tried one by one.
	triedSingly = 4
	// batchShare is the share of a segment's heavy values that may come or go in
	// one move. It keeps the moves few when there are hundreds.
	batchShare = 8
	// longestJoin is the most segments that one move joins: two buckets and a spike between.
	longestJoin = 3
)

// move scores the replacement of some segments, beginning at the given one.
func (l *layout) move(at, replaces int, with ...segment) *move {
	old := l.segments[at : at+replaces]
	m := &move{replaces: replaces, with: with}
	for i := range old {
		m.size -= old[i].size()
	}
	for i := range with {
		m.size += with[i].size()
	}
	m.gain = (totalLoss(old) - totalLoss(with)) / max(math.Abs(float64(m.size)), 1)
	return m
}

func noMove() *move { return &move{gain: math.Inf(-1)} }

func better(a, b *move) *move {
	if b.gain > a.gain {
		return b
	}
	return a
}

// bestGrowth cuts a segment in two, or lists more of its values.
func (l *layout) bestGrowth(at int) *move {
	s := l.segments[at]
	b, ok := l.bucket(s.from, s.to, s.heavy)
	if !ok || b.first == b.last || s.loss == 0 {
		return noMove()
	}
	best := l.move(at, 1, l.bestCut(s, b.last)...)
	for _, entries := range choices(b.misjudged(), len(s.heavy)/batchShare) {
		heavy := slices.Concat(s.heavy, entries)
		slices.Sort(heavy)
		best = better(best, l.move(at, 1, l.segment(s.from, s.to, heavy)))
	}
	return best
}

// bestPruning joins a segment with the next, or stops listing up to limit of its values.
func (l *layout) bestPruning(at, limit int) *move {
	s, best := l.segments[at], noMove()
	if at+1 < len(l.segments) {
		next := l.segments[at+1]
		best = l.move(at, 2, l.segment(s.from, next.to, slices.Concat(s.heavy, next.heavy)))
	}
	if at+2 < len(l.segments) {
		spike, next := l.segments[at+1], l.segments[at+2]
		if b, ok := l.bucket(spike.from, spike.to, spike.heavy); ok && b.first == b.last && certain(l.d, b.first) {
			heavy := slices.Concat(s.heavy, spike.heavy, []int{b.first}, next.heavy)
			slices.Sort(heavy)
			best = better(best, l.move(at, longestJoin, l.segment(s.from, next.to, heavy)))
		}
	}
	b, _ := l.bucket(s.from, s.to, s.heavy)
	ordinary := ranked(s.heavy, func(entry int) float64 { return -l.equalityLoss(entry, b.perValue) })
	for _, entries := range choices(ordinary, min(len(s.heavy)/batchShare, limit)) {
		heavy := slices.DeleteFunc(slices.Clone(s.heavy), func(entry int) bool { return slices.Contains(entries, entry) })
		best = better(best, l.move(at, 1, l.segment(s.from, s.to, heavy)))
	}
	return best
}

// choices returns the sets of entries worth trying: a batch of the first, or else the first few singly.
func choices(entries []int, batch int) (sets [][]int) {
	batch = min(batch, len(entries))
	if batch > 1 {
		return [][]int{entries[:batch]}
	}
	for i := range min(triedSingly, len(entries)) {
		sets = append(sets, entries[i:i+1])
	}
	return sets
}

// ranked returns the entries by falling score.
func ranked(entries []int, score func(entry int) float64) []int {
	type scored struct {
		entry int
		score float64
	}
	all := make([]scored, len(entries))
	for i, entry := range entries {
		all[i] = scored{entry, score(entry)}
	}
	slices.SortFunc(all, func(a, b scored) int { return cmp.Or(cmp.Compare(b.score, a.score), a.entry-b.entry) })
	order := make([]int, len(all))
	for i, s := range all {
		order[i] = s.entry
	}
	return order
}

// equalityLoss weighs the loss of an estimate for an entry by how often it is asked about.
func (t *trial) equalityLoss(entry int, estimate float64) float64 {
	rows := t.d.Counts[entry]
	return (rows/t.total() + 1/float64(t.len())) * loss(estimate, rows, floorRows)
}

// misjudged returns the light entries that queries start at and that could be listed, the worst first.
func (b *bucket) misjudged() []int {
	var entries []int
	for _, q := range b.byStart[b.starts[b.first]:b.starts[b.last+1]] {
		seen := len(entries) > 0 && entries[len(entries)-1] == q.from
		if seen || !certain(b.d, q.from) || b.equalityLoss(q.from, b.perValue) == 0 {
			continue
		}
		if _, listed := slices.BinarySearch(b.heavy, q.from); !listed {
			entries = append(entries, q.from)
		}
	}
	return ranked(entries, func(entry int) float64 { return b.equalityLoss(entry, b.perValue) })
}

// bestCut returns the two halves of s with the least loss that it finds, beginning with a guess.
func (l *layout) bestCut(s segment, guess int) []segment {
	cut := func(at int) []segment {
		i, _ := slices.BinarySearch(s.heavy, at)
		return []segment{l.segment(s.from, at, s.heavy[:i]), l.segment(at, s.to, s.heavy[i:])}
	}
	best := cut(guess)
	for lo, hi := s.from, s.to; hi-lo > 1; {
		tried := l.cutsBetween(lo, hi)
		for _, at := range tried {
			if halves := cut(at); totalLoss(halves) < totalLoss(best) {
				best = halves
			}
		}
		i, found := slices.BinarySearch(tried, best[0].to)
		if i > 0 {
			lo = tried[i-1]
		}
		if found {
			i++
		}
		if i < len(tried) {
			hi = tried[i]
		}
		if len(tried) < 2 || hi-lo <= 2 {
			break
		}
	}
	return best
}

// cutsBetween returns a few entries strictly between lo and hi, in order, with
// about as many queries starting between each two.
func (l *layout) cutsBetween(lo, hi int) (cuts []int) {
	queries := l.byStart[l.starts[lo+1]:l.starts[hi]]
	for i := range cutsPerPass {
		if hi-lo-1 <= cutsPerPass || len(queries) < cutsPerPass {
			cuts = append(cuts, lo+1+(hi-lo-1)*i/cutsPerPass)
		} else {
			cuts = append(cuts, queries[len(queries)*(2*i+1)/(2*cutsPerPass)].from)
		}
	}
	return slices.Compact(cuts)
}
