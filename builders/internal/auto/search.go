package auto

import (
	"context"
	"math"
	"slices"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/histogram"
)

const (
	// startFactor is how many times the size merging leaves for the search to choose from.
	startFactor = 4
	// cycles is how often the histogram is grown and pruned back, by growthShare
	// of its size. Further cycles gain under 1%.
	cycles      = 4
	growthShare = 0.5
)

// segment is a stretch of entries: the heavy ones, and one bucket for the rest if there are any.
type segment struct {
	from, to int
	heavy    []int
	loss     float64
	// growth and pruning are the best moves that begin here, once known.
	growth, pruning *move
}

func (s *segment) size() int { return len(s.heavy) + min(s.to-s.from-len(s.heavy), 1) }

// move replaces some neighbouring segments with others.
type move struct {
	replaces int
	with     []segment
	// size is the change of size, and gain the loss removed for each unit of it.
	size int
	gain float64
}

// layout is a histogram under search.
type layout struct {
	*trial
	segments []segment
	size     int
}

// search merges the entries into a few times too many buckets and prunes those
// to size. It then grows and prunes in turn, which moves buckets and heavy
// values to where they remove the most loss.
func search(ctx context.Context, d *histogram.Distribution, size int, seed uint64) (*histogram.Histogram, error) {
	l := &layout{trial: newTrial(d, size, seed)}
	ends, err := merging.Merge(ctx, l.trial, merging.Within(startFactor*size+1, 1, 1))
	if err != nil {
		return nil, err
	}
	for from, to := range ends.All() {
		l.segments = append(l.segments, l.segment(from, to, nil))
	}
	l.size = len(ends)
	var best []segment
	for cycle := range cycles + 1 {
		if cycle > 0 {
			l.grow(ctx, size+int(math.Ceil(growthShare*float64(size)/float64(cycle))))
		}
		l.prune(ctx, size)
		l.slide(ctx)
		if best == nil || totalLoss(l.segments) < totalLoss(best) {
			best = slices.Clone(l.segments)
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	var heavy []int
	ends = ends[:0]
	for _, s := range best {
		heavy, ends = append(heavy, s.heavy...), append(ends, s.to)
	}
	return assemble(d, heavy, ends), nil
}

func totalLoss(segments []segment) (sum float64) {
	for _, s := range segments {
		sum += s.loss
	}
	return sum
}

func (l *layout) segment(from, to int, heavy []int) segment {
	return segment{from: from, to: to, heavy: heavy, loss: l.loss(from, to, heavy)}
}

// grow makes the best moves until the size is reached or nothing gains.
func (l *layout) grow(ctx context.Context, size int) {
	for l.size < size && ctx.Err() == nil {
		at, m := l.best(func(i int) *move {
			s := &l.segments[i]
			if s.growth == nil {
				s.growth = l.bestGrowth(i)
			}
			return s.growth
		})
		if m.gain <= 0 {
			return
		}
		l.apply(at, m)
	}
}

// prune makes the least harmful moves until the size is reached.
func (l *layout) prune(ctx context.Context, size int) {
	for l.size > size && ctx.Err() == nil {
		l.apply(l.best(func(i int) *move {
			s := &l.segments[i]
			if s.pruning == nil || l.size+s.pruning.size < size {
				s.pruning = l.bestPruning(i, l.size-size)
			}
			return s.pruning
		}))
	}
}

func (l *layout) best(moveAt func(int) *move) (at int, best *move) {
	for i := range l.segments {
		if m := moveAt(i); best == nil || m.gain > best.gain {
			at, best = i, m
		}
	}
	return at, best
}

func (l *layout) apply(at int, m *move) {
	l.segments = slices.Replace(l.segments, at, at+m.replaces, m.with...)
	l.size += m.size
	for i := max(at-longestJoin+1, 0); i < at; i++ {
		l.segments[i].pruning = nil
	}
}

// slide moves each boundary to its best place between its neighbours.
func (l *layout) slide(ctx context.Context) {
	for i := 0; i+1 < len(l.segments) && ctx.Err() == nil; i++ {
		left, right := l.segments[i], l.segments[i+1]
		whole := segment{from: left.from, to: right.to, heavy: slices.Concat(left.heavy, right.heavy)}
		halves := l.bestCut(whole, left.to)
		if m := l.move(i, 2, halves...); m.gain > 0 && m.size <= 0 {
			l.apply(i, m)
		}
	}
}
