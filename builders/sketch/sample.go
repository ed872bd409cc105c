package sketch

import (
	"cmp"
	"math/bits"
	"slices"
)

const (
	// rateBits makes each sample a quarter of the one before.
	rateBits = 2
	// maxRates reaches one position in 4^13, enough for ten billion distinct ones.
	maxRates = 14
	// sampleRows of three let a table give back the most keys: 0.8 a cell.
	sampleRows = 3
	// cellWords are a sum of amounts and a sum for each half of the keys.
	cellWords = 3
	halfBits  = 32
	lowHalf   = 1<<halfBits - 1
)

// sampleTable holds a sample of the array in an invertible Bloom lookup table.
// The sample at a rate r has one position from each block of 4^r, chosen among
// those of the rate before. An interval of the array is then an interval of
// blocks, so the table stores edges: how much the sample rises at a block.
type sampleTable struct {
	words []int64
	seed  uint64
}

// quarter returns the quarter of a block from which the block's position comes.
func (t *sampleTable) quarter(block uint64) uint64 {
	return mix(block^t.seed) % (1 << rateBits)
}

// tags returns the halves of a key, each under a checksum.
func (t *sampleTable) tags(key uint64) (low, high int64) {
	check := mix(key + t.seed)
	return int64(key&lowHalf | check<<halfBits), int64(key>>halfBits | check&^lowHalf)
}

func (t *sampleTable) add(key uint64, amount int64) {
	low, high := t.tags(key)
	width := uint64(len(t.words) / cellWords / sampleRows)
	hash := key - t.seed
	for row := range uint64(sampleRows) {
		hash = mix(hash + golden)
		cell := t.words[(row*width+(hash>>halfBits)*width>>halfBits)*cellWords:]
		cell[0] += amount
		cell[1] += amount * low
		cell[2] += amount * high
	}
}

// sole returns the key of a cell that holds just one.
func (t *sampleTable) sole(cell []int64) (key uint64, ok bool) {
	amount := cell[0]
	if amount == 0 {
		return 0, false
	}
	// Dividing modulo 2^64 is a shift, and a product with the odd part's inverse.
	twos := bits.TrailingZeros64(uint64(amount))
	odd := amount >> twos
	inverse := odd
	for range 5 { // Newton's method doubles the correct bits, from 3 to 96.
		inverse *= 2 - odd*inverse
	}
	key = uint64((cell[1]>>twos)*inverse)&lowHalf | uint64((cell[2]>>twos)*inverse)<<halfBits
	low, high := t.tags(key)
	return key, cell[1] == amount*low && cell[2] == amount*high
}

// edges lists the table's contents in order, if they are few enough.
func (t *sampleTable) edges() (edges []change, ok bool) {
	rest := sampleTable{words: slices.Clone(t.words), seed: t.seed}
	// A table cannot give more keys than it has cells; damaged counters could go on for ever.
	for before := -1; before < len(edges) && len(edges) < len(t.words); {
		before = len(edges)
		for cell := range slices.Chunk(rest.words, cellWords) {
			if key, ok := rest.sole(cell); ok {
				edges = append(edges, change{key, cell[0]})
				rest.add(key, -cell[0])
			}
		}
	}
	slices.SortFunc(edges, func(a, b change) int { return cmp.Compare(a.position, b.position) })
	return edges, sumOfSquares(rest.words) == 0
}

func (s *Sketch) addBlocks(rate int, first, last uint64, delta int64) {
	s.samples[rate].add(first, delta)
	if last < s.last()>>(rate*rateBits) {
		s.samples[rate].add(last+1, -delta)
	}
}

func (s *Sketch) samplePoint(position uint64, delta int64) {
	for rate, block := 0, position; ; rate, block = rate+1, block>>rateBits {
		s.addBlocks(rate, block, block, delta)
		if rate+1 == len(s.samples) || s.samples[rate+1].quarter(block>>rateBits) != block%(1<<rateBits) {
			return
		}
	}
}

func (s *Sketch) sampleRange(lo, hi uint64, delta int64) {
	for rate := range s.samples {
		if first, last, ok := s.sampledBlocks(rate, lo, hi); ok {
			s.addBlocks(rate, first, last, delta)
		}
	}
}

// sampledPosition returns the position that stands for a block.
func (s *Sketch) sampledPosition(rate int, block uint64) uint64 {
	for ; rate > 0; rate-- {
		block = block<<rateBits | s.samples[rate].quarter(block)
	}
	return block
}

// sampledBlocks returns the blocks whose positions lie from lo to hi, if there are any.
func (s *Sketch) sampledBlocks(rate int, lo, hi uint64) (first, last uint64, ok bool) {
	first, last = lo>>(rate*rateBits), hi>>(rate*rateBits)
	if s.sampledPosition(rate, first) < lo {
		first++
	}
	if s.sampledPosition(rate, last) > hi {
		if last == 0 {
			return 0, 0, false
		}
		last--
	}
	return first, last, first <= last
}

// sample is the exact value of the array at one position in 4^rate.
type sample struct {
	rate int
	// values is indexed by block. It is nil if even the thinnest sample is too large.
	values Steps
}

// scale returns how many positions each sampled one stands for.
func (s sample) scale() float64 { return float64(uint64(1) << (s.rate * rateBits)) }

// densestSample returns the largest sample that can be read back.
func (s *Sketch) densestSample() sample {
	for rate := range s.samples {
		edges, ok := s.samples[rate].edges()
		if !ok {
			continue
		}
		var values Steps
		var value int64
		var lo uint64
		for _, edge := range edges {
			if edge.position > lo {
				values = append(values, Step{lo, edge.position - 1, float64(value)})
			}
			lo, value = edge.position, value+edge.delta
		}
		if last := s.last() >> (rate * rateBits); lo <= last {
			return sample{rate, append(values, Step{lo, last, float64(value)})}
		}
	}
	return sample{rate: len(s.samples)}
}
