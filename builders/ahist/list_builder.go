package ahist

import (
	"context"
	"math"

	"github.com/pghisto/pghisto/builders/internal/gallop"
	"github.com/pghisto/pghisto/builders/partition"
)

// listBuilder builds each interval list from the one with a bucket less.
type listBuilder struct {
	cost partition.Cost
	// A step that starts at error e reaches up to ratio·e + rise, and none starts
	// above cutoff. These are the paper's ρ, z and Cutoff.
	ratio, rise, cutoff float64
	// slack is the share by which a search for the least error may miss it.
	slack float64
	// link adds the bucket over items [from, to) to a chain.
	link func(previous *chain, from, to int) *chain
	// beaten is scratch space for the steps that can no longer give the least error.
	beaten []int
}

// candidate is a histogram of the items before end: a step of the interval list
// below, and one more bucket unless that step already reaches so far.
type candidate struct {
	via   step
	end   int
	error float64
}

func (b *listBuilder) candidateVia(via step, end int) candidate {
	if via.end >= end {
		return candidate{via, end, via.error}
	}
	return candidate{via, end, via.error + b.cost.Error(via.end, end)}
}

func (b *listBuilder) step(c candidate) step {
	if c.via.end >= c.end {
		return step{c.end, c.error, c.via.buckets}
	}
	return step{c.end, c.error, b.link(c.via.buckets, c.via.end, c.end)}
}

// best returns the paper's ApxErr for the items before end, which must not fall from call to call.
//
// It also removes each step that, with its last bucket, is already worse than the
// step that covers these items without one. Splitting a bucket never adds
// error, so such a step cannot win later either.
func (b *listBuilder) best(below *intervalList, end int) candidate {
	steps := below.steps
	below.guess = min(below.guess, len(steps)-1)
	least, hopeless := b.candidateVia(steps[below.guess], end).error, math.Inf(1)
	i := below.covering(end)
	if i < len(steps) && steps[i].error < least {
		below.guess, least = i, steps[i].error
	}
	if i < len(steps)-1 {
		hopeless = steps[i].error
	} else if i < len(steps) {
		// In a stream the last step may yet rise.
		hopeless = below.ceiling
	}
	b.beaten = b.beaten[:0]
	// An earlier start makes the last bucket no cheaper, so only the steps that
	// leave room for the latest such error can win.
	for last := 0.0; ; {
		i = lastBelow(steps[:i], least*(1-b.slack)-last)
		if i < 0 {
			break
		}
		last = b.cost.Error(steps[i].end, end)
		if e := steps[i].error + last; e < least {
			below.guess, least = i, e
		} else if e > hopeless {
			b.beaten = append(b.beaten, i)
		}
	}
	best := candidate{steps[below.guess], end, least}
	below.remove(b.beaten)
	return best
}

// extend adds steps to s until it covers all items or passes the cutoff.
func (b *listBuilder) extend(ctx context.Context, s, below *intervalList) error {
	n := b.cost.Len()
	for next := b.best(below, s.end()+1); s.end() < n && next.error <= b.cutoff; {
		if err := ctx.Err(); err != nil {
			return err
		}
		if len(s.steps) > 0 && next.error <= s.ceiling {
			s.steps = s.steps[:len(s.steps)-1]
		} else {
			s.ceiling = next.error*b.ratio + b.rise
		}
		var top candidate
		top, next = b.advance(below, next, s.ceiling)
		s.push(b.step(top))
	}
	return nil
}

// advance goes from a candidate to the furthest one within the ceiling, and also
// returns the one after that. It goes as far as the present last bucket allows
// before it searches for a better one.
func (b *listBuilder) advance(below *intervalList, from candidate, ceiling float64) (top, next candidate) {
	for n := b.cost.Len(); ; from = next {
		top = from
		if end := gallop.Last(from.end, n, func(end int) bool { return b.candidateVia(from.via, end).error <= ceiling }); end > from.end {
			top = b.candidateVia(from.via, end)
		}
		if from.end == n {
			return top, next
		}
		next = b.best(below, min(top.end+1, n))
		if top.end < n && next.error <= ceiling {
			continue
		}
		if other := b.candidateVia(next.via, top.end); other.error < top.error {
			top = other
		}
		return top, next
	}
}

// finish adds the last bucket.
func (b *listBuilder) finish(below *intervalList) ([]Bucket, float64) {
	whole := b.step(b.best(below, b.cost.Len()))
	return whole.buckets.list(), whole.error
}
