package ahist

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/pghisto/pghisto/builders/partition"
)

// Stream keeps a histogram of all the items added so far, without keeping the
// items. It holds O(B² ε⁻¹ log n) boundaries and one block. After an error it
// must not be used again.
type Stream struct {
	listBuilder
	items partition.Growing
	// stairs[k] is for k buckets. The last bucket is added on demand.
	stairs []*intervalList
	// block is how many items wait before the lists are extended, and waiting how many do.
	block, waiting int
	// forgotten is how many items the cost no longer numbers, and tidyAt the length at which it forgets more.
	forgotten, tidyAt int
	// negligible is the share of the whole error below which steps are dropped.
	negligible float64
}

// Step returns the δ with which AHIST-S stays within 1 + epsilon of the least error.
func Step(buckets int, epsilon float64) float64 {
	// The paper's ε/2B is safe only up to ε = 2.5 or so.
	return min(epsilon/2, math.Log1p(epsilon)) / float64(buckets)
}

// NewSmall returns AHIST-S over an empty cost. It keeps errors a factor of
// 1 + delta apart, and ends within (1 + delta)^(buckets - 1) of the least: see
// [Step]. Each item takes O(B² ε⁻¹ log n) evaluations at worst.
func NewSmall(items partition.Growing, buckets int, delta float64) (*Stream, error) {
	if err := cmp.Or(validate(buckets, delta), checkEmpty(items)); err != nil {
		return nil, err
	}
	s := &Stream{items: items, stairs: []*intervalList{emptyList()}, block: 1}
	s.listBuilder = listBuilder{cost: items, ratio: 1 + delta, cutoff: math.Inf(1), link: func(previous *chain, from, to int) *chain {
		fit := items.Fit(from, to)
		return &chain{end: s.forgotten + to, fit: &fit, previous: previous}
	}}
	for range buckets - 1 {
		s.stairs = append(s.stairs, &intervalList{})
	}
	return s, nil
}

// NewBlocked returns AHIST-B over an empty cost. It reads a block of items and
// then searches it for the ends of steps, which takes O(n) time in all once
// blocks are long. The error is at most 1 + epsilon times the least.
func NewBlocked(items partition.Growing, buckets int, epsilon float64, block int) (*Stream, error) {
	if err := validate(buckets, epsilon); err != nil {
		return nil, err
	} else if block < 1 {
		return nil, fmt.Errorf("a block holds at least 1 item, not %d", block)
	}
	// Of the factor 1 + ε, half goes to the steps, a quarter to the searches that
	// skip close steps (the paper's SubQ), and a quarter to dropping low steps.
	b, quarter := float64(buckets), math.Log1p(epsilon)/4
	s, err := NewSmall(items, buckets, math.Expm1(2*quarter/b))
	if err != nil {
		return nil, err
	}
	s.block = block
	s.slack = -math.Expm1(-quarter / b)
	s.negligible = math.Expm1(quarter) / (b * (1 + epsilon))
	return s, nil
}

func checkEmpty(items partition.Growing) error {
	if items.Len() > 0 {
		return errors.New("a stream starts from an empty cost")
	}
	return nil
}

func checkItem(value, weight float64) error {
	if size := value * value * weight; weight > 0 && !math.IsNaN(size) && !math.IsInf(size, 0) {
		return nil
	}
	return fmt.Errorf("an item needs a finite value and a weight above 0, not %v and %v", value, weight)
}

// Add appends an item that stands for weight equal values, usually 1.
func (s *Stream) Add(ctx context.Context, value, weight float64) error {
	if err := checkItem(value, weight); err != nil {
		return err
	}
	s.items.Append(value, weight)
	s.waiting++
	if s.waiting < s.block {
		return nil
	}
	return s.catchUp(ctx)
}

// Histogram returns the buckets of the items so far, and their error. More items may follow.
func (s *Stream) Histogram(ctx context.Context) ([]Bucket, float64, error) {
	if err := s.catchUp(ctx); err != nil || s.items.Len() == 0 {
		return nil, 0, err
	}
	buckets, e := s.finish(s.stairs[len(s.stairs)-1])
	return buckets, e, nil
}

// Steps returns how many steps the lists have, which is what the space grows with.
func (s *Stream) Steps() (steps int) {
	for _, stair := range s.stairs {
		steps += len(stair.steps)
	}
	return steps
}

func (s *Stream) catchUp(ctx context.Context) error {
	if s.waiting == 0 {
		return nil
	}
	s.waiting = 0
	for k, stair := range s.stairs[1:] {
		if err := s.extend(ctx, stair, s.stairs[k]); err != nil {
			return err
		}
	}
	if s.negligible > 0 {
		s.dropLowSteps()
	}
	if s.items.Len() >= s.tidyAt {
		s.tidy()
	}
	return ctx.Err()
}

// dropLowSteps keeps only the last of the steps that have become negligible. The
// whole error never falls, so they stay negligible.
func (s *Stream) dropLowSteps() {
	floor := s.negligible * s.best(s.stairs[len(s.stairs)-1], s.items.Len()).error
	for _, stair := range s.stairs[1:] {
		stair.dropFirst(max(lastBelow(stair.steps, floor), 0))
	}
}

// tidy makes the cost forget the boundaries that end no step.
func (s *Stream) tidy() {
	n := s.items.Len()
	used := make([]bool, n+1)
	used[n] = true
	for _, stair := range s.stairs {
		for _, step := range stair.steps {
			used[step.end] = true
		}
	}
	var boundaries []int
	renumbered := make([]int, n+1)
	for end := range used {
		renumbered[end] = len(boundaries)
		if used[end] {
			boundaries = append(boundaries, end)
		}
	}
	for _, stair := range s.stairs {
		for i, step := range stair.steps {
			stair.steps[i].end = renumbered[step.end]
		}
	}
	s.items.Retain(boundaries)
	s.forgotten += n - s.items.Len()
	// Waiting for as many new items as there are steps pays for the next time.
	s.tidyAt = s.items.Len() + s.Steps()
}
