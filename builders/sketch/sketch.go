package sketch

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
)

// The limits of [Options].
const (
	// DefaultBytes decodes about 1,200 distinct positions exactly in a 64-bit domain.
	DefaultBytes = 1_000_000
	// MinBytes leaves each of 64 levels about a hundred counters.
	MinBytes = 64_000
	// MaxBytes keeps a column's number within the bits that one hash supplies.
	MaxBytes = 64_000_000
	// MaxBits is the width of a position.
	MaxBits = 64
)

// Options fix the shape of a sketch. Only sketches with equal options combine.
type Options struct {
	// Bits sets the domain to [0, 2^Bits). Zero means MaxBits.
	Bits int
	// Bytes bounds the size of the counters. Zero means DefaultBytes.
	Bytes int
	// Seed chooses the hash functions.
	Seed uint64
}

// Sketch summarizes an array of integers, all zero at first. The absolute
// values in the array must add up to less than 2^62 whenever it is decoded.
//
// It holds the array's total, a table for each level of the dyadic tree with
// the differences between the halves of that level's intervals, and samples of
// the positions at falling rates. It is not safe for concurrent updates.
type Sketch struct {
	options Options
	// counters[0] is the total; levels and samples are windows on the rest.
	counters []int64
	// levels[i] is for the intervals of length 2^(i+1).
	levels  []level
	samples []sampleTable
}

// sampleShare is the part of the counters that goes to the samples: a quarter
// recovers 75 to 300 positions, for a distinct count within about 10%.
const sampleShare = 4

const counterBytes = 8

// New returns the sketch of an array of zeros.
func New(options Options) (*Sketch, error) {
	options.Bits, options.Bytes = cmp.Or(options.Bits, MaxBits), cmp.Or(options.Bytes, DefaultBytes)
	if options.Bits < 1 || options.Bits > MaxBits {
		return nil, fmt.Errorf("a sketch's domain takes 1 to %d bits, not %d", MaxBits, options.Bits)
	}
	if options.Bytes < MinBytes || options.Bytes > MaxBytes {
		return nil, fmt.Errorf("a sketch takes %d to %d bytes, not %d", MinBytes, MaxBytes, options.Bytes)
	}
	budget := options.Bytes/counterBytes - 1
	rates := min(maxRates, options.Bits/rateBits+1)
	sampleSize := budget / sampleShare / rates
	sampleSize -= sampleSize % (sampleRows * cellWords)
	sizes, used := levelSizes(options.Bits, budget-rates*sampleSize)

	s := &Sketch{options: options, counters: make([]int64, 1+used+rates*sampleSize)}
	rest, seed := s.counters[1:], mix(options.Seed)
	for i, size := range sizes {
		seed = mix(seed + golden)
		s.levels = append(s.levels, level{cells: rest[:size], seed: seed, direct: fits(options.Bits-1-i, size)})
		rest = rest[size:]
	}
	for range rates {
		seed = mix(seed + golden)
		s.samples = append(s.samples, sampleTable{words: rest[:sampleSize], seed: seed})
		rest = rest[sampleSize:]
	}
	return s, nil
}

// fits reports whether 2^exponent is at most size.
func fits(exponent, size int) bool { return exponent < bits.Len(uint(size)) }

// levelSizes shares the counters evenly, except that a level near the root
// takes no more than one for each of its intervals.
func levelSizes(height, budget int) (sizes []int, used int) {
	sizes = make([]int, height)
	for i := height - 1; i >= 0; i-- {
		share := (budget - used) / (i + 1)
		sizes[i] = share - share%levelRows
		if depth := height - 1 - i; fits(depth, share) {
			sizes[i] = 1 << depth
		}
		used += sizes[i]
	}
	return sizes, used
}

// Options returns the sketch's options, with defaults filled in.
func (s *Sketch) Options() Options { return s.options }

// Bytes returns the size of the counters.
func (s *Sketch) Bytes() int { return len(s.counters) * counterBytes }

// Total returns the sum of the array, exactly.
func (s *Sketch) Total() int64 { return s.counters[0] }

// last returns the highest position.
func (s *Sketch) last() uint64 { return span(s.options.Bits) }

// span returns the distance from the first to the last of 2^height positions.
func span(height int) uint64 { return math.MaxUint64 >> (MaxBits - height) }

func (s *Sketch) checkRange(lo, hi uint64) error {
	if lo > hi {
		return fmt.Errorf("the interval from %d to %d ends before it starts", lo, hi)
	}
	if hi > s.last() {
		return fmt.Errorf("position %d is outside a domain of %d bits: make the sketch with more", hi, s.options.Bits)
	}
	return nil
}

// Update adds delta at one position. It fails if that is outside the domain.
func (s *Sketch) Update(position uint64, delta int64) error {
	if err := s.checkRange(position, position); err != nil {
		return err
	}
	s.apply([]change{{position, delta}})
	return nil
}

type change struct {
	position uint64
	delta    int64
}

// apply makes point updates, and overwrites changes. Neighbours share their
// ancestors, so a batch costs much less than its updates one by one.
func (s *Sketch) apply(changes []change) {
	slices.SortFunc(changes, func(a, b change) int { return cmp.Compare(a.position, b.position) })
	for _, c := range changes {
		s.counters[0] += c.delta
		s.samplePoint(c.position, c.delta)
	}
	for i := range s.levels {
		parents := changes[:0]
		for j := 0; j < len(changes); {
			parent, difference := change{position: changes[j].position >> 1}, int64(0)
			for ; j < len(changes) && changes[j].position>>1 == parent.position; j++ {
				parent.delta += changes[j].delta
				difference += changes[j].delta * sign(changes[j].position)
			}
			s.levels[i].add(parent.position, difference)
			parents = append(parents, parent)
		}
		changes = parents
	}
}

// sign returns 1 if the lowest bit is clear, and otherwise -1.
func sign(bit uint64) int64 { return 1 - 2*int64(bit&1) }

// maxMass leaves the counters a bit for the sign and one to spare.
const maxMass = 1 << 62

// UpdateRange adds delta at every position from lo to hi, both included, in
// about the time of two point updates. It fails if the interval is outside the
// domain, or if it would add 2^62 or more in all.
func (s *Sketch) UpdateRange(lo, hi uint64, delta int64) error {
	if err := s.checkRange(lo, hi); err != nil {
		return err
	}
	if math.Abs(float64(delta))*length(lo, hi) >= maxMass {
		return fmt.Errorf("adding %d to each position from %d to %d would overflow the counters, which hold less than 2^62", delta, lo, hi)
	}
	s.counters[0] += delta * int64(hi-lo+1)
	s.sampleRange(lo, hi, delta)
	// Both halves of an interval inside [lo, hi] gain the same, so only the two at the ends change.
	for i := range s.levels {
		for _, node := range slices.Compact([]uint64{lo >> (i + 1), hi >> (i + 1)}) {
			start := node << (i + 1)
			middle := start + span(i)
			s.levels[i].add(node, delta*(overlap(lo, hi, start, middle)-overlap(lo, hi, middle+1, start+span(i+1))))
		}
	}
	return nil
}

// overlap counts the positions that two intervals share.
func overlap(lo, hi, otherLo, otherHi uint64) int64 {
	lo, hi = max(lo, otherLo), min(hi, otherHi)
	if lo > hi {
		return 0
	}
	return int64(hi - lo + 1)
}

// length counts the positions from lo to hi, which may be all 2^64.
func length(lo, hi uint64) float64 { return float64(hi-lo) + 1 }

// ErrMismatch is returned for sketches that cannot be combined.
var ErrMismatch = errors.New("the sketches were made with different options")

// Add makes s the sketch of the sum of both arrays.
func (s *Sketch) Add(other *Sketch) error { return s.combine(other, 1) }

// Subtract makes s the sketch of its array less the other's.
func (s *Sketch) Subtract(other *Sketch) error { return s.combine(other, -1) }

func (s *Sketch) combine(other *Sketch, factor int64) error {
	if s.options != other.options {
		return fmt.Errorf("%w: %+v and %+v", ErrMismatch, s.options, other.options)
	}
	for i, c := range other.counters {
		s.counters[i] += factor * c
	}
	return nil
}

// Equal reports whether both sketches have the same options and counters.
func (s *Sketch) Equal(other *Sketch) bool {
	return s.options == other.options && slices.Equal(s.counters, other.counters)
}
