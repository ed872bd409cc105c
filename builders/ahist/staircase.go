package ahist

import (
	"context"
	"math"
	"slices"

	"github.com/pghisto/pghisto/builders/internal/gallop"
	"github.com/pghisto/pghisto/builders/partition"
)

// staircase is the paper's interval list. For one number of buckets, it
// approximates the least error of each prefix by that of the next step's end.
// Ends and errors both ascend strictly.
type staircase struct {
	ends   []int
	errors []float64
	chains []*chain
	// ceiling is the highest error that the last step may reach.
	ceiling float64
	// guess is the step that last gave the least error, and so likely will again.
	guess int
}

// chain is a histogram, from its last bucket backwards. Histograms share their beginnings.
type chain struct {
	Bucket
	previous *chain
}

func (c *chain) buckets() (buckets []Bucket) {
	for ; c != nil; c = c.previous {
		buckets = append(buckets, c.Bucket)
	}
	slices.Reverse(buckets)
	return buckets
}

// ground returns the staircase for no buckets, which covers no items.
func ground() *staircase {
	return &staircase{ends: []int{0}, errors: []float64{0}, chains: []*chain{nil}}
}

func (s *staircase) end() int {
	if len(s.ends) == 0 {
		return 0
	}
	return s.ends[len(s.ends)-1]
}

func (s *staircase) keep(from, to int) {
	s.ends, s.errors = s.ends[from:to], s.errors[from:to]
	clear(s.chains[:from])
	s.chains = s.chains[from:to]
}

// climber builds each staircase from the one with a bucket less.
type climber struct {
	cost partition.Cost
	// A step that starts at error e reaches up to ratio·e + rise, and none starts
	// above cutoff. These are the paper's ρ, z and Cutoff.
	ratio, rise, cutoff float64
	// slack is the share by which a search for the least error may miss it.
	slack float64
	// bucket describes items [from, to).
	bucket func(from, to int) Bucket
}

// via returns the error of the first to items if the last bucket starts at the end of the given step.
func (c *climber) via(below *staircase, step, to int) float64 {
	if from := below.ends[step]; from < to {
		return below.errors[step] + c.cost.Error(from, to)
	}
	return below.errors[step]
}

// least returns the paper's ApxErr for the first to items, and leaves its step in below.guess.
func (c *climber) least(below *staircase, to int) float64 {
	best := min(below.guess, len(below.ends)-1)
	least := c.via(below, best, to)
	// Of the steps that end at to or later, the first has the least error.
	step, _ := slices.BinarySearch(below.ends, to)
	if step < len(below.ends) && below.errors[step] < least {
		best, least = step, below.errors[step]
	}
	// An earlier start makes the last bucket no cheaper, so only the steps that
	// leave room for the latest such error can win.
	for last := 0.0; ; {
		if step = lastBelow(below.errors[:step], least*(1-c.slack)-last); step < 0 {
			break
		}
		if last = c.cost.Error(below.ends[step], to); below.errors[step]+last < least {
			best, least = step, below.errors[step]+last
		}
	}
	below.guess = best
	return least
}

// lastBelow returns the index of the last of the ascending errors that is below limit, or -1.
func lastBelow(errors []float64, limit float64) int {
	last := len(errors) - 1
	if last < 0 || errors[last] < limit {
		return last
	}
	return last - 1 - gallop.Last(0, last, func(back int) bool { return errors[last-back] >= limit })
}

// extend adds steps to s until it covers all items or passes the cutoff.
func (c *climber) extend(ctx context.Context, s, below *staircase) error {
	n := c.cost.Len()
	if s.end() == n || len(below.ends) == 0 {
		return nil
	}
	for next := c.least(below, s.end()+1); s.end() < n && next <= c.cutoff; {
		if err := ctx.Err(); err != nil {
			return err
		}
		end, steps := s.end()+1, len(s.ends)
		if steps > 0 && next <= s.ceiling {
			steps--
		} else {
			s.ceiling = next*c.ratio + c.rise
		}
		var top landing
		top, next = c.climb(below, landing{end, below.guess, next}, s.ceiling)
		for steps > 0 && s.errors[steps-1] >= top.error {
			// The new step takes over this one's items, and so its bound.
			steps--
			s.ceiling = min(s.ceiling, s.errors[steps])
		}
		s.keep(0, steps)
		histogram := below.chains[top.via]
		if from := below.ends[top.via]; from < top.end {
			histogram = &chain{c.bucket(from, top.end), histogram}
		}
		s.ends, s.errors, s.chains = append(s.ends, top.end), append(s.errors, top.error), append(s.chains, histogram)
	}
	return nil
}

// landing is the error of the first end items, by way of a step of the staircase below.
type landing struct {
	end, via int
	error    float64
}

// climb goes from a landing to the furthest one within the ceiling, and also
// returns the error one item further on. It goes as far as the present last
// bucket allows before it searches for a better one.
func (c *climber) climb(below *staircase, at landing, ceiling float64) (top landing, next float64) {
	for n := c.cost.Len(); ; at = (landing{top.end + 1, below.guess, next}) {
		top, next = at, math.Inf(1)
		top.end = gallop.Last(at.end, n, func(to int) bool { return c.via(below, at.via, to) <= ceiling })
		if top.end < n {
			if next = c.least(below, top.end+1); next <= ceiling {
				continue
			}
		}
		if top.end > at.end {
			following := below.guess
			below.guess = at.via
			top.error = c.least(below, top.end)
			top.via, below.guess = below.guess, following
		}
		return top, next
	}
}
