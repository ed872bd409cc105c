package ahist

import (
	"slices"
	"sort"

	"github.com/pghisto/pghisto/builders/internal/gallop"
	"github.com/pghisto/pghisto/builders/partition"
)

// intervalList approximates, for one number of buckets, the least error of each prefix of the
// items. That error only rises, so a step function does: each step is one of the paper's intervals.
type intervalList struct {
	// steps ascend strictly in both end and error.
	steps []step
	// ceiling is the highest error that the last step may reach.
	ceiling float64
	// guess is the step that last gave the least error, and so likely will again.
	guess int
}

// step is a histogram of the items before end.
type step struct {
	end     int
	error   float64
	buckets *chain
}

// chain is a list of buckets from the last backwards, so that histograms share their beginnings.
type chain struct {
	end int
	// fit is nil unless the items will be forgotten.
	fit      *partition.Curve
	previous *chain
}

func (c *chain) list() (buckets []Bucket) {
	for ; c != nil; c = c.previous {
		b := Bucket{End: c.end}
		if c.fit != nil {
			b.Fit = *c.fit
		}
		buckets = append(buckets, b)
	}
	slices.Reverse(buckets)
	return buckets
}

// emptyList returns the interval list for no buckets, which covers no items.
func emptyList() *intervalList { return &intervalList{steps: []step{{}}} }

func (s *intervalList) end() int {
	if len(s.steps) == 0 {
		return 0
	}
	return s.steps[len(s.steps)-1].end
}

// covering returns the first step that ends at to or later, or the number of steps.
func (s *intervalList) covering(to int) int {
	return sort.Search(len(s.steps), func(i int) bool { return s.steps[i].end >= to })
}

// push adds a step in place of those that it makes useless.
func (s *intervalList) push(top step) {
	n := len(s.steps)
	for n > 0 && s.steps[n-1].error >= top.error {
		// The new step takes over this one's items, and so its bound.
		n--
		s.ceiling = min(s.ceiling, s.steps[n].error)
	}
	s.steps = append(s.steps[:n], top)
}

// remove deletes the given steps, which descend. It moves the steps before them,
// since those are the ones that removals keep few.
func (s *intervalList) remove(beaten []int) {
	if len(beaten) == 0 {
		return
	}
	guess := s.guess
	for gone, i := range beaten {
		first := 0
		if gone+1 < len(beaten) {
			first = beaten[gone+1] + 1
		}
		copy(s.steps[first+gone+1:], s.steps[first:i])
		if i > guess {
			s.guess++
		}
	}
	s.dropFirst(len(beaten))
}

func (s *intervalList) dropFirst(n int) {
	clear(s.steps[:n])
	s.steps, s.guess = s.steps[n:], max(s.guess-n, 0)
}

// lastBelow returns the last of the steps whose error is below limit, or -1.
func lastBelow(steps []step, limit float64) int {
	last := len(steps) - 1
	if last < 0 || steps[last].error < limit {
		return last
	}
	return last - 1 - gallop.Last(0, last, func(back int) bool { return steps[last-back].error >= limit })
}
