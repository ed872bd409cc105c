package ahist

import (
	"context"
	"math"

	"github.com/pghisto/pghisto/builders/internal/gallop"
	"github.com/pghisto/pghisto/builders/partition"
)

// climber builds each staircase from the one with a bucket less.
type climber struct {
	cost partition.Cost
	// A step that starts at error e reaches up to ratio·e + rise, and none starts
	// above cutoff. These are the paper's ρ, z and Cutoff.
	ratio, rise, cutoff float64
	// slack is the share by which a search for the least error may miss it.
	slack float64
	// link adds the bucket over items [from, to) to a chain.
	link   func(previous *chain, from, to int) *chain
	doomed []int
}

// landing is a histogram of the items before end: a step of the staircase
// below, and one more bucket unless that step already reaches so far.
type landing struct {
	via   step
	end   int
	error float64
}

func (c *climber) land(via step, end int) landing {
	if via.end >= end {
		return landing{via, end, via.error}
	}
	return landing{via, end, via.error + c.cost.Error(via.end, end)}
}

func (c *climber) step(l landing) step {
	if l.via.end >= l.end {
		return step{l.end, l.error, l.via.buckets}
	}
	return step{l.end, l.error, c.link(l.via.buckets, l.via.end, l.end)}
}

// best returns the paper's ApxErr for the items before end, which must not fall from call to call.
//
// It also removes each step that, with its last bucket, is already worse than the
// step that covers these items without one. Splitting a bucket never adds
// error, so such a step cannot win later either.
func (c *climber) best(below *staircase, end int) landing {
	steps := below.steps
	below.guess = min(below.guess, len(steps)-1)
	least, hopeless := c.land(steps[below.guess], end).error, math.Inf(1)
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
	c.doomed = c.doomed[:0]
	// An earlier start makes the last bucket no cheaper, so only the steps that
	// leave room for the latest such error can win.
	for last := 0.0; ; {
		if i = lastBelow(steps[:i], least*(1-c.slack)-last); i < 0 {
			break
		}
		last = c.cost.Error(steps[i].end, end)
		if e := steps[i].error + last; e < least {
			below.guess, least = i, e
		} else if e > hopeless {
			c.doomed = append(c.doomed, i)
		}
	}
	best := landing{steps[below.guess], end, least}
	below.remove(c.doomed)
	return best
}

// extend adds steps to s until it covers all items or passes the cutoff.
func (c *climber) extend(ctx context.Context, s, below *staircase) error {
	n := c.cost.Len()
	for next := c.best(below, s.end()+1); s.end() < n && next.error <= c.cutoff; {
		if err := ctx.Err(); err != nil {
			return err
		}
		if len(s.steps) > 0 && next.error <= s.ceiling {
			s.steps = s.steps[:len(s.steps)-1]
		} else {
			s.ceiling = next.error*c.ratio + c.rise
		}
		var top landing
		top, next = c.climb(below, next, s.ceiling)
		s.push(c.step(top))
	}
	return nil
}

// climb goes from a landing to the furthest one within the ceiling, and also
// returns the one after that. It goes as far as the present last bucket allows
// before it searches for a better one.
func (c *climber) climb(below *staircase, from landing, ceiling float64) (top, next landing) {
	for n := c.cost.Len(); ; from = next {
		top = from
		if end := gallop.Last(from.end, n, func(end int) bool { return c.land(from.via, end).error <= ceiling }); end > from.end {
			top = c.land(from.via, end)
		}
		if from.end == n {
			return top, next
		}
		if next = c.best(below, min(top.end+1, n)); top.end < n && next.error <= ceiling {
			continue
		}
		if other := c.land(next.via, top.end); other.error < top.error {
			top = other
		}
		return top, next
	}
}

// finish adds the last bucket.
func (c *climber) finish(below *staircase) ([]Bucket, float64) {
	whole := c.step(c.best(below, c.cost.Len()))
	return whole.buckets.list(), whole.error
}
